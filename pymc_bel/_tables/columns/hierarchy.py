"""Which columns belong to one term, and which terms lie below an interaction or a power.

A column is read as a product of powers of variables, whatever their origin and unit. A term is
below another if it divides it: ``x`` and ``z`` are below ``x:z``, and ``x`` below ``I(x ** 2)``.
"""

import ast
import itertools
from collections import Counter, defaultdict
from collections.abc import Iterator

import numpy as np
import pandas as pd

from pymc_bel._tables.design import Design
from pymc_bel._tables.formula.nodes import called, quoted
from pymc_bel._tables.formula.terms import Part

Powers = Counter[str]
Monomial = frozenset[tuple[str, int]]

_RESCALINGS = ("I", "center", "scale", "standardize")


def _is_constant(node: ast.AST) -> bool:
    return all(quoted(part) is None for part in ast.walk(node))


def _powers(node: ast.expr) -> Powers:
    """Read an expression's leading product. What is no product is a variable of its own."""
    match node, called(node):
        case ast.Call(args=[inner, *_]), name if name in _RESCALINGS:
            return _powers(inner)
        case ast.Call(args=[base]), "square":
            return _raised(base, 2)
        case (
            (ast.Call(args=[base, ast.Constant(int() | float() as power)]), "power" | "pow")
            | (
                ast.Call(
                    func=ast.Attribute(value=base), args=[ast.Constant(int() | float() as power)]
                ),
                "pow",
            )
            | (ast.BinOp(base, ast.Pow(), ast.Constant(int() | float() as power)), _)
        ) if power >= 1 and power % 1 == 0:
            return _raised(base, int(power))
        case ast.UnaryOp(ast.USub() | ast.UAdd(), inner), _:
            return _powers(inner)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult() | ast.Div(), right), _ if (
            _is_constant(right) or called(right) in ("mean", "median", "std", "min", "max")
        ):
            return _powers(left)
        case ast.BinOp(left, ast.Add() | ast.Sub() | ast.Mult(), right), _ if _is_constant(left):
            return _powers(right)
        case ast.BinOp(left, ast.Mult(), right), _:
            return _powers(left) + _powers(right)
    name = quoted(node)
    return Counter([ast.unparse(node) if name is None else name])


def _raised(base: ast.expr, power: int) -> Powers:
    return Counter({name: power * own for name, own in _powers(base).items()})


def _part_powers(part: Part, j: int) -> Powers:
    factor = part.factor
    if factor.expression is None:
        return Counter(factor.columns)
    node = ast.parse(factor.expression.source, mode="eval").body
    if isinstance(node, ast.Call) and called(node) == "poly" and node.args:
        return _raised(node.args[0], j + 1)
    return _powers(node) if factor.levels is None else Counter([factor.label])


def _monomials(design: Design) -> list[Monomial]:
    if design.own is not None:  # Parameters have no lower terms.
        return [frozenset([(term, 1)]) for term in design.terms]
    found = {}
    for block in design.encoder.blocks:
        for choice in block.choices():
            powers = sum((_part_powers(part, j) for part, j in choice), Counter[str]())
            found[":".join(part.names[j] for part, j in choice)] = frozenset(powers.items())
    return [found.get(name, frozenset([(name, 1)])) for name in design.predictors]


def _divisors(monomial: Monomial, present: dict[Monomial, list[int]]) -> Iterator[Monomial]:
    """Yield the other monomials that are present and divide this one."""
    powers = dict(monomial)
    if np.prod([power + 1.0 for power in powers.values()]) > len(present):
        fitting = (m for m in present if all(own <= powers.get(name, 0) for name, own in m))
    else:
        choices = itertools.product(*(range(power + 1) for power in powers.values()))
        fitting = (frozenset(x for x in zip(powers, c, strict=True) if x[1]) for c in choices)
    return (other for other in fitting if other != monomial and other in present)


def _by_monomial(design: Design) -> dict[Monomial, list[int]]:
    columns = defaultdict(list)
    for j, monomial in enumerate(_monomials(design)):
        columns[monomial].append(j)
    return dict(columns)


def lower_columns(design: Design) -> dict[int, np.ndarray]:
    """Return, for each column that has lower terms in the design, all their columns."""
    parts = [block.parts for block in design.encoder.blocks]
    if all(len(own) == 1 and own[0].factor.expression is None for own in parts):
        return {}  # Plain columns have none, and may be very many.
    present = _by_monomial(design)
    lower: dict[int, np.ndarray] = {}
    for monomial, columns in present.items():
        if below := [j for other in _divisors(monomial, present) for j in present[other]]:
            lower |= dict.fromkeys(columns, np.sort(below))
    return lower


def whole_terms(design: Design) -> np.ndarray:
    """Number the columns so that a term's levels share a number. Its powers do not."""
    pairs = pd.Series(list(zip(design.terms, _monomials(design), strict=True)))
    return pd.factorize(pairs)[0]
