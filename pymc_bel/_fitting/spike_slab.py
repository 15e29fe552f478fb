"""The spike-and-slab posterior of a design."""

import math
from dataclasses import replace

import numpy as np

from pymc_bel._fitting.options import Options
from pymc_bel._fitting.penalized import penalized_columns, shrunk_columns
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.sampling import Settings, named_statistics
from pymc_bel._mcmc.subsets.chains import Lengths, persistent_chains, run_chains
from pymc_bel._mcmc.subsets.of_scores import working_sampler
from pymc_bel._mcmc.subsets.samplers import Exact
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._priors import spike_slab
from pymc_bel._tables import Design
from pymc_bel._tables.columns.hierarchy import lower_columns, whole_terms
from pymc_bel._tables.columns.span import Span
from pymc_bel._tables.faults.columns import redundant
from pymc_bel._tables.outcomes.layout import by_predictor
from pymc_bel._tables.wide import obstacle, shortage
from pymc_bel._utils.errors import warn
from pymc_bel._utils.frequencies import power_of_repeats
from pymc_bel._utils.sparse_draws import Draws

PATIENCE = 4e-3  # Roughly the most seconds for one draw, where a chain mixes slowly.
# Rows to spare, beyond the coefficients. With hardly any the blended likelihood says little. With
# half a row for each shrunk coefficient, or twenty in all, it and the working one about agree.
HARDLY_ANY, SPARE, ENOUGH = 0.125, 0.5, 20


def structure_of(design: Design, options: Options, instrumented: np.ndarray) -> Structure:
    """Lay out all parameters. The intercept and instrumented predictors are always in."""
    first = int(design.intercept)
    penalized = np.append(np.zeros(first, bool), penalized_columns(design, options))
    labels = whole_terms(design) if options.whole_factors else design.predictor_numbers
    lower = lower_columns(design) if options.hierarchy else {}
    return Structure.build(
        penalized & ~instrumented,
        np.append(np.zeros(first, int), labels),
        {j + first: below + first for j, below in lower.items()},
    )


def _has_fewer_spare(design: Design, rows: float) -> bool:
    """The counts of a frequency table are rows to spare, but copies are not."""
    most = math.ceil(design.n_constraints + rows) - 1
    if design.outcome is not None:
        return min(design.n_units, design.n_events) <= most
    if design.y is None or not (len(design.X) and design.has_at_most(most)):
        return False
    counts = np.ones(len(design.X)) if design.weights is None else design.weights
    return design.n_units <= most or power_of_repeats(design.X, design.y, counts) < 1


def needs_working(design: Design, options: Options) -> bool:
    """Tell whether subsets are weighed by a working likelihood.

    With few more rows than coefficients, a blended likelihood is a normal one whose variance rests
    on the rows left over. The working likelihood learns it from each subset's residuals.
    """
    if design.wide:
        return True
    plain = options.moments == Options.moments and isinstance(options.calibrate, bool)
    if not (options.blended and plain) or obstacle(design, options.family_record):
        return False
    # Fixed effects are no part of a sparse model, whatever the prior.
    shrunk = shrunk_columns(design, replace(options, prior=Options.prior)).sum()
    spare = max(HARDLY_ANY * design.n_constraints, min(SPARE * shrunk, ENOUGH))
    return _has_fewer_spare(design, spare)


def with_working(design: Design, options: Options, chosen: bool) -> Options:
    """Hand data with few rows to the spike-and-slab prior, unless another was ``chosen``."""
    if not needs_working(design, options) or options.prior_record.exact_zeros:
        return options
    unasked = options.prior == Options.prior and not chosen
    if unasked or (design.wide and options.default_prior):
        return replace(options, prior=spike_slab.KIND.name)
    hardly = HARDLY_ANY * design.n_constraints
    if options.shrinks and not design.wide and _has_fewer_spare(design, hardly):
        warn(
            f"There are hardly more rows than the {design.n_constraints:,} coefficients, so the "
            f'likelihood says little, and prior="{options.prior}" decides the result. If few '
            f'predictors matter, use prior="{spike_slab.KIND.name}", which learns from all rows.'
        )
    return options


def check_working(design: Design, options: Options) -> None:
    """Refuse the options that have no meaning with no more rows than coefficients."""
    size = shortage(design)
    own = f'prior="{options.prior}"' + f" with gamma={options.gamma!r}" * (
        options.gamma != Options.gamma
    )
    for refused, what in [
        (not options.prior_record.exact_zeros, own),
        (options.moments != Options.moments, f'moments="{options.moments}"'),
        (not isinstance(options.calibrate, bool), "a power in calibrate="),
    ]:
        if refused:
            raise ValueError(
                f'{size}. Such data get a working likelihood and prior="{spike_slab.KIND.name}", '
                f"which cannot be used with {what}. Leave that out, or screen out predictors first."
            )
    free = np.flatnonzero(~penalized_columns(design, options))
    if free.size + design.intercept >= len(design.X) - 1:
        raise ValueError(f"{size}, and {free.size:,} are not penalised. Name fewer of them.")
    if design.outcome is not None:  # Its predictors, once each.
        free = np.unique(design.predictor_numbers[free]) - (design.outcome.intercepts > 0)
        free, design = free[free >= 0], by_predictor(design)
    if free.size:
        span = Span(design.X[:, free], design.intercept)
        for fault in redundant(span, [design.names[j] for j in free], "Unpenalised column"):
            raise ValueError(fault.message)


def sample_subsets(
    design: Design, options: Options, likelihood: Likelihood, settings: Settings
) -> tuple[Draws, dict[str, np.ndarray]]:
    """Return draws of the scaled parameters, with exact zeros, and the sampler's statistics."""
    structure = structure_of(design, options, likelihood.instrumented)
    lengths = Lengths(settings.draws, settings.tune, settings.chains, PATIENCE)
    how = settings.seed, settings.n_jobs, settings.progress.value
    if needs_working(design, options):
        few = persistent_chains(working_sampler(likelihood.moments, structure), lengths, *how)
        sizes = (few.pooled != 0).sum(axis=1).reshape(few.shape[:2]) - design.intercept
        return few, {"subset_size": sizes}
    sampler = Exact.build(likelihood, structure).for_intervals()
    if likelihood.whole:
        theta, statistics = run_chains(sampler, lengths, *how)
        sampler.check(theta)
    else:
        guided = run_chains(sampler.guide, lengths, *how)[0]
        theta, statistics = sampler.resampled(guided, settings.seed)
    return theta, named_statistics(statistics)
