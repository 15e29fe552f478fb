"""From a design and options to draws in the user's units. Fits, folds and paths share this."""

import difflib
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.checks.cautions import check_problem, check_run
from pymc_bel._fitting.dataset import Dataset, in_memory, whole
from pymc_bel._fitting.on_dask import measure_rows
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.outcome_scaling import OutcomeScaling
from pymc_bel._fitting.outside import informed, update_of
from pymc_bel._fitting.penalized import shrinking, shrunk_columns
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._fitting.spike_slab import check_working, sample_subsets
from pymc_bel._likelihood.calibration import calibrated
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.sampling import SHORT_DRAWS, SHORT_TUNE, Run, Settings, sample
from pymc_bel._moments.protocol import Moments
from pymc_bel._numba.jit import interruptible
from pymc_bel._outside.update import Update
from pymc_bel._priors.prior import Prior
from pymc_bel._tables import Design
from pymc_bel._tables.input.limits import check_draws
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import Draws, SparseDraws, by_rows


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws, and what was settled on the way to them."""

    held: Draws  # (chains, draws, parameters) in the user's units, the intercept first.
    gamma_draws: Array | None
    em_trace: Array | None
    stats: dict[str, np.ndarray]
    prior: Prior
    power: float
    scaling: Scaling
    adapted: bool = False  # Whether adaptive moments found a gain over the linear ones.
    partialled: bool = False  # Whether the controls were partialled out of the instruments.
    no_signal: bool = False  # Whether EM stopped at its limit.
    update: Update | None = None  # What outside information did.
    guarded: bool = True  # See `Likelihood`.

    def likelihood(self, design: Design, options: Options) -> Likelihood:
        """Build the likelihood that was sampled."""
        stated = likelihood_of(whole(design), self.scaling, options)
        stated = replace(stated, power=self.power, partialled=self.partialled, guarded=self.guarded)
        return informed(stated, design, self.update)

    @property
    def working(self) -> bool:
        """Whether the draws come from a working likelihood, and not an empirical one."""
        return "subset_size" in self.stats

    @property
    def draws(self) -> Array:
        """With all their zeros. Those of a wide fit are large, and are written out at each call."""
        return self.held[..., :]

    @property
    def pooled(self) -> Array:
        """The draws of all chains, one in each row."""
        return self.draws.reshape(-1, self.held.shape[2])

    @property
    def mean(self) -> Array:
        if isinstance(self.held, SparseDraws):
            return self.held.pooled.mean(axis=0)
        return self.held.mean(axis=(0, 1))

    def scaled_coefficients(self) -> Array:
        """Return the pooled draws of the coefficients, in the units of the prior."""
        return self.pooled[:, int(self.scaling.intercept) :] / self.scaling.units


def _scaled(part: Any, scaling: Scaling, options: Options, reference: Design | None) -> Moments:
    if isinstance(part, Design):
        return scaling.moments(part, options, reference)
    return part.in_basis(np.diag(scaling.units))


def scaling_of(data: Dataset, options: Options) -> Scaling:
    """A user's own parameters are measured in the standard errors that one observation gives."""
    if data.design.outcome is not None:
        return OutcomeScaling.learn(data.design, options)
    if data.design.own is None:
        return Scaling.learn(data.summary, options)
    if not options.standardize:
        return Scaling.in_units(np.ones(len(data.design.names)))
    stated = Likelihood(data.parts)
    if stated.regression is not None and options.blended:  # That bears lone rows and separation.
        stated = Likelihood(data.parts, "blended", shrinking=shrinking(data.design, options))
    return Scaling.in_units(stated.normal.standard_errors * math.sqrt(stated.size))


def likelihood_of(data: Dataset, scaling: Scaling, options: Options) -> Likelihood:
    """Return that of the scaled parameters, with no power and nothing partialled out."""
    design, reference = data.design, None if data.summary is data.design else data.summary
    # Plain clusters pool enough of their scatter for all but the weighing of subsets.
    unpooled = design.strata is not None or design.periods is not None
    inverted = options.shrinks or design.n_constraints > len(design.names) + design.intercept
    return Likelihood(
        data.parts.map(_scaled, scaling, options, reference),
        options.likelihood,
        shrinking=shrinking(design, options),
        regularised=options.prior_record.exact_zeros or (unpooled and inverted),
    )


def _settled_likelihood(data: Dataset, scaling: Scaling, options: Options) -> Likelihood:
    likelihood = likelihood_of(data, scaling, options)
    if likelihood.instrumented.any():
        # Under plain EL an intercept alone does little harm, and a curved residual has no line.
        controls = np.sum(~likelihood.instrumented) > data.design.intercept
        partialled = options.blended or bool(controls and options.family_record.least_squares)
        likelihood = replace(likelihood, partialled=partialled)
    return calibrated(likelihood, options.calibrate)


@interruptible
def estimate(
    data: Dataset, options: Options, settings: Settings, *, inspect: bool = False
) -> tuple[Posterior, Likelihood]:
    """Scale and sample. ``inspect`` warns of what may mislead: in a fit, not in its folds."""
    for name in ("draws", "tune"):
        check_draws(options.chains, getattr(options, name), len(data.design.names), name)
    design, scaling = data.design, scaling_of(data, options)
    if design.wide:
        check_working(design, options)
    likelihood = _settled_likelihood(data, scaling, options)
    if not likelihood.parts.local:
        measure_rows(likelihood)
    update = update_of(likelihood, design, options, scaling, inspect)
    likelihood = informed(likelihood, design, update)
    if inspect:
        check_problem(design, options, replace(likelihood, move=None) if update else likelihood)
    prior = prior_of(design, options, likelihood)
    theta: Any
    if prior.record.exact_zeros:
        theta, stats = sample_subsets(design, options, likelihood, settings)
        run = Run(theta, None, prior, None, False, stats)
    else:
        run = sample(likelihood, prior, settings)
        theta = likelihood.to_plain(run.theta)
    if inspect:
        check_run(design, likelihood, run)
    moments = likelihood.moments
    if isinstance(theta, SparseDraws):
        theta = replace(theta, pooled=by_rows(scaling.to_user, theta.pooled))
    else:
        theta = scaling.to_user(theta, overwrite=True)
    posterior = Posterior(
        theta,
        run.gamma,
        run.em_trace,
        run.stats,
        run.prior,
        likelihood.power,
        scaling,
        options.moments == "adaptive" and moments.data.adapted is not None,
        likelihood.partialled,
        run.no_signal,
        update,
    )
    return posterior, likelihood


def refit(
    design: Design,
    options: Options,
    seed: np.random.SeedSequence,
    n_jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Posterior:
    """Estimate again, in memory and with no warnings."""
    settings = options.settings(seed, n_jobs, progress)
    return estimate(in_memory(design, options, n_jobs), options, settings)[0]


def prior_of(design: Design, options: Options, likelihood: Likelihood) -> Prior:
    penalized, blocks = shrunk_columns(design, options), column_blocks(design, options)
    if design.intercept:
        penalized, blocks = np.append(False, penalized), np.append(0, blocks + 1)
    if likelihood.partialled and isinstance(options.gamma, str):
        # A scale that is learned from the controls says nothing of the effect under study.
        penalized = penalized & ~likelihood.instrumented
    return options.make_prior(penalized, blocks)


def column_blocks(design: Design, options: Options) -> np.ndarray:
    """Number the sets of columns that enter or leave together."""
    if options.prior_record.by_term:
        return pd.factorize(np.array(design.terms, dtype=object))[0]
    return design.predictor_numbers


def check_unpenalized(
    unpenalized: Sequence[str], known: Sequence[str], keyword: str = "unpenalized"
) -> None:
    for name in unpenalized:
        if name not in known:
            close = difflib.get_close_matches(name, dict.fromkeys(known), n=5, cutoff=0.0)
            raise ValueError(
                f"{keyword} names {name!r}, which is not among the predictors. "
                f"The nearest names are {close}."
            )


def shortened(options: Options) -> Options:
    """Return the options for one chain, just long enough for a posterior mean."""
    return replace(
        options,
        chains=1,
        draws=min(options.draws * options.chains, SHORT_DRAWS),
        tune=min(options.tune, SHORT_TUNE),
    )


def padded(parameters: Array, columns: np.ndarray, design: Design) -> Array:
    """Spread parameters for some of a design's columns over all of them, with zeros between."""
    full = np.zeros((*parameters.shape[:-1], design.intercept + len(design.names)))
    full[..., np.append(0, columns + 1) if design.intercept else columns] = parameters
    return full
