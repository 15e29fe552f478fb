"""Operators between terms: how many terms they make, and where they would swallow one.

A formula's operators act on sets of terms, so ``x**2`` and ``x*x`` are ``x``, and ``a - b`` is
``a``. Whoever writes these means arithmetic.
"""

from collections.abc import Callable, Iterator
from typing import Any

from pymc_bel._tables.input.limits import MAX_PRODUCTS

_POWERS = ("**", "^")


def names(node: Any) -> Iterator[str]:
    """Yield the bare names in formulaic's syntax tree."""
    if _symbol(node) is None and node.kind.value == "name":
        yield node.token
    for arg in getattr(node, "args", ()):
        yield from names(arg)


def is_one_term(node: Any) -> bool:
    """Tell a lone name or expression from anything with an operator."""
    return node is not None and _symbol(node) is None and node.kind.value != "value"


def count_products(node: Any, dot: int) -> int:
    """Bound the number of terms, given how many ``.`` stands for, and refuse too many."""
    if (symbol := _symbol(node)) is None:
        return 1
    counts = [count_products(arg, dot) for arg in node.args]
    count = dot if symbol == "." else sum(counts)
    if symbol in ("*", ":"):
        count = counts[0] * counts[1] + (count if symbol == "*" else 0)
    elif symbol in _POWERS and str(node.args[1]).isdecimal():
        count = max(counts[0], 2) ** min(int(str(node.args[1])), 64)
    if count > MAX_PRODUCTS:
        raise ValueError(
            f"The formula expands to more than the limit of {MAX_PRODUCTS:,} products of "
            "terms. Use fewer interactions."
        )
    return count


def swallowed(node: Any, expand: Callable[[Any], Any], outermost: bool = True) -> str | None:
    """Say what an operator would lose, and the cure; `expand` gives a node's terms."""
    if (symbol := _symbol(node)) is None:
        return None
    for place, arg in enumerate(node.args):
        chained = outermost and symbol in ("+", "-") and not place
        if reason := swallowed(arg, expand, chained):
            return reason
    if symbol in _POWERS:
        return _idle_power(node, expand)
    if symbol == "-":
        return _idle_minus(node, expand, outermost)
    if symbol in ("*", ":", "/"):
        left, right = (list(expand(arg)) for arg in node.args)
        if len(left) == 1 and left == right and not _has_dot(node):
            term = _spell(node.args[0])
            return f"a term crossed with itself is that term. For a square, write I({term} ** 2)."
    return None


def _idle_power(node: Any, expand: Callable[[Any], Any]) -> str | None:
    base, exponent = map(_spell, node.args)
    cure = f"For a power, write I({base} ** {exponent})"
    if not exponent.isdecimal():
        pair = f"; for an interaction, {base}:{exponent}" if any(names(node.args[1])) else ""
        return f"between terms, a power is the order of interactions. {cure}{pair}."
    terms = [term for term in expand(node.args[0]) if str(term) != "1"]
    if len(terms) < 2 and int(exponent) > 1 and not _has_dot(node):
        return f"between terms, a power makes interactions, and one term has none. {cure}."
    return None


def _idle_minus(node: Any, expand: Callable[[Any], Any], outermost: bool) -> str | None:
    *before, removed = node.args
    absent = list(expand(removed))
    if before and _has_dot(before[0]):  # "." may lack a column for having another role
        absent = [term for term in absent if not _is_column(term)]
    if before and absent:
        held = set(expand(before[0]))
        absent = [term for term in absent if term not in held]
    absent = [term for term in absent if not (outermost and str(term) == "1")]
    if not absent or (_has_dot(removed) and len(absent) < len(expand(removed))):
        return None
    if str(absent[0]) == "1":
        return (
            "'- 1' and '0 +' do nothing inside brackets. For no intercept, write them outside; "
            "for arithmetic, write I(x - 1)."
        )
    return (
        f"'-' takes a term out, but {absent[0]} is not among those before it. Delete it; or, for "
        f"arithmetic, write I(x - {absent[0]})."
    )


def _is_column(term: Any) -> bool:
    return [factor.eval_method.value for factor in term.factors] == ["lookup"]


def _symbol(node: Any) -> str | None:
    return node.operator.symbol if hasattr(node, "operator") else None


def _has_dot(node: Any) -> bool:
    return _symbol(node) == "." or any(map(_has_dot, getattr(node, "args", ())))


def _spell(node: Any) -> str:
    if (symbol := _symbol(node)) is None:
        return str(node.token)
    parts = [_spell(arg) for arg in node.args]
    inner = f" {symbol} ".join(parts) if len(parts) > 1 else symbol + "".join(parts)
    return f"({inner})"
