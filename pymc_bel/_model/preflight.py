"""What is checked when an empirical likelihood term is built."""

import math
from collections.abc import Callable, Sequence

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_bel._equations.approximation import Approximation, Moments, whitener
from pymc_bel._equations.hull import log_ratio_of
from pymc_bel._equations.roots import trial_starts
from pymc_bel._mcmc.plateau import warn_of_plateau
from pymc_bel._model.scad import is_unbounded_scad
from pymc_bel._model.space import INTERPRETED, Point, Space, free_parents
from pymc_bel._solver.rows import total
from pymc_bel._utils.arguments import check_finite
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

LogPrior = Callable[[Array], float]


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


def log_prior_function(model: pm.Model, space: Space, point: Point) -> LogPrior:
    """Return the log prior of a space's variables, with the others held at ``point``."""
    if not space.size:
        return lambda theta: 0.0
    log_prior = model.logp([model.values_to_rvs[value] for value in space.variables])
    function = space.function(space.flatten([log_prior]), **INTERPRETED)
    return np.errstate(all="ignore")(lambda theta: float(function(theta, *space.held(point))[0]))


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
