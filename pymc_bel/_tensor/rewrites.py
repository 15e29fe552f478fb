"""Rewrites of the gradient of stacked moments, which leave other graphs alone.

Numba takes about as long to compile a split and a matrix's sum as all the rest of a small model.
"""

from itertools import pairwise
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Apply, Constant
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Split
from pytensor.tensor.math import Sum
from pytensor.tensor.rewriting.basic import register_specialize

from pymc_bel._tensor.op import SolveDual


def _follows_a_solve(node: Apply) -> bool:
    return any(x.owner and isinstance(x.owner.op, SolveDual) for x in ancestors(node.inputs))


@register_specialize
@node_rewriter([Split])
def split_factors(fgraph: Any, node: Apply) -> list[TensorVariable] | None:
    """Split the multiplier, and not its outer product with the weights."""
    product, sizes, axis = node.inputs[0], node.inputs[-1], getattr(node.op, "axis", None)
    if axis is None or not isinstance(sizes, Constant) or getattr(product.owner, "op", 0) != pt.mul:
        return None
    factors = product.owner.inputs
    if not all(any(x.type.broadcastable) for x in factors) or not _follows_a_solve(node):
        return None
    pieces = []
    for output, ends in zip(node.outputs, pairwise(np.cumsum([0, *sizes.data])), strict=True):
        part = (slice(None),) * (axis % product.ndim) + (slice(*map(int, ends)),)
        piece = pt.mul(*(x if x.type.broadcastable[axis] else x[part] for x in factors))
        pieces.append(output.type.filter_variable(piece))
    return pieces


@register_specialize
@node_rewriter([Sum])
def sum_as_vector(fgraph: Any, node: Apply) -> list[TensorVariable] | None:
    """Sum a matrix of one column, or of one row, as the vector that it is."""
    (x,), (total,) = node.inputs, node.outputs
    if x.ndim != 2 or sum(x.type.broadcastable) != 1 or not all(total.type.broadcastable):
        return None
    if not _follows_a_solve(node):
        return None
    return [pt.shape_padleft(x.squeeze().sum(dtype=total.dtype), total.ndim)]
