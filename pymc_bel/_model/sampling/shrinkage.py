"""Reading the Normal, Laplace and SCAD priors off a model, to shape proposals."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_bel._mcmc.published import Shrinkage
from pymc_bel._model.scad import SCADRV
from pymc_bel._model.space import INTERPRETED, Point, Space

UNKNOWN = Shrinkage(location=0.0, precision=0.0, gamma=1.0, a=3.7, strength=0.0)
OUT_OF_REACH = np.array(1e100)


def _describe(model: pm.Model, space: Space, value: TensorVariable) -> Shrinkage:
    rv = model.values_to_rvs[value]
    op = rv.owner.op
    if model.rvs_to_transforms[rv] or not isinstance(op, pm.Normal | pm.Laplace | SCADRV):
        return UNKNOWN
    given = model.replace_rvs_by_values(op.dist_params(rv.owner))
    if not set(space.variables).isdisjoint(ancestors(given)):
        return UNKNOWN  # A proposal built on it would depend on the point that it moves from.
    first, second, *rest = (parameter.astype("float64") for parameter in given)
    if isinstance(op, SCADRV):
        return UNKNOWN._replace(gamma=first, a=second, strength=rest[0])
    if isinstance(op, pm.Normal):
        return UNKNOWN._replace(location=first, precision=second**-2)
    return UNKNOWN._replace(location=first, gamma=OUT_OF_REACH, strength=1 / second / OUT_OF_REACH)


class PriorReader:
    """Gives the `Shrinkage` of a space's coordinates. Other priors cost speed, not exactness."""

    def __init__(self, model: pm.Model, space: Space, unknown: np.ndarray) -> None:
        self.space, self.unknown = space, unknown
        parts = [_describe(model, space, value) for value in space.variables]
        outputs = [
            pt.as_tensor(np.array(x) if isinstance(x, float) else x) for p in parts for x in p
        ]
        self.function = space.function(outputs, **INTERPRETED)
        normals = [x for part in parts if part.precision is not UNKNOWN.precision for x in part[:2]]
        # Whether another step method changes a normal prior between our moves.
        self.moving = not set(space.others).isdisjoint(ancestors(normals))

    def at(self, point: Point) -> Shrinkage:
        space, width = self.space, len(Shrinkage._fields)
        values = self.function(np.zeros(space.size), *space.held(point))
        table = np.empty((width, space.size))
        for k, value in enumerate(values):
            table[k % width, space.slices[k // width]].reshape(space.shapes[k // width])[...] = (
                value
            )
        table[:, self.unknown] = np.array(UNKNOWN)[:, None]
        return Shrinkage(*table)
