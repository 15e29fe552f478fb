"""Predictions of new rows: classes' probabilities, hazard ratios and survival curves."""

from collections.abc import Iterable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.outcomes import cox
from pymc_bel._results.new_errors import Reach
from pymc_bel._results.outcomes.classes import CHUNK, Probabilities
from pymc_bel._results.outcomes.survival import cumulative_hazards, strata_of
from pymc_bel._results.prediction import COLUMNS, predict, used_terms
from pymc_bel._tables import Design
from pymc_bel._tables.input.lazy import check_computed
from pymc_bel._tables.outcomes.layout import by_predictor
from pymc_bel._utils.arguments import as_floats, check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.statistics import interval

NO_TIMES = 'times= is for the survival curves of family="cox". Leave it out.'


def _table(
    chunks: Iterable[Array], prob: float, rows: pd.Index, inner: pd.Index | None
) -> pd.DataFrame:
    """Summarise draws, which lie along the last axis, of each row or each of its parts."""
    parts = [np.empty((0, 3))]
    for values in chunks:
        values = np.sort(values.reshape(-1, values.shape[-1]), axis=1)
        parts.append(np.column_stack([values.mean(axis=1), *interval(values, prob, axis=1)]))
    if inner is not None:
        outer = rows.repeat(len(inner))
        levels = [outer.get_level_values(j) for j in range(outer.nlevels)]
        rows = pd.MultiIndex.from_arrays([*levels, inner[np.arange(len(outer)) % len(inner)]])
    return pd.DataFrame(np.vstack(parts), rows, COLUMNS)


def predict_any(
    design: Design,
    family: str,
    draws: Array,
    new: Any,
    prob: float,
    offset: Any,
    context: Mapping[str, Any] | None,
    reach: Reach | None = None,
    *,
    times: Any = None,
    sparse: bool = False,
) -> pd.DataFrame:
    """Predict an outcome here, and leave any other response to `predict`."""
    if times is not None and family != cox.FAMILY.name:
        raise ValueError(NO_TIMES)
    if (outcome := design.outcome) is None:
        return predict(design, family, draws, new, prob, offset, context, reach, sparse=sparse)
    check_between("prob", prob, 0, 1)
    check_computed(new, "The new data")
    chances = Probabilities(design, draws) if outcome.spells is None else None
    used = draws.any(axis=0) if chances is None else chances.slopes[1:].any(axis=(1, 2))
    light, columns = by_predictor(design), np.ones(used.size, bool)
    if sparse:
        light, columns = used_terms(light, used)
    X, shift, index = light.encode(new, offset, context)
    shift = np.zeros(len(X)) if shift is None else shift
    if chances is not None:
        X, slopes = np.column_stack([np.ones(len(X)), X]), chances.slopes[np.append(True, columns)]
        values = (chances(X[x], shift[x], slopes).swapaxes(1, 2) for x in chances.chunks(len(X)))
        return _table(values, prob, index, pd.Index(outcome.levels, name=design.response))
    centre = np.average(design.X, axis=0, weights=design.weights)
    X, slopes = X - centre[columns], draws[:, columns].T
    if times is None:
        level = 0.0 if design.offset is None else np.average(design.offset, weights=design.weights)
        chunks = _chunks(len(X), len(draws))
        return _table(
            (np.exp(X[x] @ slopes + shift[x, None] - level) for x in chunks), prob, index, None
        )
    times = np.atleast_1d(as_floats(times, "times"))
    if times.ndim != 1 or not times.size or not np.isfinite(times).all():
        raise ValueError("times must be one or more finite numbers, in the units of the response.")
    strata = np.broadcast_to(strata_of(design, new), len(X))
    hazards = cumulative_hazards(design, centre, draws, times, strata)
    if any(np.isnan(each).any() for each in hazards.values()):
        warn("Some times lie beyond the last follow-up, where a curve is unknown. They have NaN.")

    def survival(rows: slice) -> Array:
        risks = np.exp(X[rows] @ slopes + shift[rows, None])
        return np.exp(-np.array([hazards[k] for k in strata[rows]]) * risks[:, None])

    curves = map(survival, _chunks(len(X), len(draws) * times.size))
    return _table(curves, prob, index, pd.Index(times, name="time"))


def _chunks(rows: int, width: int) -> list[slice]:
    step = max(CHUNK // width, 1)
    return [slice(start, start + step) for start in range(0, rows, step)]
