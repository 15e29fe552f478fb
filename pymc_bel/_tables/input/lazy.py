"""Telling Dask's collections from other containers, without importing Dask."""

from numbers import Integral
from typing import Any

from pymc_bel._tables.input.limits import MAX_CELLS
from pymc_bel._utils.errors import warn


def is_dask_frame(data: Any) -> bool:
    """Tell whether this is a Dask DataFrame or Series."""
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "to_dask_array")


def is_dask_array(data: Any) -> bool:
    return hasattr(type(data), "__dask_graph__") and hasattr(type(data), "numblocks")


def is_on_dask(data: Any) -> bool:
    return is_dask_frame(data) or is_dask_array(data)


def check_computed(data: Any, role: str) -> None:
    """Speak before Dask computes something into memory; refuse unless it is known to be small."""
    graph = getattr(type(data), "__dask_graph__", None)
    if graph is None or not (is_on_dask(data) or graph(data) is not None):
        return
    advice = (
        "Only bel.fit and bel.fit_linear, given a Dask DataFrame or array as their table, leave "
        "the rows where they are. If it fits in memory, call .compute() on it first."
    )
    size = None if is_dask_frame(data) else getattr(data, "size", None)
    if not (isinstance(size, Integral) and int(size) <= MAX_CELLS):
        raise TypeError(f"{role} is a lazy Dask collection, which cannot be used here. {advice}")
    warn(f"{role} is held by Dask, and is computed into memory here. {advice}")
