"""Telling Dask's collections from other containers, without importing Dask."""

from collections.abc import Mapping
from typing import Any


def is_on_dask(data: Any) -> bool:
    """Tell whether using ``data`` would make Dask compute it."""
    if isinstance(data, Mapping) and type(data) is dict:
        return any(map(is_on_dask, data.values()))
    graph = getattr(type(data), "__dask_graph__", None)
    return graph is not None and graph(data) is not None
