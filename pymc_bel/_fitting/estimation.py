"""From a design and options to draws in the user's units. Fits, folds and paths share this."""

import difflib
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
import pandas as pd

from pymc_bel._fitting.checks.cautions import check_problem, check_run, check_weights
from pymc_bel._fitting.in_slices import sample_slices, suits_slices
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.penalized import shrunk_columns
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._fitting.spike_slab import check_working, sample_subsets
from pymc_bel._likelihood.calibration import calibrated_power
from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.sampling import SHORT_DRAWS, SHORT_TUNE, Run, sample
from pymc_bel._numba.jit import interruptible
from pymc_bel._priors.prior import Prior
from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Posterior:
    """Draws, and what was settled on the way to them."""

    draws: Array  # (chains, draws, parameters) in the user's units, the intercept first.
    gamma_draws: Array | None
    em_trace: Array | None
    stats: dict[str, np.ndarray]
    prior: Prior
    power: float
    scaling: Scaling
    adapted: bool = False  # Whether adaptive moments found a gain over the linear ones.
    partialled: bool = False  # Whether the controls were partialled out of the instruments.
    no_signal: bool = False  # Whether EM stopped at its limit.

    @classmethod
    def of(cls, run: Run, scaling: Scaling) -> Self:
        """Take the draws of linear moments without instruments."""
        parts = scaling.to_user(run.theta), run.gamma, run.em_trace, run.stats, run.prior, run.power
        return cls(*parts, scaling, no_signal=run.no_signal)

    def equations(self, design: Design, options: Options) -> Equations:
        """Build the equations that were sampled."""
        return replace(self.scaling.equations(design, options), partialled=self.partialled)

    @property
    def pooled(self) -> Array:
        """The draws of all chains, one in each row."""
        return self.draws.reshape(-1, self.draws.shape[2])

    @property
    def mean(self) -> Array:
        return self.draws.mean(axis=(0, 1))

    def scaled_coefficients(self) -> Array:
        """Return the pooled draws of the coefficients, in the units of the prior."""
        return self.pooled[:, int(self.scaling.intercept) :] / self.scaling.units


@interruptible
def estimate(
    design: Design,
    options: Options,
    seed: np.random.SeedSequence,
    n_jobs: int = 1,
    progress: Callable[[int, int], None] | None = None,
    *,
    inspect: bool = False,
) -> Posterior:
    """Scale and sample. ``inspect`` warns of what may mislead: in a fit, not in its folds."""
    scaling = Scaling.learn(design, options)
    if suits_slices(design, options):
        prior = prior_of(design, options)
        if found := sample_slices(design, options, scaling, prior, seed, n_jobs, progress):
            run, normal = found
            if inspect:
                check_weights(design)
                check_run(design, normal, run, options.blended)
            return Posterior.of(run, scaling)
    equations = scaling.equations(design, options)
    if design.wide:
        check_working(design, options)
    if _needs_partialling(design, equations):
        equations = replace(equations, partialled=True)
    power = float(options.calibrate or 1.0)
    # Blending is calibrated already, except that a survey's variance is the design's as it stands.
    if options.calibrate is True and (not options.blended or design.strata is not None):
        estimate = equations.to_plain(equations.approximation.mean)
        power = calibrated_power(equations.moments(estimate), equations.counts)
    if inspect:
        check_problem(design, options, equations)
    prior = prior_of(design, options, equations)
    if prior.record.exact_zeros:
        draws, stats = sample_subsets(design, options, equations, power, seed, n_jobs, progress)
        draws, adapted = scaling.to_user(draws, overwrite=True), equations.data.adapted is not None
        return Posterior(
            draws, None, None, stats, prior, power, scaling, adapted, equations.partialled
        )
    run = sample(
        equations,
        prior,
        likelihood=options.likelihood,
        power=power,
        draws=options.draws,
        tune=options.tune,
        chains=options.chains,
        seed=seed,
        n_jobs=n_jobs,
        progress=progress,
    )
    if inspect:
        check_run(design, equations.approximation, run, equations.blended, equations.partialled)
    draws = scaling.to_user(equations.to_plain(run.theta))
    adapted = equations.data.adapted is not None
    return Posterior(
        draws,
        run.gamma,
        run.em_trace,
        run.stats,
        run.prior,
        power,
        scaling,
        adapted,
        equations.partialled,
        run.no_signal,
    )


def _needs_partialling(design: Design, equations: Equations) -> bool:
    """Under plain EL an intercept alone does little harm, and a curved residual has no line."""
    if not equations.instrumented.any():
        return False
    controls = np.sum(~equations.instrumented) - design.intercept
    return equations.blended or bool(controls and equations.record.least_squares)


def prior_of(design: Design, options: Options, equations: Equations | None = None) -> Prior:
    penalized, blocks = shrunk_columns(design, options), column_blocks(design, options)
    if design.intercept:
        penalized, blocks = np.append(False, penalized), np.append(0, blocks + 1)
    if equations is not None and equations.partialled and isinstance(options.gamma, str):
        # A scale that is learned from the controls says nothing of the effect under study.
        penalized = penalized & ~equations.instrumented
    return options.make_prior(penalized, blocks)


def column_blocks(design: Design, options: Options) -> np.ndarray:
    """Number the sets of columns that enter or leave together."""
    if options.prior_record.by_term:
        return pd.factorize(np.array(design.terms, dtype=object))[0]
    return np.arange(len(design.names))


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
