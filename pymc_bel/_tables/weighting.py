"""The three things that a row's weight can mean: repeats, people stood for, or trials."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.record import Family
from pymc_bel._tables.input.table import listing, name_rows

if TYPE_CHECKING:
    from pymc_bel._tables.row_filter import Source

# By keyword: what the values must be, and the cure.
_RULES = {
    "weights": (
        "Weights count repeats of a row, so they must be whole numbers from 0 up",
        "Pass a survey's weights, or precision weights, as sampling_weights=.",
    ),
    "sampling_weights": ("sampling_weights cannot be negative", "Correct those rows."),
    "trials": (
        "trials must be whole numbers from 0 up",
        "Correct them; or give a fraction as the response, and pass these as sampling_weights=.",
    ),
}
ROLES = tuple(_RULES)


def read_weights(vectors: Mapping[str, "Source"], role: str) -> np.ndarray:
    """Return the checked values of one of the `ROLES`."""
    source = vectors[role]
    weights = source.numbers()
    bad = weights < 0
    if role != "sampling_weights":
        bad |= (weights != np.round(weights)) | (weights > 2.0**53)
    if bad.any():
        rule, cure = _RULES[role]
        raise ValueError(
            f"{rule}, but {source.columns[0]!r} has {listing(weights[bad][:3])} in "
            f"{name_rows(source.table.index[bad])}. {cure}"
        )
    if role == "trials" and "y" in vectors:
        _check_untried(vectors["y"], weights)
    return weights


def _check_untried(response: "Source", trials: np.ndarray) -> None:
    """Refuse successes in rows without trials, before those rows are dropped."""
    if trials.all() or response.factors[0].expression is not None:
        return
    values = pd.to_numeric(pd.Series(response.table[response.columns[0]]), errors="coerce")
    _check_successes(np.where(trials == 0, values.fillna(0).to_numpy(float), 0), trials, response)


def _check_successes(successes: np.ndarray, trials: np.ndarray, source: "Source") -> None:
    if (bad := (successes < 0) | (successes > trials) | (successes != np.round(successes))).any():
        raise ValueError(
            "With trials=, the response counts successes: a whole number from 0 to the row's "
            f"trials. It is {listing(successes[bad][:3])} in {name_rows(source.table.index[bad])}. "
            "Correct those rows; if the response is a share, multiply it by the trials and round."
        )


def scaling_weights(vectors: Mapping[str, "Source"], y: Any, family: Family) -> dict[str, Any]:
    """Return the fields of a `Design` that ``trials=`` and ``sampling_weights=`` give."""
    fields: dict[str, Any] = {}
    if "trials" in vectors:
        if family.binary or not family.proportion:
            raise ValueError(
                f'trials= needs family="binomial", not "{family.name}". For the exposure behind '
                "a count, pass its log as offset=."
            )
        trials = vectors["trials"].numbers()
        _check_successes(y, trials, vectors["y"])
        fields = {"y": y / trials, "weights": trials, "weighting": "trials"}
    if "sampling_weights" in vectors:
        weights = vectors["sampling_weights"].numbers()
        weights = weights / weights.max() * fields.get("weights", 1.0)
        fields |= {"weights": weights / weights.mean(), "weighting": "sampling"}
    return fields
