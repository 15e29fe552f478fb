"""Predictions for rows that Dask holds."""

from collections.abc import Callable
from functools import partial
from typing import Any

import pandas as pd

from pymc_bel._tables.input.lazy import is_dask_array


def predict_on_dask(predict: Callable[[Any, Any], pd.DataFrame], new: Any, offset: Any) -> Any:
    """Return a lazy Dask DataFrame of ``predict(partition, offset)``."""
    import dask.dataframe as dd

    if not (offset is None or isinstance(offset, str)):
        raise TypeError("With new data on Dask, offset must be the name of one of its columns.")
    unnamed = is_dask_array(new)
    frame = dd.from_dask_array(new) if unnamed else new
    work = partial(_predict, predict, offset, unnamed)
    return frame.map_partitions(work, meta=work(frame._meta))  # Absent columns show at once.


def _predict(predict: Callable[..., pd.DataFrame], offset: Any, unnamed: bool, rows: Any) -> Any:
    return predict(rows.to_numpy() if unnamed else rows, offset).set_axis(rows.index)
