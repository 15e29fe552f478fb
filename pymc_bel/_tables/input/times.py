"""The times of rows that came without any."""

import numpy as np
import pandas as pd

_TIMES = ("datetime64", "datetime", "date", "period", "timedelta64")
_ISO_DATE = r"\d{4}-\d\d(-\d\d([T ]\d.*)?)?"


def implied_times(index: pd.Index) -> pd.Index:
    """Return the dates by which rows are labelled; if there are none, the rows' positions."""
    levels = [index.get_level_values(level) for level in range(index.nlevels)]
    dated = [level for level in levels if _holds_times(level)]
    if len(dated) > 1:
        raise ValueError("Several levels of the index hold dates. Pass one of them as time=.")
    return dated[0] if dated else pd.RangeIndex(len(index))


def _holds_times(labels: pd.Index) -> bool:
    if labels.inferred_type == "string":
        return bool(np.all(labels.str.fullmatch(_ISO_DATE)))
    return labels.inferred_type in _TIMES
