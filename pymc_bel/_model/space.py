"""A model's graph as plain functions of one flat vector."""

from collections.abc import Callable, Collection, Iterable, Sequence
from itertools import compress, pairwise
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pytensor.compile.mode import get_mode
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import Moments
from pymc_bel._solver.rows import Rows, plain_rows
from pymc_bel._tensor.op import SolveDual
from pymc_bel._utils.arrays import Array

Point = dict[str, np.ndarray]
LogPrior = Callable[[Array], float]
Cell = tuple[str, int]  # A value variable's name, and a place among its entries.

# Uncompiled NumPy, for functions that are called too seldom to repay compilation. Sums and
# products keep two terms each, since longer ones would run cell by cell in Python.
INTERPRETED = {
    "mode": get_mode("FAST_COMPILE").excluding("local_mul_canonizer", "local_add_canonizer")
}


def terms_in(outputs: Iterable[TensorVariable]) -> list[Apply]:
    """Return the graph's empirical likelihood solves."""
    nodes = (variable.owner for variable in ancestors(list(outputs)) if variable.owner)
    return list(dict.fromkeys(node for node in nodes if isinstance(node.op, SolveDual)))


def free_parents(model: pm.Model, outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
    """Return the free variables that ``outputs`` depend on directly, in the model's order."""
    found = set(ancestors(outputs, blockers=model.basic_RVs))
    return [rv for rv in model.free_RVs if rv in found]


def is_continuous(variable: TensorVariable) -> bool:
    return variable.dtype.startswith("float")


class Space:
    """Some of a model's value variables, laid end to end. The others are held at a point.

    The ``hidden`` cells are left out, and stay as they are in ``point``.
    """

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[TensorVariable],
        point: Point,
        hidden: Collection[Cell] = (),
    ) -> None:
        def cells_of(value: TensorVariable) -> list[Cell]:
            return [(value.name, k) for k in range(np.size(point[value.name]))]

        hidden = set(hidden)
        self.variables = [x for x in variables if not (hidden and hidden.issuperset(cells_of(x)))]
        self.others = [value for value in model.value_vars if value not in self.variables]
        self.shapes = [np.shape(point[value.name]) for value in self.variables]
        edges = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in self.shapes)]).tolist()
        self.slices = [slice(*ends) for ends in pairwise(edges)]  # Hidden cells count here.
        cells = [cell for value in self.variables for cell in cells_of(value)]
        self.shown = np.array([cell not in hidden for cell in cells], dtype=bool)
        self.cells = [cell for cell in cells if cell not in hidden]
        self.size, self._hidden = len(self.cells), self._whole(point)[~self.shown]
        self.flat = pt.tensor("flat", dtype="float64", shape=(self.size,))

    @property
    def names(self) -> list[str]:
        return [
            value.name + (str(list(cell)) if cell else "")
            for value, shape, part in zip(self.variables, self.shapes, self.slices, strict=True)
            for cell in compress(np.ndindex(shape), self.shown[part])
        ]

    def places(self, cells: Iterable[Cell]) -> np.ndarray:
        places = {cell: k for k, cell in enumerate(self.cells)}
        return np.array([places[cell] for cell in cells], dtype=int)

    def _whole(self, point: Point) -> Array:
        parts = [np.ravel(point[value.name]) for value in self.variables]
        return np.concatenate([np.empty(0), *parts])

    def ravel(self, point: Point) -> Array:
        return self._whole(point)[self.shown]

    def start(self, point: Point) -> Array:
        """Ravel an initial point. If it is not finite, PyMC says so later, and better."""
        return np.nan_to_num(self.ravel(point), posinf=0, neginf=0)

    def unravel(self, flat: Any) -> Point:
        if self._hidden.size:
            order = np.argsort(np.argsort(~self.shown, kind="stable"))
            xp: Any = np if isinstance(flat, np.ndarray) else pt
            flat = xp.concatenate([flat, self._hidden])[order]
        return {
            value.name: flat[part].reshape(shape).astype(value.dtype)
            for value, part, shape in zip(self.variables, self.slices, self.shapes, strict=True)
        }

    def held(self, point: Point) -> list[np.ndarray]:
        return [np.asarray(point[value.name], dtype=value.dtype) for value in self.others]

    def flatten(self, outputs: Sequence[TensorVariable]) -> list[TensorVariable]:
        """Rewrite expressions of the value variables in terms of `flat`."""
        parts = self.unravel(self.flat)
        swaps = {value: value.type.filter_variable(parts[value.name]) for value in self.variables}
        return graph_replace(list(outputs), swaps, strict=False)

    def gradient(self, cost: TensorVariable) -> TensorVariable:
        """Differentiate in the value variables. Joining their slopes compiles quickest."""
        slopes = pt.grad(cost, self.variables, disconnected_inputs="ignore")
        whole = pt.concatenate([slope.ravel() for slope in slopes]).astype("float64")
        return whole[np.flatnonzero(self.shown)] if self._hidden.size else whole

    def function(self, outputs: Sequence[TensorVariable], **options: Any) -> Any:
        """Compile flattened expressions to a function of ``(flat, *held(point))``."""
        function = compile_function(
            [self.flat, *self.others], list(outputs), **options | {"on_unused_input": "ignore"}
        )
        function.trust_input = True
        return function


def log_prior_function(model: pm.Model, space: Space, point: Point) -> LogPrior:
    """Return the log prior of a space's variables, with the others held at ``point``."""
    if not space.size:
        return lambda theta: 0.0
    log_prior = model.logp([model.values_to_rvs[value] for value in space.variables])
    function = space.function(space.flatten([log_prior]), **INTERPRETED)
    return np.errstate(all="ignore")(lambda theta: float(function(theta, *space.held(point))[0]))


class MomentFunction:
    """Evaluates pairs of a moment matrix and its row counts, given in value variables."""

    def __init__(
        self, space: Space, pairs: Iterable[Sequence[TensorVariable]], options: dict = INTERPRETED
    ) -> None:
        self.space = space
        outputs = [tensor for pair in pairs for tensor in pair]
        self.matrices = outputs[::2]
        self.function = space.function(space.flatten(outputs), **options)

    def at(self, point: Point) -> Moments:
        """Return the moments as a function of the flat vector, the rest held at ``point``."""
        held = self.space.held(point)

        def moments(theta: Array) -> list[Rows]:
            with np.errstate(all="ignore"):
                values = self.function(theta, *held)
            return [
                plain_rows(np.array(G.T, order="C"), np.array(counts))
                for G, counts in zip(values[::2], values[1::2], strict=True)
            ]

        return moments
