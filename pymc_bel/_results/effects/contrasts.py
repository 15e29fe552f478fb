"""Linear combinations of coefficients."""

import ast
import re
from collections.abc import Mapping, Sequence
from difflib import get_close_matches
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._moments.families.record import Family
from pymc_bel._results.effects.estimable import Columns, NoAnswer
from pymc_bel._results.effects.report import Report, unanswered
from pymc_bel._results.effects.scales import SCALES, logarithm_unit
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arguments import as_floats, check_finite, check_flag
from pymc_bel._utils.arrays import Array

Combination = dict[str | None, float]  # Each coefficient's weight; under None, a constant.
INTERCEPT = "(intercept)"
_RATIOS = {
    "cox": "Hazard ratios",
    "multinomial": "Odds ratios of each class against the first",
    "ordinal": "Odds ratios of a higher class",
}


def contrasts(
    design: Design, family: Family, posterior: Posterior, given: Any, exponentiate: bool
) -> Report:
    """Return draws of the combinations that are given, or else of each coefficient."""
    check_flag(exponentiate, "exponentiate")
    unit = logarithm_unit(family, str(design.response))
    notes = [_meaning_of_exponentials(family, unit)] if exponentiate else []
    names = [INTERCEPT] * design.intercept + list(design.all_names)
    wanted: dict[str, Combination] = (
        {name: {name: 1.0} for name in names} if given is None else _read(given, names)
    )
    columns, pooled, reasons = Columns(design), posterior.pooled, {}
    position = {name: j for j, name in enumerate(names, int(not design.intercept))}
    spreads = np.full(columns.size, np.inf)
    spreads[columns.kept[1:]] = design.X.std(axis=0) if design.X.size else posterior.scaling.scale
    draws = np.full((len(pooled), len(wanted)), np.nan)
    for out, (label, combination) in zip(draws.T, wanted.items(), strict=True):
        constant = combination.pop(None, 0.0)
        used = np.array([position[name] for name in combination], int)
        weights = np.array(list(combination.values()))
        if not (weights.any() and np.isfinite([*weights, constant]).all()):
            raise ValueError(f"The contrast {label!r} needs finite weights, not all zero.")
        # How many rows, or typical differences between rows, the weights amount to.
        size = (
            np.abs(weights[used == 0]).sum()
            or np.abs(weights / np.where(spreads[used] > 0, spreads[used], 1.0)).max()
        )
        try:
            columns.require(weights[None] / (size or 1e-100), used, relative=True)
        except NoAnswer as error:
            if given is not None:
                raise ValueError(f"{label!r} is not estimable: {error}.") from None
            reasons[label] = str(error)
            continue
        places = columns.places[used]
        out[:] = pooled[:, places[places >= 0]] @ weights[places >= 0] + constant
    index, notes = pd.Index(list(wanted), name="term"), notes + unanswered(reasons)
    draws = np.exp((unit or 1.0) * draws) if exponentiate else draws
    return Report(draws, index, notes, float(exponentiate))


def _meaning_of_exponentials(family: Family, unit: float | None) -> str:
    if family.name in _RATIOS:
        return f"{_RATIOS[family.name]}, exp(coefficients), with the other predictors held fixed."
    if unit:
        return (
            f"Ratios on the original scale, {np.exp(unit):.4g} to the power of the coefficients, "
            "with the other predictors held fixed."
        )
    for key in ("odds_ratio", "ratio"):
        if SCALES[key].is_link_of(family):
            return f"{SCALES[key].title}, exp(coefficients), with the other predictors held fixed."
    if SCALES["difference"].is_link_of(family):
        return "Exponentials, which are ratios only if the response is a natural logarithm."
    raise ValueError(
        f"The exponential of a {family.title} coefficient is no ratio. Use "
        '.effects(scale="odds_ratio") or scale="ratio".'
    )


def _read(given: Any, names: list[str]) -> dict[str, Combination]:
    """Read text, a mapping, a table or a matrix of weights, or a list of the first two."""
    if isinstance(given, pd.DataFrame):
        return {str(label): _named(row.dropna(), names) for label, row in given.iterrows()}
    single = str | Mapping | pd.Series
    items = [given] if isinstance(given, single) else given
    if not (isinstance(items, Sequence) and items and all(isinstance(x, single) for x in items)):
        items = [dict(zip(names, row, strict=True)) for row in _matrix(given, names)]
    found = {}
    for item in items:
        if isinstance(item, str):
            found[item] = _parse(item, names)
        else:
            combination = _named(item, names)
            found[_spell(combination)] = combination
    return found


def _matrix(given: Any, names: list[str]) -> Array:
    matrix = np.atleast_2d(as_floats(given, "A contrast that is neither text nor a dict"))
    if matrix.ndim != 2 or matrix.shape[1] != len(names) or not matrix.size:
        raise ValueError(
            f"A contrast needs a weight for each of the {len(names)} coefficients, "
            f"{listing(names)}, but these have the shape {matrix.shape}."
        )
    check_finite(matrix, "The contrast")
    return matrix


def _named(weights: Any, names: list[str]) -> Combination:
    found: Combination = {}
    known = set(names)
    for name, weight in weights.items():
        if str(name) not in known:
            raise _unknown(str(name), names)
        found[str(name)] = float(as_floats(weight, f"The weight of {name!r}"))
    return found


def _spell(combination: Combination) -> str:
    terms = [
        f"{'-' if weight < 0 else '+'} {f'{abs(weight):.10g} * ' * (abs(weight) != 1)}{name}"
        for name, weight in combination.items()
        if weight
    ]
    return " ".join(terms).removeprefix("+ ")


def _unknown(name: str, names: list[str]) -> ValueError:
    close = get_close_matches(name, names, n=5, cutoff=0.0)
    return ValueError(f"{name!r} is not a coefficient. The nearest names are {listing(close)}.")


def _parse(text: str, names: list[str]) -> Combination:
    """Read ``2 * a - b``, or ``a = b`` as their difference. Names may hold any character."""
    present = sorted((name for name in names if name in text), key=len, reverse=True)
    bare = [re.escape(name) for name in present if not re.fullmatch(r"[\d.]*", name)]
    met: list[str] = []

    def stand_in(match: re.Match[str]) -> str:
        met.append(match[0] if match[1] is None else match[1])
        if met[-1] not in present:
            raise _unknown(met[-1], names)
        return f" _[{len(met) - 1}] "

    known = rf"(?<![\w.])(?:{'|'.join(bare) or '(?!)'})(?![\w.\[:])"
    unknown = r"(?<![\w.])[^\W\d][\w.:]*(?:\[[^\]]*\])?"
    left, equals, right = re.sub(rf"{known}|`([^`]*)`|{unknown}", stand_in, text).partition("=")
    try:
        source = f"({left}) - ({right.removeprefix('=')})" if equals else f"({left})"
        return _linear(ast.parse(source, mode="eval").body, met)
    except (SyntaxError, ZeroDivisionError, RecursionError):
        raise ValueError(
            f"The contrast {text!r} is not a sum of coefficients times numbers, such as "
            "'a - 2 * b'. Give several as a list; for other functions, use the draws in .idata."
        ) from None


def _linear(node: ast.expr, met: list[str]) -> Combination:
    def times(factor: float, combination: Combination) -> Combination:
        return {name: factor * weight for name, weight in combination.items()}

    match node:
        case ast.Constant(int() | float() as number):
            return {None: float(number)}
        case ast.Subscript(ast.Name(), ast.Constant(int() as place)):
            return {met[place]: 1.0}
        case ast.UnaryOp(ast.UAdd() | ast.USub() as op, operand):
            return times(-1 if isinstance(op, ast.USub) else 1, _linear(operand, met))
        case ast.BinOp(first, op, second):
            a, b = _linear(first, met), _linear(second, met)
            if isinstance(op, ast.Add | ast.Sub):
                b = times(-1 if isinstance(op, ast.Sub) else 1, b)
                return {name: a.get(name, 0.0) + b.get(name, 0.0) for name in a | b}
            if isinstance(op, ast.Mult) and list(a) == [None]:
                return times(a[None], b)
            if isinstance(op, ast.Mult | ast.Div) and list(b) == [None]:
                return times(b[None] if isinstance(op, ast.Mult) else 1 / b[None], a)
    raise SyntaxError
