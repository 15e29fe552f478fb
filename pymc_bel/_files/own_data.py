"""The data that a user's function of the moments was given, in the form that it had."""

from collections.abc import Iterator, Mapping
from itertools import count
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bel._files.keys import Key
from pymc_bel._files.labels import labels_from_json, labels_to_json
from pymc_bel._tables.own import NOT_SAVED


def _write(value: Any, numbers: Iterator[int]) -> dict[str, Any]:
    def each(items: Any) -> list[dict[str, Any]]:
        return [_write(item, numbers) for item in items]

    if isinstance(value, pd.DataFrame):
        columns = each(column.array for _, column in value.items())
        return {"frame": columns, "axes": [labels_to_json(axis) for axis in value.axes]}
    if isinstance(value, pd.Series):
        return {"series": _write(value.to_frame(), numbers)}
    if isinstance(value, Mapping) and all(isinstance(key, str) for key in value):
        return {"dict": each(value.values()), "keys": list(value)}
    if isinstance(value, tuple) and not hasattr(value, "_fields"):
        return {"tuple": each(value)}
    if isinstance(value, pd.Categorical):
        levels = labels_to_json(value.categories)
        return {"codes": _write(value.codes, numbers), "levels": levels, "ordered": value.ordered}
    if isinstance(value, pd.api.extensions.ExtensionArray):
        plain = isinstance(value, pd.arrays.NumpyExtensionArray) and value.dtype.kind in "biuf"
        if plain:
            return _write(value.to_numpy(), numbers)
        return {"cast": _write(pd.Categorical(value), numbers), "dtype": str(value.dtype)}
    if type(value) is np.ndarray and value.dtype.kind in "biuf" and value.ndim:
        k = next(numbers)
        dims = [f"data_{k}_axis_{axis}" for axis in range(value.ndim)]
        return {"array": xr.DataArray(value, dims=dims, name=f"data_{k}")}
    if isinstance(value, bool | int | float | str):
        return {"value": value}
    raise TypeError


def _read(saved: Mapping[str, Any]) -> Any:
    if "frame" in saved:
        index, names = map(labels_from_json, saved["axes"])
        columns = (pd.Series(_read(column), index) for column in saved["frame"])
        return pd.DataFrame(dict(enumerate(columns)), index).set_axis(names, axis=1)
    if "series" in saved:
        return _read(saved["series"]).iloc[:, 0]
    if "dict" in saved:
        return dict(zip(saved["keys"], map(_read, saved["dict"]), strict=True))
    if "tuple" in saved:
        return tuple(map(_read, saved["tuple"]))
    if "codes" in saved:
        levels = labels_from_json(saved["levels"])
        return pd.Categorical.from_codes(_read(saved["codes"]), levels, saved["ordered"])
    if "cast" in saved:
        return pd.Series(_read(saved["cast"])).astype(object).astype(saved["dtype"]).array
    return np.array(saved["array"]) if "array" in saved else saved.get("value", NOT_SAVED)


def _write_if_plain(data: Any) -> dict[str, Any]:
    try:
        return _write(data, count())
    except TypeError:  # Another kind of object. `load` then asks for it.
        return {}


DATA = Key(_write_if_plain, _read)
