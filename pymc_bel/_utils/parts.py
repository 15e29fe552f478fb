"""Rows in parts that stay where they are, so that one piece of code serves one part and many."""

import operator
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, ClassVar, Protocol, TypeVar

T = TypeVar("T")


class Parts(Protocol):
    """Functions that are applied to the parts are pure, and can be pickled."""

    local: ClassVar[bool]  # Whether all rows may be brought into this process.

    def map(self, function: Callable[..., Any], *small: Any) -> "Parts":
        """Return the parts ``function(part, *small)``, which may be computed anew in each pass."""
        ...

    def reduce(self, merge: Callable[..., Any], function: Callable[..., T], *small: Any) -> T:
        """Make one pass: merge the small results ``function(part, *small)``, in a fixed order."""
        ...

    def kept(self) -> "Parts":
        """Return the same parts, to be passed over often. Those they came from may then be gone."""
        ...


@dataclass(frozen=True, eq=False)
class Whole:
    """`Parts` of which there is one, in this process."""

    part: Any
    local: ClassVar[bool] = True

    def map(self, function: Callable[..., Any], *small: Any) -> "Whole":
        return Whole(function(self.part, *small))

    def reduce(self, merge: Callable[..., Any], function: Callable[..., T], *small: Any) -> T:
        return function(self.part, *small)

    def kept(self) -> "Whole":
        return self


def only(parts: Parts) -> Any:
    """Return the one part of what came from a `Whole`."""
    assert isinstance(parts, Whole)
    return parts.part


def add(left: tuple, right: tuple) -> tuple:
    """Merge tuples by adding them, place by place."""
    return tuple(a + b for a, b in zip(left, right, strict=True))


def first(left: T, right: T) -> T:
    return left


def _listed(part: Any) -> list[Any]:
    return [part]


def gathered(parts: Parts) -> list[Any]:
    """Bring all parts into this process."""
    return parts.reduce(operator.add, _listed)
