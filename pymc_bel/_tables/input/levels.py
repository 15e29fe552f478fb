"""Labels that say which rows belong together: absorbed levels, clusters and strata."""

import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.values import level_name
from pymc_bel._utils.errors import warn


def spelling(label: Any) -> str:
    """Name a label so that those which look the same are the same: 6 and "6", "a" and "a "."""
    label = label.decode(errors="backslashreplace") if isinstance(label, bytes) else label
    return unicodedata.normalize("NFC", " ".join(level_name(label).split()))


def merge_labels(column: Any) -> tuple[np.ndarray, pd.Index, np.ndarray]:
    """Return each row's code, -1 for a gap; all labels; and theirs. Twins share a code."""
    codes, labels = pd.factorize(pd.Series(column))
    merged = np.arange(len(labels))
    if labels.dtype.kind not in "biufmM":
        merged = pd.factorize(np.array([spelling(label) for label in labels], object))[0]
    return np.append(merged, -1)[codes].astype(np.int64), labels, merged


def read_labels(name: str, column: Any) -> tuple[np.ndarray, pd.Index]:
    """Return each row's code and the codes' labels, with a word on those that look alike."""
    codes, labels, merged = merge_labels(column)
    firsts = np.unique(merged, return_index=True)[1]
    if firsts.size < len(labels):
        _warn_of_twins(name, labels, merged, "They are taken as one. If they are not, rename one.")
    if labels.dtype.kind not in "biufmM":
        check_twins(name, labels[firsts])
    return codes, labels[firsts]


def check_twins(name: str, labels: Sequence[Any]) -> None:
    """Warn of labels that differ in spaces or capitals alone; but "Aa" and "aa" may be meant."""
    if len(labels) < 2:
        return
    names = [spelling(label) for label in labels]
    kinds = pd.factorize(np.array([x.casefold() if len(x) > 2 else x for x in names], object))[0]
    if kinds.size and kinds.max() + 1 < kinds.size:
        _warn_of_twins(name, labels, kinds, "They count as two. If they are one, spell them alike.")


def _warn_of_twins(name: str, labels: Sequence[Any], kinds: np.ndarray, verdict: str) -> None:
    firsts = np.unique(kinds, return_index=True)[1]
    twin, *others = np.setdiff1d(np.arange(len(labels)), firsts).tolist()
    warn(
        f"Column {name!r} has the labels {labels[firsts[kinds[twin]]]!a} and {labels[twin]!a}, "
        f"which look alike{f', and {len(others):,} more such pairs' * bool(others)}. {verdict}"
    )


def check_labels(name: str, column: Any) -> None:
    """Object to measurements after a formula's bar, which is where R has its instruments."""
    if column.dtype.kind != "f":
        return
    values, counts = np.unique(np.asarray(column[~pd.isna(column)], float), return_counts=True)
    values, counts = values[np.isfinite(values)], counts[np.isfinite(values)]
    if (values % 1 == 0).all() or values.size < 2:
        return
    steps = np.diff(values)
    if steps.max() < 1.2 * steps.min() and counts.min() > max(1, counts.max() / 4):
        return  # Quarters or months, as fractions of a year.
    message = (
        f"{name!r} holds measurements such as {values[values % 1 != 0][0]:g}, but after '|' each "
        f"of its {values.size:,} values gets a fixed effect; for instruments pass "
        f"instruments={name!r}, with the exogenous predictors too. If the values are labels, "
        f"write '| C({name})'."
    )
    if 2 * np.sum(counts == 1) > counts.sum():
        raise ValueError(message)
    warn(message)
