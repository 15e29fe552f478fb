"""Derived quantities in a model block; `_likelihood.derived` has the mathematics.

The term is the likelihood of the other columns, plus the log density of the derived quantities
given the other variables. Both carry a `Triangle` as a note, with the moments as they were stated.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.logprob import transforms
from pytensor.gradient import NullTypeGradError
from pytensor.graph.basic import Apply
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_bel._likelihood.approximation import Approximation, Moments
from pymc_bel._likelihood.derived import (
    NEGLIGIBLE,
    Derived,
    axes_of,
    find_derived,
    linearise,
    unit_rows,
)
from pymc_bel._likelihood.derived_noise import Projection
from pymc_bel._likelihood.triangle import Layer
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.space import (
    INTERPRETED,
    Cell,
    MomentFunction,
    Point,
    Space,
    free_parents,
    is_continuous,
)
from pymc_bel._tensor.notes import Noted, notes_in
from pymc_bel._units.units import Units

# The least noise in `model.logp`, in standard errors: a ridge that NUTS can follow, for 1% more
# variance. The package's steps draw the derived quantities without it.
RIDGE = 0.1
ENTRYWISE = transforms.LogTransform | transforms.LogOddsTransform | transforms.IntervalTransform


@dataclass(frozen=True, eq=False)
class Triangle:
    """Which cells are derived, in terms that outlast a copy of the model."""

    cells: Sequence[Cell]
    kept: np.ndarray  # The columns that stay in the likelihood.
    layers: Sequence[np.ndarray] = ()  # The others, in the order of the cells.
    distortion: float = 0.0  # Infinite if the columns' scatter is singular.
    power: float = 1.0


class Split(NamedTuple):
    """The units' rows and counts as they were stated, and the derived quantities in them."""

    pair: Sequence[TensorVariable]
    triangle: Triangle
    derived: Derived
    space: Space
    point: Point

    def noted(self, x: TensorVariable) -> TensorVariable:
        return Noted(self.triangle)(x, *self.pair)

    def inner(self, G: TensorVariable) -> TensorVariable:
        """Return the columns that stay in the likelihood."""
        return self.noted(G[:, self.triangle.kept])

    def log_density(self, model: pm.Model, power: float) -> TensorVariable:
        """Return that of the derived quantities, given the other variables."""
        (G, counts), derived = self.pair, self.derived
        projection = Projection(G[:, derived.kept], counts, pt)
        h = G[:, derived.columns] @ derived.whitener.T
        density = projection.noise(h, RIDGE, power).log_density(-projection.weights @ h)
        density += self._log_jacobian(model, h, projection.weights)
        return Noted(replace(self.triangle, power=power))(density, *self.pair)

    def _log_jacobian(
        self, model: pm.Model, h: TensorVariable, weights: TensorVariable
    ) -> TensorVariable | float:
        """Return that of the weighted sums of h, in the derived quantities as the user has them."""
        swaps = {rv: rv.type() for rv in free_parents(model, [h])}
        named = {model.rvs_to_values[rv].name: x for rv, x in swaps.items()}
        held, cells = weights.type(), self.triangle.cells
        sums, rows = held @ graph_replace(h, swaps), []
        names = list(dict.fromkeys(name for name, _ in cells))
        try:
            for j in range(len(cells)):
                slopes = pt.grad(sums[j], [named[name] for name in names])
                rows.append(pt.stack([slopes[names.index(name)].ravel()[k] for name, k in cells]))
        except (NotImplementedError, NullTypeGradError):
            return 0.0  # Then only the package's steps can sample, and they do not read this.
        value = pt.log(pt.abs(pt.linalg.det(pt.stack(rows).astype("float64"))))
        back = {x: rv for rv, x in swaps.items()} | {held: weights}
        value = graph_replace(value, back, strict=False)
        # Most often it is a constant, whose graph would only slow the compiler.
        function = self.space.function(
            self.space.flatten(model.replace_rvs_by_values([value])), **INTERPRETED
        )
        centre, root = self.derived.centre, self.derived.root
        moves = np.random.default_rng(0).normal(size=(3, root.shape[1])) @ root.T
        values = [float(function(centre + x, *self.space.held(self.point))[0]) for x in moves]
        return values[0] if np.ptp(values) < 1e-9 and not _has_data(model, value) else value


def _has_data(model: pm.Model, x: TensorVariable) -> bool:
    inputs = graph_inputs([x], blockers=model.basic_RVs)
    return any(isinstance(each, TensorSharedVariable) for each in inputs)


def designed_pair(G: TensorVariable, units: Units) -> tuple[TensorVariable, TensorVariable]:
    """Return the `unit_rows` of a survey or of two-way clusters."""

    def sum_by(codes: np.ndarray, rows: TensorVariable) -> TensorVariable:
        return pt.zeros((codes.max() + 1, rows.shape[1]), dtype="float64")[codes].inc(rows)

    rows, counts = unit_rows(G.astype("float64"), units, pt, sum_by)
    return rows, pt.as_tensor(counts)


def split_derived(model: pm.Model, pair: Sequence[TensorVariable], start: Point) -> Split | None:
    """Return the derived quantities of the units' moments, if any would distort the posterior."""
    G, parents = pair[0], free_parents(model, pair[:1])
    if not all(map(is_continuous, parents)):
        return None
    space = space_behind(model, [G], start)
    moments = MomentFunction(space, [model.replace_rvs_by_values(pair)]).at(start)
    ways = {model.rvs_to_values[rv].name: model.rvs_to_transforms[rv] for rv in parents}
    eligible = np.array([isinstance(ways[name], ENTRYWISE | None) for name, _ in space.cells])

    def estimator(others: np.ndarray, kept: np.ndarray) -> Approximation | None:
        cells = [space.cells[k] for k in np.delete(np.arange(space.size), others)]
        site = find_site(model, [(Noted(Triangle(cells, kept))(G[:, kept]), pair[1])], start)
        return None if site is None else site.estimate

    # `pm.set_data` may open a hole that these data do not have.
    negligible = 1e-3 if _has_data(model, G) else NEGLIGIBLE
    derived = find_derived(moments, space.start(start), estimator, eligible, negligible)
    if derived is None:
        return None
    triangle = Triangle(
        [space.cells[k] for k in derived.parameters],
        derived.kept,
        [layer.columns for layer in derived.layers],
        np.inf if derived.is_singular else derived.distortion(),
    )
    return Split(pair, triangle, derived, space, start)


def densities_in(outputs: Sequence[TensorVariable]) -> list[Apply]:
    """Return the graph's densities of derived quantities, the earliest term's first."""
    found = (node for x in outputs for node in notes_in([x]) if node.outputs[0].ndim == 0)
    return list(dict.fromkeys(found))


def derived_at(
    density: Apply, moments: Moments, space: Space, estimate: Approximation, behind: Space
) -> Derived:
    """Solve afresh in ``space``, given an estimate in the smaller space ``behind`` the terms."""
    triangle: Triangle = density.op.note
    places, others = space.places(triangle.cells), space.places(behind.cells)
    ends = np.cumsum([len(columns) for columns in triangle.layers])[:-1]
    layers = [Layer(*x) for x in zip(np.split(places, ends), triangle.layers, strict=True)]
    theta, axes = np.zeros(space.size), axes_of(estimate, others, space.size)
    theta[others], axes[places] = estimate.mean, 0.0
    if (derived := linearise(moments, layers, triangle.kept, theta, axes)) is None:
        names = ", ".join(space.names[k] for k in places)
        raise pm.exceptions.SamplingError(
            f"The moments no longer determine {names} from the other variables, as they did when "
            "the term was built. Build the model again."
        )
    return replace(derived, power=triangle.power)
