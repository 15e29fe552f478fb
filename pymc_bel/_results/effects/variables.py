"""The user's variables: the columns that each one moves, and the values that it takes."""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._results.effects.estimable import NoAnswer
from pymc_bel._tables import Design
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Block, Part
from pymc_bel._tables.input.table import as_table, listing
from pymc_bel._tables.input.values import as_levels, is_missing, is_numeric, level_name, read
from pymc_bel._tables.panels.absorbed import read_levels
from pymc_bel._tables.panels.absorbing import demean
from pymc_bel._tables.panels.indicators import Indicators, numbered
from pymc_bel._utils.arrays import Array

STEP = 1e-5  # Of a central difference, in standard deviations; near zero, of the value itself.
EVEN_POINTS, QUANTILE_POINTS = 25, 15  # Of a curve.


@dataclass(frozen=True, eq=False)
class Variable:
    """A column of the user's table that the predictors read."""

    name: str
    encoder: Encoder  # Of the terms that read it, alone.
    terms: list[np.ndarray]  # For each of those, its places among `Columns`.
    known: pd.DataFrame  # The fitted rows, or else the user's.
    context: Mapping[str, Any] | None

    @cached_property
    def columns(self) -> np.ndarray:
        return np.concatenate(self.terms)

    @cached_property
    def _parts(self) -> list[Part]:
        parts = [part for block in self.encoder.blocks for part in block.parts]
        return [part for part in parts if self.name in part.factor.columns]

    @cached_property
    def _bare(self) -> bool:
        """Whether it is its own one column of the model matrix."""
        (part, *others) = [part for block in self.encoder.blocks for part in block.parts]
        return not others and part.factor.expression is None and part.factor.levels is None

    @cached_property
    def _seen(self) -> Any:
        column = self.known[self.name]
        values = column.to_numpy() if isinstance(column.dtype, np.dtype) else column.array
        return read(self.name, values[~is_missing(values)])

    @cached_property
    def levels(self) -> list[Any] | None:
        """The levels of a factor, or of a column of zeros and ones; None for other numbers."""
        coded = [part.factor for part in self._parts if _is_its_levels(part.factor)]
        numeric = is_numeric(self._seen)
        if numeric and not coded:
            if self._seen.dtype == bool:
                return [False, True]
            return [0, 1] if np.isin(self._seen, (0, 1)).all() else None
        seen = as_levels(self._seen)[1]
        if not coded:
            return seen
        named = {level_name(level): level for level in seen}
        spell = float if self.name in self.encoder.numeric else str
        return [named[name] if name in named else spell(name) for name in coded[0].levels or ()]

    def reference_first(self) -> list[Any]:
        """Return the levels, led by the one that the formula takes as its reference."""
        levels = list(self.levels or ())
        for part in self._parts:
            if _is_its_levels(part.factor) and part.contrasts is not None:
                coding = np.array(part.contrasts)
                if np.isin(coding, (0, 1)).all():
                    return [levels.pop(int(coding.sum(axis=0).argmin())), *levels]
        return levels

    @cached_property
    def whole(self) -> bool:
        """Whether it takes whole numbers alone."""
        return bool((self._seen % 1 == 0).all())

    @cached_property
    def spread(self) -> float:
        return float(self._seen.std() or np.abs(self._seen).max() or 1.0)

    def grid(self) -> list[Any]:
        """Return its levels, or enough values across its range to draw a curve."""
        if self.levels is not None:
            return self.levels
        points = np.unique(self._seen)
        if not self.whole or points.size > EVEN_POINTS:
            even = np.linspace(points[0], points[-1], EVEN_POINTS)
            dense = np.quantile(self._seen, np.linspace(0, 1, QUANTILE_POINTS), method="nearest")
            points = np.union1d(even.round() if self.whole else even, dense)
        return points.tolist()

    def check(self, value: Any) -> None:
        """Refuse a value that it cannot take."""
        if any(_is_its_levels(part.factor) for part in self._parts) or not is_numeric(self._seen):
            if level_name(value) not in map(level_name, self.levels or ()):
                raise ValueError(
                    f"{self.name!r} has no level {value!r}. Its levels are "
                    f"{', '.join(map(level_name, self.levels or ()))}."
                )
        elif not isinstance(value, Real | np.bool_) or not np.isfinite(float(value)):
            raise ValueError(f"{self.name!r} takes finite numbers, not {value!r}.")

    def filled(self, value: Any, rows: int) -> Any:
        """Return a column that holds one value throughout."""
        value = {level_name(x): x for x in self.levels or ()}.get(level_name(value), value)
        if isinstance(self._seen, pd.Categorical) and not is_numeric(self._seen.categories):
            return pd.Categorical([value]).repeat(rows)  # Only that may hold intervals or dates.
        return np.full(rows, value, object if isinstance(value, str) else None)

    def numbers(self, rows: pd.DataFrame) -> Array:
        return rows[self.name].to_numpy(float, na_value=np.nan)

    def encode(self, rows: pd.DataFrame, values: np.ndarray | None = None) -> Array:
        """Return its columns of the model matrix, with other values in it if those are given."""
        if self._bare:
            return np.asarray(self.numbers(rows) if values is None else values, float)[:, None]
        names = {name for block in self.encoder.blocks for name in _read_by(block)}
        table: dict[str, Any] = {name: rows[name].array for name in names}
        table |= {} if values is None else {self.name: values}
        return self.encoder.transform(pd.DataFrame(table, rows.index), None, self.context)[0]

    @cached_property
    def smooth(self) -> bool:
        """Whether every term has a slope in it: none cuts it into steps."""
        if self._bare:
            return True
        if any(part.factor.levels is not None for part in self._parts):
            return False
        try:
            moved = self.derivative(self.known).any(axis=0)
        except NoAnswer:
            return False
        ends = np.cumsum([term.size for term in self.terms])[:-1]
        return all(term.any() for term in np.split(moved, ends))

    def derivative(self, rows: pd.DataFrame) -> Array:
        """Return the derivative of its columns in it."""
        if self._bare:
            return np.ones((len(rows), 1))
        fine, coarse = self._quotient(rows, STEP), self._quotient(rows, 4 * STEP)
        sizes = np.abs(fine).mean(axis=0) + self._usual_derivative
        if (np.abs(fine - coarse).mean(axis=0) > 0.01 * sizes).any():
            raise self.no_slope()
        return fine

    @cached_property
    def _usual_derivative(self) -> Array:
        return np.abs(self._quotient(self.known, STEP)).mean(axis=0)

    def no_slope(self) -> NoAnswer:
        return NoAnswer(
            "the formula gives it no finite slope. Compare two of its values, as in "
            f"effects({{{self.name!r}: (low, high)}})"
        )

    def _quotient(self, rows: pd.DataFrame, step: float) -> Array:
        """Take differences within the range of the data, outside which splines are undefined."""
        x = self.numbers(rows)
        steps = step * np.where(x == 0, 1.0, np.clip(np.abs(x) / self.spread, 1e-6, 1.0))
        down, up = x - steps * self.spread, x + steps * self.spread
        low, high = self._seen.min(), self._seen.max()
        if low < high:
            down = np.where(x >= low, np.maximum(down, low), down)
            up = np.where(x <= high, np.minimum(up, high), up)
        widths = np.where(np.isnan(x), 1.0, up - down)
        return (self.encode(rows, up) - self.encode(rows, down)) / widths[:, None]


def _is_its_levels(factor: Factor) -> bool:
    return factor.expression is None and factor.levels is not None


def _read_by(block: Block) -> list[str]:
    return list(dict.fromkeys(name for part in block.parts for name in part.factor.columns))


def variables_of(
    encoder: Encoder, known: pd.DataFrame, context: Mapping[str, Any] | None
) -> dict[str, Variable]:
    """Return the variables by name, in the formula's order."""
    found: dict[str, list[tuple[Block, np.ndarray]]] = {}
    start, numeric = 1, set(encoder.numeric)
    for block in encoder.blocks:
        width = sum(1 for _ in block.choices())
        for name in _read_by(block):
            found.setdefault(name, []).append((block, np.arange(start, start + width)))
        start += width
    variables = {}
    for name, pairs in found.items():
        blocks = [block for block, _ in pairs]
        used = sorted(numeric.intersection(other for block in blocks for other in _read_by(block)))
        own = replace(encoder, blocks=blocks, numeric=used, named=True, offset=False)
        variables[name] = Variable(name, own, [places for _, places in pairs], known, context)
    return variables


def fixed_by_levels(
    design: Design, variables: Mapping[str, Variable], rows: pd.DataFrame
) -> dict[str, str]:
    """Explain which variables enter by interactions alone, as fixed effects hold their own.

    In ``treated:post | firm``, a change of ``treated`` would leave the firms' effects as they are.
    """
    partners = [
        name
        for name, variable in variables.items()
        if all(len(_read_by(block)) > 1 for block in variable.encoder.blocks)
    ]
    if not partners:
        return {}
    absorbed = [] if design.absorbed is None else design.absorbed.factors
    factors = [each for each in absorbed if set(each) <= set(rows)] + [
        _read_by(block)
        for block in design.encoder.blocks
        if all(_is_its_levels(part.factor) for part in block.parts)
    ]
    found, table = {}, as_table(rows, "data")
    for name in partners:
        if not (others := [each for each in factors if name not in each]):
            continue
        codes = [read_levels(table, each)[0] for each in others]
        values = variables[name].numbers(rows) if is_numeric(variables[name]._seen) else None
        if values is None or np.isnan(values).any():  # Any unrelated numbers stand for levels.
            values = np.sin(pd.factorize(rows[name])[0] + 1.0)
        rest = demean(Indicators(numbered(codes), np.ones(len(rows))), values[:, None])[0]
        if np.ptp(values) and not rest.any():
            found[name] = (
                f"its own effect is absorbed by those of {listing(map(':'.join, others))}, and "
                "the fit knows only its interactions. Read those in .summary(), or ask for the "
                "effect of a variable that changes within their levels"
            )
    return found
