"""The mean response on new rows, with credible intervals."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._equations.families.table import FAMILIES
from pymc_bel._fitting.distributed.prediction import predict_on_dask
from pymc_bel._tables import Design
from pymc_bel._tables.input.lazy import is_dask_array, is_dask_frame
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import interval

BLOCK = 500_000  # Rows times draws held at a time.


def predict(
    design: Design,
    family: str,
    draws: Array,
    new: Any,
    prob: float,
    offset: Any,
    context: Mapping[str, Any] | None,
) -> pd.DataFrame:
    """Summarise the inverse link of the linear predictor over pooled draws."""
    if not FAMILIES[family].regression:
        raise TypeError("A fit of the mean has no predictors. Its estimates are in .coef.")
    check_between("prob", prob, 0, 1)
    if is_dask_frame(new) or (is_dask_array(new) and isinstance(design, Rowless)):
        light = design.take(np.arange(0))

        def on_partition(rows: Any, offset: Any) -> pd.DataFrame:
            return predict(light, family, draws, rows, prob, offset, context)

        return predict_on_dask(on_partition, new, offset)
    X, shift, index = design.encode(new, offset, context)
    response = FAMILIES[family].inverse_link
    table = np.empty((3, len(X)))
    step = max(1, BLOCK // len(draws))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        eta = X[rows] @ draws[:, int(design.intercept) :].T
        if design.intercept:
            eta += draws[:, 0]
        if shift is not None:
            eta += shift[rows, None]
        values = response(eta)
        values.sort(axis=1)  # Quicker than the partial sorts that a quantile would make.
        table[0, rows], table[1:, rows] = values.mean(axis=1), interval(values, prob, axis=1)
    return pd.DataFrame(table.T, index=index, columns=["mean", "lower", "upper"])
