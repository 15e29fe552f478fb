"""The mean response on new rows, with intervals for it or for a new observation."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._results.absorbed_variance import absorbed_leverages, error_draws
from pymc_bel._results.lazy_prediction import predict_on_dask
from pymc_bel._results.new_errors import Reach, fitted
from pymc_bel._tables import Design
from pymc_bel._tables.input.lazy import is_dask_array, is_dask_frame
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import interval

CHUNK = 500_000  # Rows times draws held at a time.
COLUMNS = ["mean", "lower", "upper"]


def predict(
    design: Design,
    family: str,
    draws: Array,
    new: Any,
    prob: float,
    offset: Any,
    context: Mapping[str, Any] | None,
    reach: Reach | None = None,
) -> pd.DataFrame:
    """Summarise the inverse link of the linear predictor over pooled draws.

    With ``reach``, the interval is for a new observation.
    """
    if not FAMILIES[family].regression:
        raise TypeError("A fit of the mean has no predictors. Its estimates are in .coef.")
    check_between("prob", prob, 0, 1)
    errors = None if design.absorbed is None else error_draws(design, draws)
    lazy = is_dask_frame(new) or (is_dask_array(new) and isinstance(design, Rowless))
    light = design.take(np.arange(0)) if lazy else design
    work = partial(_in_memory, light, family, draws, prob, context, reach, errors)
    return predict_on_dask(work, new, offset) if lazy else work(new, offset)


def _in_memory(
    design: Design,
    family: str,
    draws: Array,
    prob: float,
    context: Mapping[str, Any] | None,
    reach: Reach | None,
    errors: Array | None,
    new: Any,
    offset: Any,
) -> pd.DataFrame:
    X, shift, index = design.encode(new, offset, context)
    taken = np.zeros(len(X)) if errors is None else absorbed_leverages(design, new)
    if reach is not None:
        mean = fitted(X, shift, draws.mean(axis=0), design.intercept)
        ends = mean + reach.around(X, design.intercept, taken)
        return pd.DataFrame(np.vstack([mean, ends]).T, index=index, columns=COLUMNS)
    response = FAMILIES[family].inverse_link
    table = np.empty((3, len(X)))
    step = max(1, CHUNK // len(draws))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        eta = X[rows] @ draws[:, int(design.intercept) :].T
        if design.intercept:
            eta += draws[:, 0]
        if shift is not None:
            eta += shift[rows, None]
        if errors is not None:
            eta += np.outer(np.sqrt(taken[rows]), errors)
        values = response(eta)
        values.sort(axis=1)  # Quicker than the partial sorts that a quantile would make.
        table[0, rows], table[1:, rows] = values.mean(axis=1), interval(values, prob, axis=1)
    return pd.DataFrame(table.T, index=index, columns=COLUMNS)
