"""What is checked of the draws that any of PyMC's samplers makes from a model with an EL term."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.backends.base import MultiTrace
from pytensor.graph.replace import graph_replace

from pymc_bel._likelihood.roots import is_affine
from pymc_bel._mcmc.checks.drift import check_drift
from pymc_bel._mcmc.checks.far_mass import check_far_mass
from pymc_bel._model.feasible_site import space_behind, starting_roots
from pymc_bel._model.space import (
    INTERPRETED,
    LogPrior,
    MomentFunction,
    Point,
    Space,
    free_parents,
    is_continuous,
    terms_in,
)
from pymc_bel._model.term import FLOOR
from pymc_bel._solver.ascent import SOLVED
from pymc_bel._utils.errors import warn

THINNED = 100  # Draws of each chain that are looked at.
CURE = (
    'For instruments, bel.fit(..., instruments=...) or likelihood="blended" partials the controls '
    "out. For other moments, check R-hat, and narrow the priors to the plausible values."
)
RECIPE = (
    'Use pm.sample, or follow the recipe under "ADVI and SMC" in the manual (docs/ecosystem.md), '
    "which starts from a short run of it."
)


def _thin(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, THINNED)).astype(int))


def _chains(model: pm.Model, result: Any) -> list[list[Point]]:
    """Return some points of each chain; nothing, if a free variable was not recorded."""
    names = [value.name for value in model.value_vars]
    if isinstance(result, MultiTrace):
        if not set(names) <= set(result.varnames):
            return []
        points = [[result.point(k, chain) for k in _thin(len(result))] for chain in result.chains]
        return [[{name: point[name] for name in names} for point in chain] for chain in points]
    posterior = getattr(result, "posterior", {})
    if not all(rv.name in posterior for rv in model.free_RVs):
        return []
    values = []
    for rv in model.free_RVs:
        transform = model.rvs_to_transforms[rv]
        values.append(rv if transform is None else transform.forward(rv, *rv.owner.inputs))
    inputs = [rv.type() for rv in model.free_RVs]
    swaps = dict(zip(model.free_RVs, inputs, strict=True))
    swaps |= {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
    values = [swaps[x] if x in swaps else graph_replace(x, swaps, strict=False) for x in values]
    forward = pytensor.function(inputs, values, allow_input_downcast=True, **INTERPRETED)
    draws = [np.asarray(posterior[rv.name]) for rv in model.free_RVs]
    return [
        [
            dict(zip(names, forward(*(x[k] for x in chain)), strict=True))
            for k in _thin(len(chain[0]))
        ]
        for chain in zip(*draws, strict=True)
    ]


def _of_points(model: pm.Model, output: Any) -> Any:
    return model.compile_fn(
        output, inputs=model.value_vars, on_unused_input="ignore", **INTERPRETED
    )


@np.errstate(all="ignore")
def check_first_population(model: pm.Model, points: Sequence[Point], caller: str) -> None:
    """Warn if the points that a method sets out from differ too much in density to guide it."""
    log_density = _of_points(model, model.logp())
    heights = np.sort([log_density(point) for point in points])
    low, high = heights[len(heights) // 4], heights[-len(heights) // 20]
    if not (low > FLOOR / 2 and high - low < 10 + sum(np.size(x) for x in points[0].values())):
        warn(
            f"{caller} starts where most points have little or no empirical likelihood, and from "
            f"there it can end at a wrong posterior that looks right. {RECIPE}"
        )


@np.errstate(all="ignore")
def check_draws(model: pm.Model, result: Any, *, approximate: bool = False) -> None:
    """Refuse draws that have no likelihood, and warn of those far from the estimate."""
    chains = [chain for chain in _chains(model, result) if chain]
    terms = [term for term in terms_in([model.logp()]) if term.op.term]
    solved = _of_points(model, pt.all([pt.eq(term.outputs[3], SOLVED) for term in terms]))
    # A chain that is inside the hull stays there, so its first draw tells the most.
    probes = [point for chain in chains for point in (chain if approximate else chain[::33])]
    outside = np.mean([not solved(point) for point in probes]) if probes else 0.0
    statistics = getattr(result, "sample_stats", {})
    floored = any((statistics[k] < FLOOR / 2).any() for k in ("lp", "logp") if k in statistics)
    if approximate and outside > 0.02:
        warn(
            f"{outside:.0%} of the approximation lies outside the convex hull of the moments, "
            f"where the likelihood is zero, so it does not describe the posterior. {RECIPE}"
        )
    elif not approximate and (outside or (floored and not chains)):
        raise pm.exceptions.SamplingError(
            "Some draws lie outside the convex hull of the moments, where the empirical likelihood "
            "is zero, so they are not from the posterior. Call pm.sample with the default step, "
            "which cannot go there: leave out claim=False, step= and nuts_sampler=."
        )
    elif chains:
        try:
            _check_place(model, chains)
        except Warning:  # The user made it an error.
            raise
        except Exception as error:  # It evaluates the user's graph, and must not cost the draws.
            warn(f"The draws could not be compared with the estimate ({error!r}). Check R-hat.")


def _log_rest(model: pm.Model, space: Space, point: Point) -> LogPrior:
    """Return all of the log density but the empirical likelihoods."""
    log_density, swaps = model.logp(), {}
    for term in terms_in([log_density]):
        swaps[term.outputs[0]] = pt.constant(0.0, dtype="float64")
        swaps[term.outputs[3]] = pt.constant(SOLVED, dtype="int64")
    rest = space.flatten([graph_replace(log_density, swaps, strict=False)])
    function, held = space.function(rest, **INTERPRETED), space.held(point)
    return lambda theta: float(function(theta, *held)[0])


def _check_place(model: pm.Model, chains: list[list[Point]]) -> None:
    terms = terms_in(model.potentials)
    matrices, powers = [term.inputs[0] for term in terms], [term.op.power for term in terms]
    space = space_behind(model, matrices, point := chains[0][-1])
    if not (space.size and all(map(is_continuous, free_parents(model, matrices)))):
        return  # The estimate would change with a discrete variable.
    function = MomentFunction(space, [model.replace_rvs_by_values(term.inputs) for term in terms])
    moments, draws = function.at(point), [np.array([space.ravel(x) for x in c]) for c in chains]
    if sum(len(rows.columns) for rows in moments(draws[0][-1])) < space.size:
        return  # There is no one estimate.
    roots, affine = starting_roots(model, function, point, powers), is_affine(moments, draws[0][-1])
    found = roots.estimates if roots.solved or affine else []
    if not (estimates := [estimate for estimate in found if estimate.identified]):
        return
    log_rest = _log_rest(model, space, point)
    names = [
        value.name + (str(list(cell)) if cell else "")
        for value, shape in zip(space.variables, space.shapes, strict=True)
        for cell in np.ndindex(shape)
    ]
    nearest = []
    for x in draws:
        gaps = [np.abs((np.median(x, axis=0) - e.mean) / e.scales).max() for e in estimates]
        nearest.append(estimates[np.argmin(gaps)])
    for estimate in dict.fromkeys(nearest):
        own = np.vstack([x for x, near in zip(draws, nearest, strict=True) if near is estimate])
        if check_drift(own, estimate.mean, estimate.standard_errors, log_rest, names, CURE):
            return
    if affine:
        check_far_mass(moments, nearest[0], powers, log_rest, names, CURE)
