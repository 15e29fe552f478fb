"""Rows in blocks, of which only small sums are ever asked."""

from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import Any, Protocol

from pymc_bel._moments.kernel import Data
from pymc_bel._utils.arrays import Array

Sums = tuple[Array, ...]


class Blocks(Protocol):
    """Each block is a `Data` with clusters of its own, numbered from zero. It may have no rows."""

    def sum(self, function: Callable[..., Sums], *small: Any) -> Sums:
        """Make one pass: add up ``function(block, *small)`` over the blocks, in a fixed order.

        The function is pure and can be pickled. The shapes of its arrays do not depend on the
        block.
        """
        ...


def add_up(parts: Iterable[Sums]) -> Sums:
    """Add tuples of arrays, place by place."""
    first, *rest = parts
    for part in rest:
        first = tuple(left + right for left, right in zip(first, part, strict=True))
    return first


@dataclass(frozen=True, eq=False)
class InMemory:
    """`Blocks` that this process holds."""

    blocks: tuple[Data, ...]

    def sum(self, function: Callable[..., Sums], *small: Any) -> Sums:
        return add_up(function(block, *small) for block in self.blocks)
