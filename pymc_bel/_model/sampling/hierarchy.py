"""Moving hyperparameters together with the variables whose location and scale they set.

Given those variables, a small scale can hardly move, and given it, they cannot: a funnel. With
their standardised values held instead, it moves freely just there. Taking turns with the steps
that hold the variables themselves is the interweaving of Yu and Meng (2011).
"""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._mcmc.slicing import Slicer
from pymc_bel._model.sampling.target import Target
from pymc_bel._model.space import INTERPRETED, Point, Space, free_parents, is_continuous
from pymc_bel._utils.arrays import Array

MOST_HYPERPARAMETERS = 20


def _location_and_scale(model: pm.Model, rv: TensorVariable) -> list[TensorVariable]:
    """Return them on the axis that is sampled, or nothing for other kinds of prior."""
    op, transform = rv.owner.op, model.rvs_to_transforms[rv]
    if isinstance(op, pm.LogNormal):
        plain = isinstance(transform, type(pm.distributions.transforms.log))
    else:
        kinds = pm.Normal | pm.StudentT | pm.Laplace | pm.Logistic | pm.Cauchy
        plain = transform is None and isinstance(op, kinds)
    return list(op.dist_params(rv.owner))[-2:] if plain else []


class Hierarchy:
    """The lower level among a target's variables, and the few parameters of their priors."""

    def __init__(self, model: pm.Model, target: Target, point: Point) -> None:
        def size(rv: TensorVariable) -> int:
            return np.size(point[model.rvs_to_values[rv].name])

        upper: list[TensorVariable] = []
        lower, outputs = [], []
        for rv in (model.values_to_rvs[value] for value in target.space.variables):
            parameters = _location_and_scale(model, rv)
            parents = free_parents(model, parameters)
            few = [x for x in parents if is_continuous(x) and size(x) < size(rv)]
            if few and sum([size(x) for x in {*upper, *few}]) <= MOST_HYPERPARAMETERS:
                upper += [x for x in few if x not in upper]
                lower.append((rv, parameters))
        # A variable that another's prior depends on must stay put while that one follows.
        needed = free_parents(model, [x for _, parameters in lower for x in parameters])
        lower = [(rv, parameters) for rv, parameters in lower if rv not in needed]
        for _, parameters in lower:
            outputs += [pt.as_tensor(x) for x in model.replace_rvs_by_values(parameters)]
        self.target, self.lower = target, [model.rvs_to_values[rv] for rv, _ in lower]
        self.space = space = Space(model, [model.rvs_to_values[rv] for rv in upper], point)
        if lower:
            self.function = space.function(space.flatten(outputs), **INTERPRETED)

    def slicer(self) -> Slicer | None:
        """Return a new chain's slicer, or None if the model has no such levels."""
        return Slicer(np.eye(self.space.size)) if self.lower else None

    def move(self, point: Point, slicer: Slicer, rng: np.random.Generator) -> Point:
        held, start = self.space.held(point), self.space.ravel(point)
        before = self.function(start, *held)

        def carried(position: Array) -> tuple[Point, float]:
            """Return the point that goes with these hyperparameters, and the log Jacobian."""
            after = self.function(position, *held)
            trial, stretch = point | self.space.unravel(position), 0.0
            for k, value in enumerate(self.lower):
                ratio, old = after[2 * k + 1] / before[2 * k + 1], point[value.name]
                trial[value.name] = (after[2 * k] + ratio * (old - before[2 * k])).astype(
                    value.dtype
                )
                stretch += np.broadcast_to(np.log(ratio), np.shape(old)).sum()
            return trial, stretch

        def log_density(position: Array) -> float:
            trial, stretch = carried(position)
            self.target.hold(trial)
            return self.target.log_density(self.target.space.ravel(trial)) + stretch

        return carried(slicer.sweep(log_density, start, rng))[0]
