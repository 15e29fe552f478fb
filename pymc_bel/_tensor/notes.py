"""A note on a tensor that survives cloning, as a tag does not, and costs nothing once compiled."""

from collections.abc import Hashable, Iterable
from typing import Any

from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.graph.rewriting.basic import node_rewriter
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.rewriting.basic import register_canonicalize, register_useless

from pymc_bel._tensor.compat import PortableOp


class Noted(PortableOp):
    """Returns its first input. The others are tensors that the ``note`` speaks of."""

    __props__ = ("note",)
    view_map = {0: [0]}  # noqa: RUF012

    def __init__(self, note: Hashable) -> None:
        self.note: Any = note

    def make_node(self, x: TensorVariable, *others: TensorVariable) -> Apply:
        return Apply(self, [x, *others], [x.type()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        outputs[0][0] = inputs[0]

    def output_shapes(self, shapes: Any) -> list[tuple]:
        return [shapes[0]]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[k == 0] for k in range(len(node.inputs))]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        return [cotangents[0], *(DisconnectedType()() for _ in inputs[1:])]


def notes_in(outputs: Iterable[TensorVariable]) -> list[Apply]:
    nodes = (variable.owner for variable in ancestors(list(outputs)) if variable.owner)
    return [node for node in nodes if isinstance(node.op, Noted)]


@register_useless
@register_canonicalize
@node_rewriter([Noted])
def drop_note(fgraph: Any, node: Apply) -> list[TensorVariable]:
    return node.inputs[:1]
