"""Row and cluster labels in JSON. Those that JSON has no type for come back as text."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd


def labels_to_json(index: pd.Index) -> dict[str, Any]:
    """Describe an index with lists, text and numbers only."""
    if isinstance(index, pd.MultiIndex):
        return {"levels": [labels_to_json(index.get_level_values(i)) for i in range(index.nlevels)]}
    saved = {"name": _plain(index.name)}
    if isinstance(index, pd.RangeIndex):
        return saved | {"range": [index.start, index.stop, index.step]}
    if isinstance(index, pd.DatetimeIndex):
        zone = None if index.tz is None else str(index.tz)
        return saved | {"dates": index.asi8.tolist(), "unit": index.unit, "zone": zone}
    values = index.tolist()
    return saved | {"values": values if index.dtype == np.int64 else list(map(_plain, values))}


def labels_from_json(saved: Mapping[str, Any]) -> pd.Index:
    """Undo `labels_to_json`."""
    if "levels" in saved:
        return pd.MultiIndex.from_arrays([labels_from_json(level) for level in saved["levels"]])
    if "range" in saved:
        return pd.RangeIndex(*saved["range"], name=saved["name"])
    if "dates" not in saved:
        return pd.Index(saved["values"], name=saved["name"])
    dates = np.array(saved["dates"], dtype=np.int64).view(f"datetime64[{saved['unit']}]")
    index = pd.DatetimeIndex(dates, name=saved["name"])
    if saved["zone"] is None:
        return index
    index = index.tz_localize("UTC")
    try:  # pandas would open any file named after "dateutil/"
        return index if saved["zone"].startswith("dateutil") else index.tz_convert(saved["zone"])
    except (KeyError, ValueError, OSError):  # a zone unknown here; the instants are still right
        return index


def _plain(label: Any) -> Any:
    label = label.item() if isinstance(label, np.number | np.bool_) else label
    return label if isinstance(label, str | int | float | None) else str(label)
