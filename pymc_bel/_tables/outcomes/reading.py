"""Reading events and classes, and refusing those that would be misread."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.outcomes import cox, ordinal
from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.input.table import listing, name_rows
from pymc_bel._tables.input.values import as_levels, as_numbers, level_name, read
from pymc_bel._tables.outcomes.record import Outcome
from pymc_bel._tables.outcomes.surv import STRATUM
from pymc_bel._tables.row_filter import Source
from pymc_bel._utils.arrays import Array

MOST_CLASSES = 50


def _values(source: Source) -> tuple[str, Any]:
    """Return the label and the values of a role's one factor, as the user has them."""
    (factor,) = source.factors
    try:
        values = factor._evaluate(source.table, learning=True)[0]
    except UndefinedRows as error:
        rows = name_rows(source.table.index[error.rows])
        raise ValueError(f"{factor.label!r} is not a number in {rows}. Correct that.") from None
    if values.ndim > 1:
        raise ValueError(f"{factor.label!r} must be one column.")
    return factor.label[2:-1] if factor.label.startswith("I(") else factor.label, values


def stratum_names(columns: Iterable[tuple[str, Any]]) -> tuple[np.ndarray, list[str]]:
    """Number and name the combinations of some labelled columns' values."""
    codes, names = np.zeros(1, np.int64), [""]
    for label, values in columns:
        own, levels = as_levels(read(label, values))
        if (own < 0).any():
            raise ValueError(f"Column {label!r} has missing values. Fill them in.")
        pairs, codes = np.unique(codes * len(levels) + own, return_inverse=True)
        parts = zip(*np.divmod(pairs, len(levels)), strict=True)
        names = [
            f"{names[a]}, {label}={level_name(levels[b])}".removeprefix(", ") for a, b in parts
        ]
    return codes, names


def _events(label: str, values: Any, rows: pd.Index) -> Array:
    numeric = np.asarray(values).dtype.kind in "biuf"
    found = np.unique(np.asarray(values, float)) if numeric else pd.unique(np.asarray(values))
    if not (numeric and np.isin(found, (0, 1)).all()):
        example = f"{found[-1]:g}" if numeric else '"that value"'  # A guess might be "alive".
        raise ValueError(
            f"The event {label!r} must be 1 or True where it happened, and 0 or False where the "
            f"row was censored, but it holds {listing(map(level_name, found))}. Say which value "
            f"is the event, as in Surv(time, {label} == {example}), and give the time first."
        )
    if not found.any():
        raise ValueError(
            f"There are no events: {label!r} marks all {len(rows):,} rows as censored, so there is "
            "nothing to fit. It must be 1 or True where the event happened."
        )
    return np.asarray(values, float)


def _survival(sources: Mapping[str, Source]) -> dict[str, Any]:
    rows, (event, values) = sources["y"].table.index, _values(sources["y"])
    spells, events = np.zeros((len(rows), 3)), _events(event, values, rows)
    spells[:, 0] = -np.inf
    labels: list[Any] = []
    for j, role in enumerate(["entry", "exit"]):
        if role in sources:
            label, values = _values(sources[role])
            spells[:, j], labels = as_numbers(label, values), [*labels, label]
    if "entry" not in sources and (bad := spells[:, 1] < 0).any():
        raise ValueError(
            f"The time {labels[0]!r} is negative in {name_rows(rows[bad])}. It counts from the "
            "start of follow-up: correct or remove those rows."
        )
    if (bad := spells[:, 1] <= spells[:, 0]).any():
        raise ValueError(
            f"The exit {labels[1]!r} is not after the entry {labels[0]!r} in "
            f"{name_rows(rows[bad])}, so they were never at risk. Correct or remove those rows."
        )
    strata = [_values(source) for role, source in sources.items() if role.startswith(STRATUM)]
    spells[:, 2], levels = stratum_names(strata)
    outcome = Outcome(cox.FAMILY.name, tuple(levels), spells, tuple(x for x, _ in strata))
    return {"y": events, "response": f"Surv({', '.join([*labels, event])})", "outcome": outcome}


def _classes(source: Source, family: str) -> dict[str, Any]:
    (factor,), (label, values) = source.factors, _values(source)
    codes, found = as_levels(values)
    levels = list(map(level_name, found))
    if factor.levels is not None:
        codes, levels = source.values(factor), factor.levels
    numbers = np.asarray(values).dtype.kind in "biuf"
    stated = (factor.declared or {}).get("levels") is not None or getattr(values, "ordered", False)
    if family == ordinal.FAMILY.name and not (numbers or stated):
        raise ValueError(
            f"The response {label!r} holds {listing(levels)} in no stated order, and the "
            "alphabet's is not assumed. Make it a pd.Categorical(..., categories=[...], "
            "ordered=True), or write C(y, levels=[...]) in the formula, from lowest to highest."
        )
    if len(levels) < 2:
        raise ValueError(
            f"The response {label!r} is constant: it has one class, {levels[0]!r}. There is "
            "nothing to fit; check the response."
        )
    if len(levels) > max(min(MOST_CLASSES, len(codes) / 2), 3):
        raise ValueError(
            f"The response {label!r} has {len(levels):,} classes in {len(codes):,} rows, too many "
            "to give each its own intercept. Merge classes; or, if it is a measurement, fit its "
            "mean or a quantile."
        )
    label = factor.columns[0] if factor.declared is not None else label
    return {"y": codes.astype(float), "response": label, "outcome": Outcome(family, tuple(levels))}


def read_outcome(sources: Mapping[str, Source], family: str) -> dict[str, Any]:
    """Return the fields of a `Design` that the response gives."""
    return _survival(sources) if family == cox.FAMILY.name else _classes(sources["y"], family)
