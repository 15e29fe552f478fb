"""The search for a feasible point among all the variables that some moments depend on."""

from collections.abc import Iterator, Sequence
from functools import cache
from typing import NamedTuple
from weakref import WeakKeyDictionary

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import Approximation, whitener
from pymc_bel._likelihood.search.roots import MOST_PARAMETERS, Roots, Search, trial_starts
from pymc_bel._model.residuals import find_curve
from pymc_bel._model.space import (
    INTERPRETED,
    MomentFunction,
    Point,
    Space,
    free_parents,
    is_continuous,
    log_prior_function,
)
from pymc_bel._solver.rows import total
from pymc_bel._tensor.notes import notes_in

MOST_DISCRETE = 50  # Discrete values that are searched one by one, at most.

# For each model, its last full search and the `_signature` of the moments that it was made for.
_latest: WeakKeyDictionary = WeakKeyDictionary()


class Site(NamedTuple):
    point: Point  # A whole point of the model, at which the moments are feasible.
    estimate: Approximation  # About it, in the continuous variables behind the moments.
    solved: bool  # Whether it is the one solution of the moment conditions.


def values_behind(model: pm.Model, tensors: Sequence[TensorVariable]) -> list[TensorVariable]:
    return [model.rvs_to_values[rv] for rv in free_parents(model, tensors) if is_continuous(rv)]


def space_behind(model: pm.Model, tensors: Sequence[TensorVariable], point: Point) -> Space:
    """Return the continuous variables of some moments, less those split off as derived."""
    split = [{cell for node in notes_in([x]) for cell in node.op.note.cells} for x in tensors]
    hidden = set().union(*split)
    for tensor, own in zip(tensors, split if hidden else [], strict=False):
        names = {value.name for value in values_behind(model, [tensor])}
        hidden = {cell for cell in hidden if cell in own or cell[0] not in names}
    return Space(model, values_behind(model, tensors), point, hidden)


def transformed_in(model: pm.Model, space: Space) -> np.ndarray:
    """Tell which coordinates are logarithms, log odds and the like."""
    names = {model.rvs_to_values[rv].name for rv, way in model.rvs_to_transforms.items() if way}
    return np.array([name in names for name, _ in space.cells], dtype=bool)


def find_roots(
    model: pm.Model, function: MomentFunction, point: Point, powers: Sequence[float], *, every: bool
) -> Roots:
    """Solve the moment conditions in their space's variables, the others held at ``point``."""
    space = function.space
    moments, start = function.at(point), space.start(point)
    transformed = transformed_in(model, space)
    small = 0 < space.size <= MOST_PARAMETERS
    curve = find_curve(space, function.matrices, point) if small else None
    log_prior = cache(lambda: log_prior_function(model, space, point))  # Seldom needed.
    search = Search(moments, start, powers, lambda theta: log_prior()(theta), transformed, curve)
    roots = search.run(every=every)
    if every:
        _latest[model] = roots, _signature(function, point, start), start
    return roots


def _signature(function: MomentFunction, point: Point, theta: np.ndarray) -> list[np.ndarray]:
    return [total(rows) for rows in function.at(point)(trial_starts(theta)[1])]


def starting_roots(
    model: pm.Model, function: MomentFunction, point: Point, powers: Sequence[float]
) -> Roots:
    """Return the solutions that the chains started from, or search if those were for others."""
    if model in _latest:
        roots, signature, start = _latest[model]
        if start.size == function.space.size:
            now = _signature(function, point, start)
            if len(now) == len(signature) and all(
                a.shape == b.shape and np.allclose(a, b, 1e-9, 0, equal_nan=True)
                for a, b in zip(now, signature, strict=True)
            ):
                return roots
    return find_roots(model, function, point, powers, every=False)


def find_site(
    model: pm.Model, pairs: Sequence[Sequence[TensorVariable]], point: Point
) -> Site | None:
    """Search from ``point`` for where all the (moments, counts) pairs are feasible at once."""
    matrices = [G for G, _ in pairs]
    space = space_behind(model, matrices, point)
    function = MomentFunction(space, [model.replace_rvs_by_values(pair) for pair in pairs])
    discrete = [rv for rv in free_parents(model, matrices) if not is_continuous(rv)]
    for held in _discrete_trials(model, discrete, function, point):
        roots = find_roots(model, function, held, [1.0] * len(pairs), every=False)
        if roots.estimates:
            estimate = roots.estimates[0]
            solved = roots.solved and estimate.identified and not roots.doubtful
            return Site(held | space.unravel(estimate.mean), estimate, solved)
    return None


def _discrete_trials(
    model: pm.Model, discrete: Sequence[TensorVariable], function: MomentFunction, point: Point
) -> Iterator[Point]:
    """Yield ``point``, and then others that differ in the discrete variables."""
    yield point
    if not discrete:
        return
    names = [model.rvs_to_values[rv].name for rv in discrete]
    log_prior = model.compile_fn(
        model.logp(discrete), inputs=model.value_vars, on_unused_input="ignore", **INTERPRETED
    )

    def distance(trial: Point) -> float:
        """The summed moments' squared length in standard errors, where the priors allow."""
        with np.errstate(all="ignore"):
            if not np.isfinite(log_prior(trial)):
                return np.inf
            terms = function.at(trial)(function.space.start(trial))
            return float(sum(np.sum((whitener(rows) @ total(rows)) ** 2) for rows in terms))

    # An inclusion indicator at zero keeps its coefficient from having any effect.
    if distance(ones := point | {name: np.ones_like(point[name]) for name in names}) < np.inf:
        yield ones
    cells = [(name, cell) for name in names for cell in np.ndindex(np.shape(point[name]))]
    best, least = point, distance(point)
    for _ in range(30 if len(cells) <= MOST_DISCRETE else 0):
        before = best
        for name, cell in cells:
            for step in np.outer(2 ** np.arange(24, -1, -1), [1, -1]).ravel():
                values = np.array(best[name])
                values[cell] += step
                if (reached := distance(best | {name: values})) < least:
                    best, least = best | {name: values}, reached
        if best is before:
            break
    if best is not point:
        yield best
