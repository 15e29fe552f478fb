"""The rule "sign" on a fit: finding the draws that it reads, and saying what they are."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.spike_slab import needs_working, sample_subsets, structure_of
from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.checks.convergence import diagnose
from pymc_bel._mcmc.subsets.chains import Lengths, Sampler, run_chains
from pymc_bel._mcmc.subsets.samplers import Exact, Working, basis_of
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._numba.jit import interruptible
from pymc_bel._selection.light_tails import sharpened
from pymc_bel._selection.rules import Verdict
from pymc_bel._selection.signs import FDR, Remainder, by_sign, project
from pymc_bel._selection.sketch import from_sketch
from pymc_bel._selection.submodels import Submodels
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import triangle

SECONDS = 0.8  # Roughly what is spent on draws, for a fit that has none with exact zeros.
FEWEST_DRAWS, MOST_DRAWS, TUNE, CHAINS = 1000, 4000, 100, 2
APPROXIMATE = "the normal approximation to the fit's likelihood"


def _quick_draws(exact: Exact, options: Options) -> tuple[Array, str]:
    """Sample under the likelihood, or under its normal approximation if that takes too long."""
    if exact.seconds * FEWEST_DRAWS > SECONDS:
        return _draws(exact.guide, options), APPROXIMATE
    return _draws(exact, options), "the fit's likelihood"


def _draws(sampler: Sampler, options: Options) -> Array:
    draws = int(np.clip(SECONDS / sampler.seconds, FEWEST_DRAWS, MOST_DRAWS))
    lengths = Lengths(draws // CHAINS, TUNE, CHAINS, patience=SECONDS / draws)
    return np.concatenate(run_chains(sampler, lengths, options.stream("subsets"))[0])


def _fitted_root(equations: Equations, weights: Array) -> Array:
    """Return R such that ``|R d|`` is how far d moves the fitted values."""
    X = equations.X
    return triangle(X, weights) if len(X) > X.shape[1] else np.sqrt(weights)[:, None] * X


def _straight(root: Array, mean: Array) -> Remainder:
    """That of a normal likelihood, whose precision is ``root'root``."""
    return lambda kept: (root, root @ mean)


class _Grounds(NamedTuple):
    theta: Array  # Draws with exact zeros.
    structure: Structure
    basis: sparse.csc_array
    remainder: Remainder
    # From the kept set, the root of the distance in which draws are projected on it.
    metric: Callable[[np.ndarray], Array]
    source: str


def _without_rows(design: Rowless, options: Options, posterior: Posterior) -> _Grounds:
    assert design.sketch is not None
    structure = structure_of(design, options, None)
    guide = from_sketch(design.sketch, structure, design.n_units, posterior.power)
    source = f"Probabilities: under a spike-and-slab prior and {APPROXIMATE}"
    theta, fitted = _draws(guide, options), design.sketch.fitted
    remainder = _straight(guide.root, theta.mean(axis=0))
    return _Grounds(theta, structure, guide.basis, remainder, lambda kept: fitted, source)


def _with_rows(design: Design, options: Options, wanted: Options, posterior: Posterior) -> _Grounds:
    equations = replace(posterior.equations(design, options), steadied=True)
    scaling = posterior.scaling
    structure, exact = structure_of(design, wanted, equations), None
    working = needs_working(design, options)
    if working and not options.prior_record.exact_zeros:
        lengths = Lengths(MOST_DRAWS // CHAINS, 2 * TUNE, CHAINS, patience=0.0)
        chains = run_chains(Working.build(equations, structure), lengths, options.stream("subsets"))
        theta = np.concatenate(chains[0])
        source = "Probabilities: under a spike-and-slab prior and a working likelihood"
    elif not options.prior_record.exact_zeros:
        used = sharpened(equations) if options.blended else equations
        exact = Exact.build(used, structure, options.likelihood, posterior.power)
        theta, likelihood = _quick_draws(exact, options)
        likelihood += "" if used is equations else ", with moments adapted to light-tailed errors"
        source = f"Probabilities: under a spike-and-slab prior and {likelihood}"
    elif wanted == options:
        theta, source = scaling.to_scaled(posterior.pooled), "Probabilities: from the fit's draws"
    else:
        seed = options.stream("subsets")
        theta = sample_subsets(design, wanted, equations, posterior.power, seed)[0]
        check_convergence(diagnose(theta, zeros=True), options)
        theta = theta.reshape(-1, theta.shape[2])
        source = "Probabilities: under the fit's prior and likelihood, with the terms as asked"

    mean, family, counts = theta.mean(axis=0), equations.record, equations.data.counts
    # With instruments the best predictor is the biased one.
    predicts = family.regression and design.instruments is None
    curved = predicts and family.smooth and not family.least_squares
    submodels = Submodels(equations, mean) if curved else None
    if not working:
        exact = exact or Exact.build(equations, structure, options.likelihood, posterior.power)
        remainder = _straight(exact.guide.root, mean)
    elif submodels:
        remainder = submodels.remainder
    else:
        noise = np.sqrt(np.average(equations.loss(mean), weights=counts))
        remainder = _straight(_fitted_root(equations, counts) / noise, mean)

    def metric(kept: np.ndarray) -> Array:
        if not predicts:
            return remainder(kept)[0]
        return _fitted_root(equations, submodels.weights(kept) if submodels else counts)

    return _Grounds(theta, structure, basis_of(equations, structure), remainder, metric, source)


@interruptible
def select_by_sign(
    design: Design,
    options: Options,
    posterior: Posterior,
    fdr: float | None,
    terms: dict[str, Any],
) -> tuple[Verdict, Array, list[str]]:
    """Return the verdict, draws of the kept coefficients in the user's units, and a heading."""
    wanted = replace(
        options, **{"whole_factors": options.whole_factors or options.prior_record.by_term, **terms}
    )
    if isinstance(design, Rowless):
        found = _without_rows(design, wanted, posterior)
    else:
        found = _with_rows(design, options, wanted, posterior)
    theta, structure, basis, remainder, metric, source = found
    verdict = by_sign(theta, structure, basis, remainder, fdr)
    draws = project(theta, metric(verdict.kept), verdict.kept)

    first = int(design.intercept)
    parts: dict[str, Any] = {
        k: x[..., first:] for k, x in verdict._asdict().items() if isinstance(x, np.ndarray)
    }
    rule = (
        f"Kept: signs that are probably right, with at most {FDR:.0%} false"
        if fdr is None
        else f"Kept: the largest set with at most {100 * fdr:g}% of false signs"
    )
    heading = [f"{rule}. Expected share of false signs: {verdict.fdr:.1%}", source]
    return verdict._replace(**parts), posterior.scaling.to_user(draws, overwrite=True), heading
