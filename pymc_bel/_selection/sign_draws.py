"""The rule "sign": finding the draws that it reads, and saying what they are."""

from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.random import SeedSequence
from scipy import sparse

from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.spike_slab import needs_working, sample_subsets, structure_of
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.checks.convergence import diagnose
from pymc_bel._mcmc.subsets.chains import Lengths, Sampler, persistent_chains, sparse_chains
from pymc_bel._mcmc.subsets.of_scores import working_sampler
from pymc_bel._mcmc.subsets.samplers import Approximate, Exact, basis_of
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._numba.jit import interruptible
from pymc_bel._selection.light_tails import sharpened
from pymc_bel._selection.rules import Verdict
from pymc_bel._selection.sets.moment_check import Doubt, corrected, doubts
from pymc_bel._selection.sets.purity import Columns, adjusted_columns, design_columns
from pymc_bel._selection.signs import FDR, Remainder, by_sign, project
from pymc_bel._selection.submodels import Submodels
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import triangle
from pymc_bel._utils.sparse_draws import by_rows, pooled_sparsely

SECONDS = 0.8  # Roughly what is spent on draws, for a fit that has none with exact zeros.
FEWEST_DRAWS, MOST_DRAWS, TUNE, CHAINS = 1000, 4000, 100, 2
APPROXIMATE = "the normal approximation to the fit's likelihood"
SLAB = "Probabilities: under a spike-and-slab prior and "
OWN_DRAWS = "Probabilities: from the fit's draws"


def _quick_draws(exact: Exact, seed: SeedSequence) -> tuple[sparse.csc_array, str]:
    """Sample under the likelihood, or under its normal approximation if that takes too long."""
    if exact.seconds * FEWEST_DRAWS > SECONDS:
        return _draws(exact.guide, seed), APPROXIMATE
    return _draws(exact, seed), "the fit's likelihood"


def _draws(sampler: Sampler, seed: SeedSequence) -> sparse.csc_array:
    draws = int(np.clip(SECONDS / sampler.seconds, FEWEST_DRAWS, MOST_DRAWS))
    lengths = Lengths(draws // CHAINS, TUNE, CHAINS, patience=SECONDS / draws)
    return sparse_chains(sampler, lengths, seed)[0].pooled


def _own_draws(posterior: Posterior) -> sparse.csc_array:
    return by_rows(posterior.scaling.to_scaled, pooled_sparsely(posterior.held))


def _fitted_root(X: Array, weights: Array) -> Array:
    """Return R such that ``|R d|`` is how far d moves the fitted values."""
    return triangle(X, weights) if len(X) > X.shape[1] else np.sqrt(weights)[:, None] * X


def _straight(root: Array, mean: Array) -> Remainder:
    """That of a normal likelihood, whose precision is ``root'root``."""
    return lambda kept: (root, root @ mean)


class _Grounds(NamedTuple):
    theta: sparse.csc_array  # Draws with exact zeros.
    structure: Structure
    basis: sparse.csc_array
    remainder: Remainder
    # From the kept set, the root of the distance in which draws are projected on it.
    metric: Callable[[np.ndarray], Array]
    source: str
    columns: Columns
    # From a verdict, the grounds as the moments correct them, and the effects that they doubt.
    checked: Callable[[Verdict], "tuple[_Grounds, list[Doubt]]"] | None = None


def _without_rows(
    design: Rowless, options: Options, wanted: Options, posterior: Posterior
) -> _Grounds:
    assert design.sketch is not None
    (normal, plain, fitted, strengths), power = design.sketch, posterior.power
    instrumented = np.zeros(len(plain), bool) if strengths is None else ~np.isnan(strengths)
    structure = structure_of(design, wanted, instrumented)
    T = (basis := structure.basis_from_root(plain)).toarray()
    estimate = np.linalg.solve(T, normal.mean), power * T.T @ normal.precision @ T
    guide = Approximate.build(basis, structure, estimate, power * design.n_units)
    if options.prior_record.exact_zeros and wanted == options:
        theta, source = _own_draws(posterior), OWN_DRAWS
    else:
        theta, source = _draws(guide, options.stream("subsets")), SLAB + APPROXIMATE
    root = fitted if strengths is None and options.family_record.regression else guide.root
    remainder = _straight(guide.root, theta.mean(axis=0))
    if options.family_record.regression:
        columns = adjusted_columns(plain, basis, np.arange(len(plain)) < design.intercept)
    else:
        columns = adjusted_columns(guide.root, basis, structure.blocks < 0)
    return _Grounds(theta, structure, basis, remainder, lambda kept: root, source, columns)


def under_likelihood(likelihood: Likelihood, structure: Structure, seed: SeedSequence) -> _Grounds:
    """Return the grounds that any likelihood gives, if it predicts nothing."""
    exact = Exact.build(likelihood, structure)
    theta, used = _quick_draws(exact, seed)
    remainder, root = _straight(exact.guide.root, theta.mean(axis=0)), exact.guide.root
    columns = design_columns(likelihood, exact.basis, root, structure.blocks < 0)
    return _Grounds(
        theta, structure, exact.basis, remainder, lambda kept: root, SLAB + used, columns
    )


def _with_rows(design: Design, options: Options, wanted: Options, posterior: Posterior) -> _Grounds:
    likelihood = replace(posterior.likelihood(design, options), regularised=True)
    structure, moments = structure_of(design, wanted, likelihood.instrumented), likelihood.moments
    working, seed, remainder = needs_working(design, options), options.stream("subsets"), None
    if working and not options.prior_record.exact_zeros:
        lengths = Lengths(MOST_DRAWS // CHAINS, 2 * TUNE, CHAINS, patience=SECONDS / FEWEST_DRAWS)
        theta = persistent_chains(working_sampler(moments, structure), lengths, seed).pooled
        source = SLAB + "a working likelihood"
    elif not options.prior_record.exact_zeros:
        used = sharpened(likelihood) if options.blended else likelihood
        theta, _, _, remainder, _, source, *_ = under_likelihood(used, structure, seed)
        source += "" if used is likelihood else ", with moments adapted to light-tailed errors"
    elif wanted == options:
        theta, source = _own_draws(posterior), OWN_DRAWS + ", by a working likelihood" * working
    else:
        chains = sample_subsets(design, wanted, likelihood, options.settings(seed))[0]
        check_convergence(diagnose(chains, zeros=True), options)
        theta = pooled_sparsely(chains)
        source = "Probabilities: under the fit's prior and likelihood, with the terms as asked"
    basis = basis_of(likelihood, structure)
    build = partial(_grounds, design, options, likelihood, structure, basis, working, remainder)

    def checked(verdict: Verdict) -> tuple[_Grounds, list[Doubt]]:
        doubted = doubts(moments, theta, structure, verdict.sets or (), verdict.kept)
        return build(corrected(theta, doubted), source) if doubted else found, doubted

    # The other working likelihoods have the moments for their scores.
    checks = working and options.family_record.least_squares
    found = build(theta, source := source + ", checked against the moments" * checks)
    return found._replace(checked=checked if checks else None)


def _grounds(
    design: Design,
    options: Options,
    likelihood: Likelihood,
    structure: Structure,
    basis: sparse.csc_array,
    working: bool,
    remainder: Remainder | None,
    theta: sparse.csc_array,
    source: str,
) -> _Grounds:
    # With instruments the best predictor is the biased one.
    mean, family, moments = theta.mean(axis=0), options.family_record, likelihood.moments
    predicts = family.regression and design.instruments is None
    curved = predicts and family.smooth and not family.least_squares
    submodels = Submodels(moments, mean) if curved else None
    if not working:
        remainder = remainder or _straight(Exact.build(likelihood, structure).guide.root, mean)
    elif isinstance(moments, Scores):
        remainder = _straight(moments.design_at(mean), mean)
    elif submodels:
        remainder = submodels.remainder
    else:
        noise = np.sqrt(np.average(moments.loss(mean), weights=moments.data.counts))
        remainder = _straight(_fitted_root(moments.X, moments.data.counts) / noise, mean)

    def metric(kept: np.ndarray) -> Array:
        if not predicts:
            return remainder(kept)[0]
        return _fitted_root(
            moments.X, submodels.weights(kept) if submodels else moments.data.counts
        )

    free = structure.blocks < 0
    columns = design_columns(likelihood, basis, None if working else remainder(free)[0], free)
    return _Grounds(theta, structure, basis, remainder, metric, source, columns)


@interruptible
def select_by_sign(
    design: Design,
    options: Options,
    posterior: Posterior,
    fdr: float | None,
    terms: dict[str, Any],
) -> tuple[Verdict, sparse.csc_array, list[str]]:
    """Return the verdict, draws of the kept coefficients in the user's units, and a heading."""
    wanted = replace(
        options, **{"whole_factors": options.whole_factors or options.prior_record.by_term, **terms}
    )
    if isinstance(design, Rowless):
        found = _without_rows(design, options, wanted, posterior)
    else:
        found = _with_rows(design, options, wanted, posterior)
    verdict, draws, heading = decided(found, fdr, design.names, int(design.intercept))
    return verdict, by_rows(posterior.scaling.to_user, draws), heading


def decided(
    found: _Grounds, fdr: float | None, names: Sequence[str], first: int = 0
) -> tuple[Verdict, sparse.csc_array, list[str]]:
    """Return the verdict on the named parameters, draws of all on the kept ones, and a heading."""

    def judge(on: _Grounds) -> Verdict:
        return by_sign(on.theta, on.structure, on.basis, on.remainder, on.columns, fdr)

    verdict = judge(found)
    found, doubted = found.checked(verdict) if found.checked else (found, [])
    verdict = judge(found) if doubted else verdict
    draws = project(found.theta, found.metric(verdict.kept), verdict.kept)
    rule = (
        f"Kept: signs that are probably right, with at most {FDR:.0%} false"
        if fdr is None
        else f"Kept: the largest set with at most {100 * fdr:g}% of false signs"
    )
    verdict = verdict.at(first + np.arange(len(names)))
    heading = [rule, _error_rate(verdict), found.source]
    if doubted:
        leaders = listing([names[each.members[0] - first] for each in doubted])
        heading.append(f"Lowered by the moments, as the errors' spread depends on it: {leaders}")
    return verdict, draws, heading


def _error_rate(verdict: Verdict) -> str:
    """State it, and say what it counts."""
    counted, kept = np.sum(verdict.reasons == "sign"), verdict.kept.sum()
    if not counted:
        return "Expected share of false signs: none is kept for its own sign"
    among = f"all {kept} kept" if counted == kept else f"the {counted} kept for their own sign"
    others = f"; not counted: the {kept - counted} kept for another reason" * bool(kept > counted)
    return f"Expected share of false signs: {verdict.fdr:.1%} of {among}{others}"
