"""A NumPy function of the moments as a PyTensor Op, with a gradient from differences."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import grad_not_implemented
from pytensor.graph.basic import Apply

from pymc_bel._moments.function import Function
from pymc_bel._tensor.compat import PortableOp

STEP = 1e-3  # Of central differences, in standard errors.


class FunctionRows(PortableOp):
    """From the parameters, the moments. Given their cotangents too, those of the parameters."""

    def __init__(self, moments: Function) -> None:
        self.moments = moments

    def make_node(self, *inputs: Any) -> Apply:
        tensors, (*matrix, size) = (
            [pt.as_tensor(x).astype("float64") for x in inputs],
            self.moments.shape,
        )
        shape = tuple(matrix) if len(inputs) == 1 else (size,)
        return Apply(self, tensors, [pt.tensor(dtype="float64", shape=shape)])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        (theta, *cotangents), evaluate = inputs, self.moments.evaluate
        if not cotangents:
            outputs[0][0] = np.array(evaluate(theta), order="C")
            return
        steps = STEP * self.moments.scales
        up, down = (
            np.array([np.sum(cotangents[0] * evaluate(theta + x)) for x in np.diag(way)])
            for way in (steps, -steps)
        )
        outputs[0][0] = (up - down) / (2 * steps)

    def output_shapes(self, shapes: Any) -> list[tuple]:
        return [self.moments.shape[:2] if len(shapes) == 1 else shapes[0]]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        if len(inputs) == 1:
            return [self(inputs[0], cotangents[0])]
        return [grad_not_implemented(self, k, x) for k, x in enumerate(inputs)]
