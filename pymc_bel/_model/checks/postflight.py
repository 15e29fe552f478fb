"""What is checked of the draws that any of PyMC's samplers makes from a model with an EL term."""

from collections import defaultdict
from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pymc.backends.base import MultiTrace
from pytensor.graph.replace import graph_replace

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.faults import (
    check_independent,
    check_no_hole,
    check_spare_moments,
    check_told_apart,
)
from pymc_bel._likelihood.search.roots import is_affine
from pymc_bel._mcmc.checks.drift import check_drift
from pymc_bel._mcmc.checks.far_mass import check_far_mass
from pymc_bel._mcmc.checks.sandwich import check_spread
from pymc_bel._model.derived import densities_in, derived_at
from pymc_bel._model.feasible_site import space_behind, starting_roots, values_behind
from pymc_bel._model.sampling.derived_target import log_density_without_derived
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
from pymc_bel._solver.blended import normal_rows
from pymc_bel._solver.rows import Rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

THINNED = 100  # Draws of each chain that are looked at.
CURE = (
    'For instruments, bel.fit(..., instruments=...) or likelihood="blended" partials the controls '
    "out. For other moments, check R-hat, and narrow the priors to the plausible values."
)
USE_SAMPLE = "Call pm.sample() instead, which finds its own start."


def thin(count: int) -> np.ndarray:
    return np.unique(np.linspace(0, count - 1, min(count, THINNED)).astype(int))


def _chains(model: pm.Model, result: Any) -> list[list[Point]]:
    """Return some points of each chain; nothing, if a free variable was not recorded."""
    names = [value.name for value in model.value_vars]
    if isinstance(result, MultiTrace):
        if not set(names) <= set(result.varnames):
            return []
        points = [[result.point(k, chain) for k in thin(len(result))] for chain in result.chains]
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
            for k in thin(len(chain[0]))
        ]
        for chain in zip(*draws, strict=True)
    ]


def _of_points(model: pm.Model, output: Any) -> Any:
    return model.compile_fn(
        output, inputs=model.value_vars, on_unused_input="ignore", **INTERPRETED
    )


@np.errstate(all="ignore")
def check_first_population(model: pm.Model, points: Sequence[Point], caller: str) -> None:
    """Stop a method if the points that it sets out from differ too much in density to guide it."""
    log_density = _of_points(model, model.logp())
    heights = np.sort([log_density(point) for point in points])
    low, high = heights[len(heights) // 4], heights[-len(heights) // 20]
    if not (low > FLOOR / 2 and high - low < 10 + sum(np.size(x) for x in points[0].values())):
        raise pm.exceptions.SamplingError(
            f"{caller} starts where most points have little or no empirical likelihood, and from "
            f"there it can end at a wrong posterior that looks right. {USE_SAMPLE}"
        )


@np.errstate(all="ignore")
def check_draws(model: pm.Model, result: Any, *, approximate: bool = False) -> None:
    """Apply `check_chains` to what a sampler returned."""
    statistics = getattr(result, "sample_stats", {})
    floored = any((statistics[k] < FLOOR / 2).any() for k in ("lp", "logp") if k in statistics)
    check_chains(model, _chains(model, result), floored=floored, approximate=approximate)


@np.errstate(all="ignore")
def check_chains(
    model: pm.Model, chains: list[list[Point]], *, floored: bool = False, approximate: bool = False
) -> None:
    """Refuse draws that have no likelihood, and warn of those that cannot be trusted."""
    chains = [chain for chain in chains if chain]
    terms = [term for term in terms_in([model.logp()]) if term.op.term]
    solved = _of_points(model, pt.all([pt.eq(term.outputs[3], SOLVED) for term in terms]))
    # A chain that is inside the hull stays there, so its first draw tells the most.
    probes = [point for chain in chains for point in (chain if approximate else chain[::33])]
    outside = np.mean([not solved(point) for point in probes]) if probes else 0.0
    if approximate and outside > 0.02:
        raise pm.exceptions.SamplingError(
            f"{outside:.0%} of the approximation lies outside the convex hull of the moments, "
            f"where the likelihood is zero, so it does not describe the posterior. {USE_SAMPLE}"
        )
    if not approximate and (outside or (floored and not chains)):
        raise pm.exceptions.SamplingError(
            "Some draws lie outside the convex hull of the moments, where the empirical likelihood "
            "is zero, so they are not from the posterior. Call pm.sample with the default step, "
            "which cannot go there: leave out claim=False, step= and nuts_sampler=."
        )
    if chains:
        try:
            _check_place(model, chains)
        except Warning:  # The user made it an error.
            raise
        except Exception as error:  # It evaluates the user's graph, and must not cost the draws.
            warn(f"The draws could not be compared with the estimate ({error!r}). Check R-hat.")


class _Rest:
    """All of the log density but the empirical likelihoods, in the space behind the terms."""

    def __init__(
        self, model: pm.Model, behind: Space, point: Point, estimate: Approximation
    ) -> None:
        matrices = [term.inputs[0] for term in terms_in(model.potentials)]
        self.space = space = Space(model, values_behind(model, matrices), point)
        log_density, swaps = log_density_without_derived(model), {}
        for term in terms_in([log_density]):
            swaps[term.outputs[0]] = pt.constant(0.0, dtype="float64")
            swaps[term.outputs[3]] = pt.constant(SOLVED, dtype="int64")
        rest = space.flatten([graph_replace(log_density, swaps, strict=False)])
        self.function, self.behind = space.function(rest, **INTERPRETED), behind
        self.slopes = np.eye(space.size)[:, space.places(behind.cells)]
        for node in densities_in(model.potentials):  # Derived quantities follow the others.
            if set(space.cells).issuperset(node.op.note.cells):
                stated = MomentFunction(space, [model.replace_rvs_by_values(node.inputs[1:])])
                derived = derived_at(node, stated.at(point), space, estimate, behind)
                self.slopes[derived.parameters] = derived.slopes @ self.slopes

    def at_draw(self, points: list[Point], k: int) -> LogPrior:
        return self.at(points[k])

    def at(self, point: Point) -> LogPrior:
        whole, own, held = self.space.ravel(point), self.behind.ravel(point), self.space.held(point)
        return lambda theta: float(self.function(whole + self.slopes @ (theta - own), *held)[0])


def _own_rows(rows: Rows, kind: str) -> Array:
    """Return a term's rows that come from the data, times their counts."""
    made_up = rows.counts == normal_rows(np.ones((1, 1)))[1][0]
    made_up[-1] |= kind == "adjusted"
    return (rows.columns * rows.counts).T[~made_up]


def _check_hole(
    model: pm.Model, function: MomentFunction, k: int, name: str, points: list[Point]
) -> None:
    """Look at term k, if it does not determine its variables and so could not be split."""

    def matrix(point: Point, move: Array | float = 0.0) -> Array:
        return function.at(point)(function.space.ravel(point) + move)[k].columns.T

    G, last = terms_in(model.potentials)[k].inputs[0], points[-1]
    determined = space_behind(model, [G], last).size <= (here := matrix(last)).shape[1]
    if determined and all(map(is_continuous, free_parents(model, [G]))):
        return
    steps = np.diag(np.std([function.space.ravel(x) for x in points], axis=0))
    some = points[:: -(-len(points) // THINNED)]
    check_no_hole(name, here, (matrix(last, x) for x in steps), map(matrix, some))


def _check_place(model: pm.Model, chains: list[list[Point]]) -> None:
    labels = {term: x.name for x in model.potentials for term in terms_in([x])}
    terms = terms_in(model.potentials)
    matrices, powers = [term.inputs[0] for term in terms], [term.op.power for term in terms]
    space = space_behind(model, matrices, point := chains[0][-1])
    function = MomentFunction(space, [model.replace_rvs_by_values(term.inputs) for term in terms])
    moments, draws = function.at(point), [np.array([space.ravel(x) for x in c]) for c in chains]
    rows = moments(draws[0][-1])
    own = {labels[t]: _own_rows(x, t.op.term) for t, x in zip(terms, rows, strict=True)}
    check_independent({name: own[name] for name in labels.values() if name in own})
    for k, term in enumerate(terms):
        _check_hole(model, function, k, labels[term], [x for chain in chains for x in chain])
    if not (space.size and all(map(is_continuous, free_parents(model, matrices)))):
        return  # The estimate would change with a discrete variable.

    def check_unknowns() -> None:
        seen = free_parents(model, [x for rv in model.observed_RVs for x in rv.owner.inputs])
        if set(seen).isdisjoint(free_parents(model, matrices)):  # Else other data may decide.
            check_told_apart(moments, np.vstack(draws[::-1]), space.names)

    if sum(len(each.columns) for each in rows) < space.size:  # There is no one estimate.
        return check_unknowns()
    roots, affine = starting_roots(model, function, point, powers), is_affine(moments, draws[0][-1])
    if not (found := roots.estimates):
        return
    units = sum(x.counts[: len(G)].sum() for x, G in zip(rows, own.values(), strict=False))
    if check_spare_moments(min(found, key=lambda estimate: estimate.misfit), units):
        return
    if not (estimates := [estimate for estimate in found if estimate.identified]):
        check_unknowns()
    elif roots.solved or affine:
        rest = _Rest(model, space, point, estimates[0])
        nearest = _check_about(estimates, chains, rest)
        if affine and nearest is not None:
            check_far_mass(moments, nearest, powers, rest.at(point), space.names, CURE)


def _check_about(
    estimates: list[Approximation], chains: list[list[Point]], rest: _Rest
) -> Approximation | None:
    """Hold each chain against the estimate nearest it; return the first, if all is well."""
    space = rest.behind
    points: dict[Approximation, list] = defaultdict(list)
    for chain in chains:
        middle = np.median([space.ravel(x) for x in chain], axis=0)
        points[min(estimates, key=lambda e: np.abs((middle - e.mean) / e.scales).max())] += chain
    for estimate, own in points.items():
        draws, errors = np.array([space.ravel(x) for x in own]), estimate.standard_errors
        if check_drift(draws, estimate.mean, errors, rest.at(own[-1]), space.names, CURE):
            return None
        if check_spread(draws, estimate, partial(rest.at_draw, own), space.names):
            return None
    return next(iter(points))
