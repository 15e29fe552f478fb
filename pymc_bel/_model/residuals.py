"""Finding in a graph the residuals, data less a curve, that its moments are multiples of."""

from collections.abc import Sequence

import numpy as np
import pytensor
import pytensor.scalar as ps
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace, vectorize_graph
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.elemwise import DimShuffle, Elemwise

from pymc_bel._likelihood.search.curve_fitting import Curve
from pymc_bel._likelihood.search.roots import trial_starts
from pymc_bel._model.space import INTERPRETED, Point, Space
from pymc_bel._utils.arrays import Array


def _adds(x: TensorVariable) -> bool:
    op = x.owner and x.owner.op
    return isinstance(op, Elemwise) and isinstance(op.scalar_op, ps.Add | ps.Sub | ps.Neg)


def _candidate(G: TensorVariable, space: Space) -> TensorVariable | None:
    """Return the sum of a column of data and other terms that involves the most variables."""

    def reach(x: TensorVariable) -> int:
        return len(set(space.variables).intersection(ancestors([x])))

    def holds_data(x: TensorVariable) -> bool:
        if not reach(x):
            return x.broadcastable.count(False) == 1
        passes = _adds(x) or (x.owner and isinstance(x.owner.op, DimShuffle))
        return bool(passes) and any(map(holds_data, x.owner.inputs))

    columns = [x for x in ancestors([G]) if _adds(x) and x.broadcastable.count(False) == 1]
    sums = [x for x in columns if reach(x) and holds_data(x)]
    return max(sums, key=lambda x: (reach(x), len(list(ancestors([x])))), default=None)


def find_curve(space: Space, matrices: Sequence[TensorVariable], point: Point) -> Curve | None:
    """Return the residuals of moments given in value variables, the others held at ``point``."""
    held, found, scored = space.held(point), [], False
    for G in matrices:
        if (residual := _candidate(G, space)) is None:
            continue
        levels = [graph_replace(G, {residual: pt.zeros_like(residual) + x}) for x in (0, 1)]
        evaluate = space.function(space.flatten(levels), **INTERPRETED)
        with np.errstate(all="ignore"):
            (left, here), (_, there) = (
                [np.array(x) for x in evaluate(theta, *held)]
                for theta in trial_starts(space.start(point))[1:3]
            )
        if (multiples := np.mean(left == 0, axis=0) > 0.5).any():  # Those of the residual.
            found.append(residual.ravel())
            scored |= not np.array_equal(here[:, multiples], there[:, multiples])
    if not found:
        return None

    (residuals,), batch = (
        space.flatten([pt.concatenate(found)]),
        pt.tensor(dtype="float64", shape=(None, space.size)),
    )
    try:
        outputs = vectorize_graph(residuals, {space.flat: batch})
        function = pytensor.function(
            [batch, *space.others], outputs, on_unused_input="ignore", **INTERPRETED
        )
        with np.errstate(all="ignore"):
            function(np.tile(space.start(point), (2, 1)), *held)
    except Exception:  # Not every Op can be run on a batch.
        single = space.function([residuals], **INTERPRETED)

        def function(thetas: Array, *held: Array) -> Array:
            return np.array([single(theta, *held)[0] for theta in thetas])

    epsilon = max(float(np.finfo(value.dtype).eps) for value in space.variables)
    return Curve(lambda thetas: np.array(function(thetas, *held), dtype=float), scored, epsilon)
