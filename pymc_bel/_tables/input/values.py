"""What one column holds: numbers, categories, or something that would be misread."""

from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.table import listing, name_rows
from pymc_bel._tables.input.text import check_text, holds_numbers
from pymc_bel._utils.errors import warn

SAS_ZERO = 16.0**-65  # What pandas.read_sas makes of a zero in an XPORT file.
_UNLABELLED = (
    "Read a Stata or SPSS file with convert_categoricals=False, and set any codes for missing "
    "answers to NaN."
)


def is_missing(column: Any) -> np.ndarray:
    """Flag NaN, None, NA and text that is blank."""
    missing = np.asarray(pd.isna(column))
    if column.dtype.kind in "OUST":
        try:
            codes, distinct = pd.factorize(column)
        except (TypeError, NotImplementedError):  # nested values, which `read` refuses by name
            return missing
        blank = [isinstance(value, str | bytes) and not value.strip() for value in distinct]
        return missing | np.array([*blank, True])[codes]
    return missing


def read(name: str, column: Any) -> np.ndarray | pd.Categorical:
    """Convert a column to an array of numbers, of booleans or of text, with NaN for its gaps.

    A column that the user declared categorical stays so, less its unused levels.
    """
    values = _read(name, column)
    if values.dtype == np.float64 and (zeros := values == SAS_ZERO).any():
        return np.where(zeros, 0.0, values)
    return values


def _read(name: str, column: Any) -> np.ndarray | pd.Categorical:
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        # pandas can group neither half precision nor another machine's order of bytes.
        kind = np.float32 if column.dtype.char == "e" else column.dtype.newbyteorder("=")
        return column.astype(kind, copy=False)
    missing = is_missing(column)
    if not missing.any():
        return _read_complete(name, column)
    present = _read_complete(name, column[~missing])
    places = np.where(missing, -1, np.cumsum(~missing) - 1)
    present = present.astype(float) if is_numeric(present) else present
    return pd.api.extensions.take(present, places, allow_fill=True)


def _read_complete(name: str, column: Any) -> np.ndarray | pd.Categorical:
    if isinstance(column.dtype, pd.CategoricalDtype):
        return column.remove_unused_categories()
    if str(column.dtype).startswith("dictionary"):
        return pd.Categorical(np.asarray(column, dtype=object))
    if column.dtype.kind in "biuf":
        return np.asarray(column, dtype=bool if column.dtype.kind == "b" else float)
    values = np.asarray(column, dtype=object)
    types = set(map(type, values))
    if column.dtype.kind in "mM" or any(
        issubclass(kind, date | time | timedelta | np.datetime64 | np.timedelta64 | pd.Period)
        for kind in types
    ):
        raise ValueError(
            f"Column {name!r} holds dates or times, which have no natural unit. Convert it to "
            "numbers, for example days since a start, or to categories with astype('category')."
        )
    if types and types <= {bool, np.bool_}:
        return values.astype(bool)
    odd = [kind for kind in types if not issubclass(kind, Real | Decimal | np.bool_ | str)]
    if odd:
        raise ValueError(
            f"Column {name!r} holds values of type {odd[0].__name__}. "
            "Convert it to real numbers or to text, or leave it out."
            + " From a SAS file, text needs encoding= in read_sas."
            * issubclass(odd[0], bytes)
        )
    return values if any(issubclass(kind, str) for kind in types) else values.astype(float)


@np.errstate(all="ignore")
def as_typed(values: Any) -> np.ndarray:
    """Widen numbers. A short decimal in single precision, as Stata stores it, stays that decimal.

    Otherwise 0.2 would become 0.20000000298, and fail the test ``x <= 0.2``.
    """
    wide = values.astype(float)
    if values.dtype == np.float32:
        places = -np.floor(np.log10(np.abs(wide))).clip(-15, 5) - 1
        for digits in (7, 6):  # Single precision tells all of six apart, and most of seven.
            short = np.rint(values * 10 ** (places + digits)) / 10 ** (places + digits)
            np.copyto(wide, short, where=short.astype(np.float32) == values)
    return wide


def is_numeric(values: Any) -> bool:
    """Tell numbers and booleans from text and categories."""
    return values.dtype.kind in "biuf"


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Insist that a column that was `read` holds numbers."""
    if is_numeric(values):
        return values
    if isinstance(values, pd.Categorical) and is_numeric(values.categories):
        return np.asarray(values)
    if labelled := _labelled_numbers(name, values):
        raise ValueError(f"{labelled}, and it must hold numbers alone. {_UNLABELLED}")
    check_text(name, np.asarray(values, dtype=object), may_be_levels=False)
    raise ValueError(
        f"Column {name!r} must hold numbers, but it holds {listing(pd.unique(values), 3)}. "
        "Convert it to numbers."
    )


def check_levels(name: str, values: Any, before: np.ndarray | None = None) -> None:
    """Look at a column that is about to become dummies without ``C()``; see `check_text`."""
    if not isinstance(values, pd.Categorical):
        check_text(name, values, before=before)
    elif labelled := _labelled_numbers(name, values):
        warn(
            f"{labelled}, so each of its {len(values.categories):,} values becomes a category. "
            f"{_UNLABELLED} If they are categories, say so with C() in a formula."
        )


def _labelled_numbers(name: str, values: Any) -> str:
    """Describe a column of numbers that pandas made categorical, since some have value labels."""
    if not isinstance(values, pd.Categorical) or values.categories.dtype != object:
        return ""
    labels = [level for level in values.categories if isinstance(level, str)]
    if not 0 < len(labels) < len(values.categories):
        return ""
    texts = np.array([level_name(level) for level in values.categories], object)
    found = holds_numbers(texts[values.codes[values.codes >= 0]])
    return f"Column {name!r} mixes numbers with labels such as {listing(labels[:3])}" * found


def check_finite(name: str, values: np.ndarray, index: pd.Index) -> None:
    """Refuse infinity, naming its rows."""
    if values.dtype.kind == "f" and np.isinf(values).any():
        rows = np.isinf(values).reshape(len(values), -1).any(axis=1)
        raise ValueError(
            f"Column {name!r} is infinite in {name_rows(index[rows])}. Correct those values, "
            "or remove the rows."
        )


def as_levels(values: Any) -> tuple[np.ndarray, list[Any]]:
    """Return codes and levels: in a categorical's own order, otherwise sorted."""
    codes, distinct = pd.factorize(values, sort=True)
    return codes, list(distinct)


def level_name(level: Any) -> str:
    """Name a level, so that 6 and 6.0 are the same one."""
    if isinstance(level, float | np.floating) and float(level).is_integer():
        return str(int(level))
    return str(level)
