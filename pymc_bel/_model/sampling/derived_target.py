"""The target of a model with derived quantities, which lie on a thin and curved ridge.

Each is replaced by the standard normal that draws it. The moves take the quantities as linear in
those and the other variables, which only their priors notice. One Metropolis test for each draw
then corrects for that: the delayed acceptance of Christen and Fox (2005).
"""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.derived import axes_of
from pymc_bel._likelihood.search.roots import Roots
from pymc_bel._mcmc.transitions import State
from pymc_bel._model.derived import densities_in, derived_at
from pymc_bel._model.feasible_site import space_behind
from pymc_bel._model.sampling.target import Target
from pymc_bel._model.space import MomentFunction, Point, Space, free_parents, terms_in
from pymc_bel._utils.arrays import Array

TOLERABLE = 0.3  # The line's typical error in the log density: it rejects a draw in five.
REDRAWINGS = 5


def log_density_without_derived(model: pm.Model) -> TensorVariable:
    """Return the log density with only the priors of derived quantities, on the user's scale."""
    log_density = model.logp()
    densities = densities_in([log_density])
    swaps = {node.outputs[0]: pt.constant(0.0, dtype="float64") for node in densities}
    log_density = graph_replace(log_density, swaps, strict=False)
    cells = [cell for node in densities for cell in node.op.note.cells]
    for rv in model.free_RVs:
        value, transform = model.rvs_to_values[rv], model.rvs_to_transforms[rv]
        if transform is not None and (own := [k for name, k in cells if name == value.name]):
            inputs = model.replace_rvs_by_values(rv.owner.inputs)
            log_density -= transform.log_jac_det(value, *inputs).ravel()[own].sum()
    return log_density


class DerivedTarget(Target):
    solves_always = False  # Whether a prior is so narrow that only the gradient can take the line.

    def __init__(self, model: pm.Model, *args: Any, **options: Any) -> None:
        super().__init__(model, *args, **options)
        densities, compiling = densities_in(model.potentials), options["compile_kwargs"] or {}
        self.latent = self.space.places(x for node in densities for x in node.op.note.cells)
        self.stated = [
            MomentFunction(self.space, [model.replace_rvs_by_values(node.inputs[1:])], compiling)
            for node in densities
        ]

    def _density(self, model: pm.Model, point: Point) -> tuple[TensorVariable, Space]:
        matrices = [term.inputs[0] for term in terms_in(model.potentials)]
        return log_density_without_derived(model), space_behind(model, matrices, point)

    def _roots(self, model: pm.Model, point: Point) -> tuple[Roots, bool]:
        (roots, _), behind = super()._roots(model, point), self.moments.space
        if not roots.estimates:
            return roots, True
        self.derived = [
            derived_at(node, function.at(point), self.space, roots.estimates[0], behind)
            for node, function in zip(densities_in(model.potentials), self.stated, strict=True)
        ]
        self.matrix, self.offset = np.eye(self.space.size), np.zeros(self.space.size)
        for derived in self.derived:
            own, centre = derived.parameters, derived.centre
            self.offset[own] = centre[own] + derived.slopes @ (self.offset - centre)
            self.matrix[own] = derived.slopes @ self.matrix
            self.matrix[np.ix_(own, own)] = derived.root[own, -own.size :]
        return roots._replace(estimates=[self._settle(x, point) for x in roots.estimates]), False

    def _settle(self, estimate: Approximation, point: Point) -> Approximation:
        """Climb to the posterior's peak. If the line is poor there, draw it afresh and go on."""
        mean = self.space.ravel(point)
        mean[self.space.places(self.moments.space.cells)] = estimate.mean
        mean[self.latent] = 0.0
        mode = self._polish(self._widen(estimate, mean))
        for _ in range(REDRAWINGS):
            axes = axes_of(mode, np.arange(mean.size), mean.size)
            trials = mode.mean + np.random.default_rng(0).normal(size=(9, axes.shape[1])) @ axes.T
            exact = [Target.evaluate(self, self._exact(x))[0] for x in trials]
            gaps = np.subtract(exact, [Target.evaluate(self, self._line(x))[0] for x in trials])
            if np.mean(np.nan_to_num(np.abs(gaps), posinf=0) > TOLERABLE) < 0.5:
                return mode
            steps, centre = mode.scales / 10, self._exact(mode.mean)
            ends = [self._exact(mode.mean + x) - self._exact(mode.mean - x) for x in np.diag(steps)]
            if not np.isfinite(matrix := np.transpose(ends) / (2 * steps)).all():
                break
            self.matrix, self.offset = matrix, centre - matrix @ mode.mean
            mode = self._polish(self._widen(estimate, mode.mean))
        self.solves_always = True
        return mode

    def _widen(self, estimate: Approximation, mean: Array) -> Approximation:
        """Add the other coordinates, and the curvature of the derived quantities' priors."""
        places, precision = self.space.places(self.moments.space.cells), np.eye(mean.size)
        precision[np.ix_(places, places)] = estimate.precision
        centre = self._line(mean)
        errors = np.concatenate([np.linalg.norm(each.spread, axis=1) for each in self.derived])
        for j, error in zip(self.latent, errors, strict=True):
            step = error * (np.arange(centre.size) == j)
            low, top, high = (Target.evaluate(self, centre + k * step)[0] for k in (-1, 0, 1))
            if 0 < (bend := 2 * top - low - high) < math.inf:
                precision += bend / error**2 * np.outer(self.matrix[j], self.matrix[j])
        return replace(estimate, mean=mean, precision=precision)

    def evaluate(self, position: Array) -> tuple[float, Array, int]:
        values = self._exact(position) if self.solves_always else self._line(position)
        value, gradient, status = super().evaluate(values)
        normals, gradient = position[self.latent], gradient @ self.matrix
        gradient[self.latent] -= normals
        return value - float(normals @ normals) / 2, gradient, status

    def _line(self, position: Array) -> Array:
        return self.offset + self.matrix @ position

    def _exact(self, position: Array) -> Array:
        values = self._line(position)
        for derived in self.derived:
            values = derived.given(values, position[derived.parameters])
        return values

    def inward(self, point: Point, latent: Array | None = None) -> Point:
        position = self.space.ravel(point)
        position[self.latent] = 0.0 if latent is None else latent
        return point | self.space.unravel(position)

    def outward(self, point: Point) -> Point:
        values = self._exact(position := self.space.ravel(point))
        solved = np.isfinite(values).all()
        return point | self.space.unravel(values if solved else self._line(position))

    def confirm(
        self, old: Point, before: State, after: State, rng: np.random.Generator
    ) -> tuple[State, Array]:
        def excess(state: State, values: Array) -> float:
            normals = state.position[self.latent]
            return (
                Target.evaluate(self, values)[0] - float(normals @ normals) / 2 - state.log_density
            )

        previous = self.space.ravel(old)
        if after is before or not np.isfinite(values := self._exact(after.position)).all():
            return before, previous
        passed = excess(after, values) - excess(before, previous) > -rng.exponential()
        return (after, values) if passed else (before, previous)


def target_of(
    model: pm.Model, variables: Sequence[TensorVariable], point: Point, **options: Any
) -> Target:
    """Return the target in some variables, off the ridge if they are all that it involves."""
    densities = densities_in(model.potentials)
    cells = [cell for node in densities for cell in node.op.note.cells]
    parents = free_parents(model, [term.inputs[0] for term in terms_in(model.potentials)])
    needed = {model.rvs_to_values[rv].name for rv in parents} | {name for name, _ in cells}
    whole = needed <= {value.name for value in variables} and len(set(cells)) == len(cells)
    return (DerivedTarget if densities and whole else Target)(model, variables, point, **options)
