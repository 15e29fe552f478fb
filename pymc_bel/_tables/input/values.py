"""What one column holds: numbers, categories, or something that would be misread."""

import re
import unicodedata
from datetime import date, time, timedelta
from decimal import Decimal
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.table import listing, name_rows

_NUMBER = re.compile(
    r"[\s'\"=(<>~+-]*(?:[A-Z]{3}\s|R(?=\d*[.,]))?[\s+-]*[.,]?\d[\d\s.,'_]*(?:[eEdD][+-]?\d+)?"
    r"[\s%)*\"-]*|[+-]?inf(?:inity)?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"[+-]?\d[\d\s.,]*[^\d\s.,][^\d]{0,7}\d?")
_DATE = re.compile(r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{2,4})(?:[T ]\d.*)?")
_BLANKS = {"na", "n/a", "n.a.", "nan", "null", "none", "missing", "nd", "-", "--", ".", "?", "#n/a"}
_MARKS = str.maketrans({"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u066b": ".", "\u066c": ","})
_MANY_LEVELS = 20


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
    """Convert a column without missing values to an array of numbers, of booleans or of text.

    A column that the user declared categorical stays so, less its unused levels.
    """
    if isinstance(column, np.ndarray) and column.dtype.kind in "biuf":
        return column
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
        )
    return values if any(issubclass(kind, str) for kind in types) else values.astype(float)


def is_numeric(values: Any) -> bool:
    """Tell numbers and booleans from text and categories."""
    return values.dtype.kind in "biuf"


def as_numbers(name: str, values: Any) -> np.ndarray:
    """Insist that a column that was `read` holds numbers."""
    if is_numeric(values):
        return values
    if isinstance(values, pd.Categorical) and is_numeric(values.categories):
        return np.asarray(values)
    check_text(name, np.asarray(values, dtype=object), may_be_levels=False)
    raise ValueError(
        f"Column {name!r} must hold numbers, but it holds {listing(pd.unique(values), 3)}. "
        "Convert it to numbers."
    )


def check_finite(name: str, values: np.ndarray, index: pd.Index) -> None:
    """Refuse infinity, naming its rows."""
    if values.dtype.kind == "f" and np.isinf(values).any():
        rows = np.isinf(values).reshape(len(values), -1).any(axis=1)
        raise ValueError(
            f"Column {name!r} is infinite in {name_rows(index[rows])}. Correct those values, "
            "or remove the rows."
        )


def check_text(name: str, values: np.ndarray, may_be_levels: bool = True) -> None:
    """Refuse text that is really numbers, dates or identifiers, before it turns into dummies."""
    codes, distinct = pd.factorize(values)
    counts = np.bincount(codes)[:5_000]  # the first values tell as much as all of them
    texts = [_plain(str(value)) for value in distinct[:5_000]]
    filled = np.array([text.lower() not in _BLANKS for text in texts])
    patterns = [_NUMBER, _QUANTITY] if len(distinct) > _MANY_LEVELS // 2 else [_NUMBER]
    numbers = np.array([any(p.fullmatch(text) for p in patterns) for text in texts])
    dates = np.array([bool(_DATE.fullmatch(text)) for text in texts])

    def mostly(flags: np.ndarray) -> bool:
        by_row = 2 * counts[flags].sum() >= counts[filled].sum()
        return bool(flags.any() and (by_row or 2 * flags.sum() > filled.sum()))

    declare = " If they are categories, say so with astype('category'), or C() in a formula."
    declare = declare if may_be_levels else ""
    if mostly(dates):
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {listing(distinct, 2)}. Convert them "
            f"to numbers, for example days since a start.{declare}"
        )
    if mostly(numbers):
        unreadable = distinct[pd.isna(pd.to_numeric(distinct, errors="coerce"))]
        raise ValueError(
            f"Column {name!r} holds numbers stored as text, such as "
            f"{listing((unreadable if len(unreadable) else distinct)[:3])}. Convert it with "
            "pandas.to_numeric, or read the file again with the right decimal=, thousands= and "
            f"na_values=.{declare}"
        )
    if not may_be_levels:
        return
    if len(distinct) > max(_MANY_LEVELS, len(values) // 2):
        raise ValueError(
            f"Column {name!r} has {len(distinct):,} different values in {len(values):,} rows, such "
            f"as {listing(distinct[:3])}, so it looks like an identifier. Leave it out, or pass "
            "it as groups= if it marks clusters."
        )
    spellings: dict[str, Any] = {}
    for value in distinct:
        other = spellings.setdefault(
            unicodedata.normalize("NFC", " ".join(str(value).split())), value
        )
        if other is not value:
            raise ValueError(
                f"Column {name!r} has the levels {other!a} and {value!a}, which look the same. "
                "Spell them alike, for example with .str.strip().str.normalize('NFC')."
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


def _plain(text: str) -> str:
    """Strip currency signs and invisible marks, and spell digits and signs in one way."""
    text = unicodedata.normalize("NFKC", text).translate(_MARKS)
    return "".join(c for c in text if unicodedata.category(c) not in ("Sc", "Cf")).strip()
