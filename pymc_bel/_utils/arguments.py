"""Checks of the arguments that every layer shares."""

import math
from collections.abc import Sequence
from numbers import Integral, Real
from typing import Any

import numpy as np

from pymc_bel._utils.arrays import Array

_FLOAT64 = np.dtype(np.float64)


def as_floats(values: Any, name: str) -> Array:
    """Convert to float64, turning whatever marks a missing value into NaN."""
    if type(values) is np.ndarray and values.dtype is _FLOAT64:
        return values
    if isinstance(values, np.ma.MaskedArray):
        return as_floats(values.data, name) + np.where(np.ma.getmaskarray(values), np.nan, 0.0)
    try:
        array = np.asarray(values)
        if array.dtype == object and hasattr(values, "isna"):
            array = np.where(values.isna(), np.nan, array)
        if array.dtype.kind in "biufO":
            return array.astype(np.float64, copy=False)
        reason = f"its type is {array.dtype}"
    except (TypeError, ValueError) as error:
        reason = str(error)
    raise TypeError(f"{name} must be an array of real numbers ({reason}). Convert it first.")


def check_finite(array: Array, name: str, columns: Sequence[Any] | None = None) -> None:
    """Refuse NaN and infinity, naming the first such cell."""
    bad = ~np.isfinite(array)
    if not bad.any():
        return
    cell = tuple(map(int, np.unravel_index(bad.argmax(), bad.shape)))
    where = f" in row {cell[0]}" if cell else ""
    if len(cell) == 2:
        where += f", column {cell[1] if columns is None else columns[cell[1]]!r}"
    raise ValueError(
        f"{name} has {'NaN' if np.isnan(array[cell]) else 'infinity'}{where} (counting from 0; "
        f"cells that are not finite: {bad.sum()}). Drop or fill in those rows."
    )


def as_counts(weights: Any, rows: int) -> Array:
    """Check frequency weights."""
    counts = as_floats(weights, "weights")
    if counts.shape != (rows,):
        raise ValueError(f"weights has shape {counts.shape}; give one for each of {rows} rows.")
    check_finite(counts, "weights")
    bad = (counts < 0) | (counts != np.round(counts))
    if bad.any():
        raise ValueError(
            f"weights has {counts[bad.argmax()]:g} in row {bad.argmax()}. Frequency weights count "
            "how often a row occurs, so they are whole numbers, zero or more. For sampling "
            "weights, multiply each row of the moments by its weight instead."
        )
    if not counts.any():
        raise ValueError("All weights are zero. Give at least one row a positive weight.")
    return counts


def check_between(name: str, value: Any, low: float, high: float = math.inf) -> None:
    if isinstance(value, bool) or not isinstance(value, Real) or not low < float(value) < high:
        wanted = f"above {low:g}" if high == math.inf else f"between {low:g} and {high:g}"
        raise ValueError(f"{name} must be a finite number {wanted}, not {value!r}.")


def check_count(value: Any, name: str, least: int) -> None:
    if isinstance(value, bool) or not isinstance(value, Integral) or int(value) < least:
        raise ValueError(f"{name} must be a whole number, {least} or more, not {value!r}.")


def check_flag(value: Any, name: str) -> None:
    if not isinstance(value, bool | np.bool_):
        raise ValueError(f"{name} must be True or False, not {value!r}.")
