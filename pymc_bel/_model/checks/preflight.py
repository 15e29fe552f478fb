"""What is checked when an empirical likelihood term is built."""

import math
from collections.abc import Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import Approximation, Moments, whitener
from pymc_bel._likelihood.search.hull import log_ratio_of
from pymc_bel._likelihood.search.roots import is_affine, trial_starts
from pymc_bel._mcmc.checks.plateau import warn_of_plateau
from pymc_bel._model.scad import is_unbounded_scad
from pymc_bel._model.space import LogPrior, free_parents
from pymc_bel._solver.rows import total
from pymc_bel._utils.arguments import check_finite
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn


def check_moments(moments: Moments, start: Array, rows: str) -> None:
    """Refuse moments that cannot be computed, are never finite, or have too few rows."""
    try:
        G = moments(start)[0].columns.T
    except (ValueError, IndexError, AssertionError) as error:
        raise ValueError(
            f"The moments cannot be computed: {str(error).splitlines()[0]} Check that the shapes "
            "of the data and the variables agree."
        ) from error
    n, q = G.shape
    if n <= q or q == 0:
        raise ValueError(
            f"The moments have {n} {rows} for {q} constraints. Empirical likelihood needs at least "
            f"one constraint and more {rows} than constraints. Check for a transposed matrix or a "
            "column broadcast against a row; otherwise drop constraints or add data."
        )
    for theta in trial_starts(start)[1:]:  # A singularity at the start alone does no harm.
        if not np.isfinite(G).all():
            G = np.where(np.isfinite(moments(theta)[0].columns.T), 0.0, G)
    check_finite(G, "The moment matrix")


@np.errstate(all="ignore")
def check_lone_rows(moments: Moments, start: Array, unit: str) -> None:
    """Refuse a constraint that rests on one row. Call it only if no feasible point was found."""
    lone: list[set[int]] = []
    for theta in trial_starts(start)[1:]:
        G = moments(theta)[0].columns.T
        if not np.isfinite(G).all():
            return
        vectors, sizes, _ = np.linalg.svd(G / (np.abs(G).max(axis=0) + 1e-300), False)
        leverages = np.square(vectors[:, sizes > 1e-10 * sizes[0]]).sum(axis=1)
        lone.append(set(np.flatnonzero(leverages > 1 - 1e-12).tolist()))
    if not (rows := set.intersection(*lone)):
        return
    row = min(rows)
    columns = np.flatnonzero((np.count_nonzero(G, axis=0) == 1) & (G[row] != 0))
    if columns.size or is_affine(moments, start):
        what = f"Column {columns[0]}" if columns.size else "A combination of the columns"
        raise ValueError(
            f"{what} of the moments is zero in every {unit} but {unit} {row} (counting from 0). "
            f"One {unit} cannot average to zero, so the empirical likelihood is zero almost "
            f"everywhere. Merge that {unit}'s level with another, or drop its constraint and let "
            "a hierarchical prior inform its parameter."
        )


def check_proper(model: pm.Model, parents: Sequence[TensorVariable]) -> None:
    """Refuse adjusted EL, which never falls to zero, under a prior that does not either."""
    shaped = free_parents(model, model.potentials)
    for rv in parents:
        flat = isinstance(rv.owner.op, pm.Flat | pm.HalfFlat)
        if rv not in shaped and (flat or is_unbounded_scad(rv)):
            raise ValueError(
                f"Adjusted EL is bounded below, so the improper prior on {rv.name!r} would give "
                "an improper posterior. Use a proper prior, such as SCAD with bound=."
            )


def prior_overrules(
    log_prior: LogPrior, moments: Moments, start: Array, estimate: Approximation, slope: float
) -> bool:
    """Tell, and warn, if the log prior falls by more than ``slope`` in each standard error."""
    distance = np.linalg.norm(whitener(moments(estimate.mean)[0]) @ total(moments(start)[0]))
    fall = log_prior(start) - log_prior(estimate.mean)
    overrules = bool(distance > 10 and slope * distance < fall < np.inf)
    if overrules:
        warn(
            f"The priors all but rule out what the data say, {distance:.3g} standard errors from "
            "the priors' centre. Check that they are in the data's units, or rescale the data."
        )
    return overrules


def check_peak_holds_mass(
    log_prior: LogPrior, moments: Moments, estimate: Approximation, power: float
) -> None:
    """Compare adjusted EL's peak, weighed by the prior there, with its level far away."""
    size = estimate.mean.size
    if not (estimate.identified and size):
        return
    factor = np.linalg.cholesky(power * estimate.precision)
    peak = log_prior(estimate.mean) - np.log(np.diag(factor)).sum()
    peak += size / 2 * math.log(2 * math.pi) + power * log_ratio_of(moments(estimate.mean)[0])
    offsets = np.linalg.solve(factor.T, np.random.default_rng(0).normal(0, 50, (size, 9))).T
    level = np.median([log_ratio_of(moments(estimate.mean + x)[0]) for x in offsets])
    warn_of_plateau(power * level - peak)
