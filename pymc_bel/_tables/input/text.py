"""Text that would be misread as categories: numbers, dates and identifiers.

Labels of bins such as "<25" are categories, and so are up to ten whole numbers beside a class such
as "2+". Text with over 20 values, and more than one for every two rows, counts as an identifier.
"""

import re
import unicodedata
from typing import Any, Literal

import numpy as np
import pandas as pd

from pymc_bel._tables.input.limits import FEW_LEVELS
from pymc_bel._tables.input.table import listing

_CURRENCIES = """AED ARS AUD BDT BRL CAD CHF CLP CNY COP CZK DKK EGP EUR GBP HKD HUF IDR ILS INR JPY
    KES KRW MXN MYR NGN NOK NZD PHP PKR PLN RMB RON RUB SAR SEK SGD THB TRY TWD UAH USD VND ZAR"""
_MONEY = rf"(?:{'|'.join(_CURRENCIES.split())})\s|(?-i:[A-Z]{{3}}\s|R)(?=\d*[.,]\d)"
_NUMBER = re.compile(
    rf"[\s'\"=(<>~+-]*(?:{_MONEY})?[\s+-]*[.,]?\d[\d\s.,'_]*(?:[eEdD][+-]?\d+)?"
    r"[\s%)*\"-]*|[+-]?inf(?:inity)?",
    re.IGNORECASE,
)
_QUANTITY = re.compile(r"(?!\d+(?:st|nd|rd|th)\b)[+-]?\d[\d\s.,]*[^\d\s.,][^\d]{0,7}\d?")
_DATE = re.compile(r"(?:\d{4}[-/.]\d\d?[-/.]\d\d?|\d\d?[-/.]\w{1,3}[-/.]\d{2,4})(?:[T ]\d.*)?")
_END = r"-?\d[\d.,]*"
_BIN = re.compile(
    rf"(?:(?:[<>]=?|=[<>]|(?:under|over|less than|more than)\s)\s*{_END}"
    rf"|{_END}\s*(?:\+|plus|(?:or|and) \w+)|{_END}%?\s*(?:-|to)\s*<?{_END})[^\d]{{0,8}}"
    rf"|[(\[]{_END}(?:, {_END}[)\]]|,{_END}\])|\[{_END},{_END}\)",
    re.IGNORECASE,
)
_DETECTION_LIMIT = re.compile(r"<\s*\d*[.,]\d\d?")
_WORD = re.compile(r"[^\W\d_]{3}[^\d]*")
_BLANK = re.compile(
    r"\W*(?:n\W?[ad]|nan|nil|null|none|miss\w*|unk\w*|un(?:available|defined|sure)|err(?:or)?|dk"
    r"|ref(?:used)?|declined|blank|empty|tbd|invalid|(?:not?|don'?t) .*|#.*)?\W*",
    re.IGNORECASE,
)
_MARKS = str.maketrans(
    {"\u2212": "-", "\u2013": "-", "\u2019": "'", "\u066b": ".", "\u066c": ","}
    | {"\u2264": "<=", "\u2265": ">="}
)
_MANY_LEVELS = 20


def check_text(
    name: str, values: np.ndarray, may_be_levels: bool = True, before: np.ndarray | None = None
) -> None:
    """Refuse text that is really numbers, dates or identifiers, before it turns into dummies.

    `before` is the column before rows were dropped, which may have taken its only word.
    """
    values = values[~pd.isna(values)]
    distinct = pd.unique(values)
    declare = " If they are categories, say so with astype('category'), or C() in a formula."
    declare = declare if may_be_levels else ""
    kind = _kind(values, may_be_levels)
    if kind == "dates":
        raise ValueError(
            f"Column {name!r} holds dates as text, such as {listing(distinct, 2)}. Convert them "
            f"to numbers, for example days since a start.{declare}"
        )
    if kind == "numbers" and (before is None or _kind(before, may_be_levels) == "numbers"):
        unreadable = distinct[pd.isna(pd.to_numeric(distinct, errors="coerce"))]
        raise ValueError(
            f"Column {name!r} holds numbers stored as text, such as "
            f"{listing((unreadable if len(unreadable) else distinct)[:3])}. Convert it with "
            "pandas.to_numeric (errors='coerce' makes words missing), or read the file again with "
            f"the right decimal=, thousands= and na_values=.{declare}"
        )
    if not may_be_levels:
        return
    if len(distinct) > max(_MANY_LEVELS, len(values) // 2):
        raise ValueError(
            f"Column {name!r} has {len(distinct):,} different values in {len(values):,} rows, such "
            f"as {listing(distinct[:3])}, so it looks like an identifier. Leave it out, or pass "
            f"it as groups= if it marks clusters.{declare}"
        )
    _check_spellings(name, distinct)


def holds_numbers(values: np.ndarray) -> bool:
    """Tell whether text spells a quantity, and not a few classes."""
    return _kind(values, may_be_levels=True) == "numbers"


def _kind(values: np.ndarray, may_be_levels: bool) -> Literal["dates", "numbers", "labels"]:
    codes, distinct = pd.factorize(values)
    counts = np.bincount(codes)[:5_000]  # the first values tell as much as all of them
    texts = np.array([_plain(str(value)) for value in distinct[:5_000]], dtype=object)
    bins, numbers = _matches(_BIN, texts), _matches(_NUMBER, texts)
    filled = numbers | ~_matches(_BLANK, texts)
    if len(distinct) > FEW_LEVELS:
        numbers |= _matches(_QUANTITY, texts)

    def mostly(flags: np.ndarray) -> bool:
        by_row = 2 * counts[flags].sum() >= counts[filled].sum()
        return bool(flags.any() and (by_row or 2 * flags.sum() > filled.sum()))

    if mostly(_matches(_DATE, texts) & ~bins):
        return "dates"
    if not mostly(numbers):
        return "labels"
    plain = texts[numbers & ~bins]
    if not may_be_levels or len(plain) > FEW_LEVELS or not all(map(str.isdecimal, plain)):
        return "numbers"
    if not _matches(_DETECTION_LIMIT, texts[bins]).all():  # "0", "1", "2+"; not "<5", "7", "12"
        return "labels" if (np.diff(sorted(map(int, plain))) == 1).all() else "numbers"
    words = _matches(_WORD, texts) & filled  # "4", "6", "rotary"; not "4", "6", "n/a"
    coded = words.any() and (words | numbers).all() and len(values) >= 5 * len(distinct)
    return "labels" if coded else "numbers"


def _check_spellings(name: str, distinct: np.ndarray) -> None:
    spellings: dict[str, Any] = {}
    for value in distinct:
        other = spellings.setdefault(
            unicodedata.normalize("NFC", " ".join(str(value).split())), value
        )
        if other is not value:
            raise ValueError(
                f"Column {name!r} has the levels {other!a} and {value!a}, which look the same. "
                "Spell them alike, for example with .str.split().str.join(' ') and "
                ".str.normalize('NFC')."
            )


def _matches(pattern: re.Pattern[str], texts: np.ndarray) -> np.ndarray:
    return np.array([pattern.fullmatch(text) is not None for text in texts], dtype=bool)


def _plain(text: str) -> str:
    """Strip currency signs and invisible marks, and spell digits and signs in one way."""
    text = unicodedata.normalize("NFKC", text).translate(_MARKS)
    return "".join(c for c in text if unicodedata.category(c) not in ("Sc", "Cf")).strip()
