"""A user's own moments on each partition of a Dask DataFrame."""

from collections.abc import Callable
from operator import attrgetter
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.call import Call
from pymc_bel._moments.function import Function
from pymc_bel._moments.parameters import Parameters
from pymc_bel._tables.bare import without_predictors
from pymc_bel._tables.from_function import check_start, with_own
from pymc_bel._tables.own import Own
from pymc_bel._tables.partitioned.frames import Frame, frames
from pymc_bel._tables.partitioned.passes import Partitions, Runner
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array


def _function(
    frame: Frame, function: Callable[..., Any], parameters: Parameters, start: Array
) -> Function:
    call, G = Call.first(function, parameters, frame.data, len(frame.data), start, whole=False)
    check_start(G, frame.data.index, droppable=False)
    units = Units(() if frame.groups is None else (frame.groups,), frame.weights)
    return Own.whole(call, start, G.shape).function(units, [])


def _same(left: int, right: int) -> int:
    if left != right:
        raise ValueError(
            f"The function returns {left} moments for one partition and {right} for another. Give "
            "a factor's levels in advance, so that no column depends on the rows at hand."
        )
    return left


def functions_on_dask(
    runner: Runner,
    function: Callable[..., Any],
    parameters: Parameters,
    start: Array,
    data: Any,
    *,
    missing: str,
    groups: Any,
    weights: Any,
    **absent: None,
) -> tuple[Rowless, Partitions]:
    if missing != "raise":
        raise ValueError("On Dask, leave missing= out, and drop rows first with data.dropna().")
    parts, extent = frames(runner, data, groups=groups, weights=weights)
    functions = parts.map(_function, function, parameters, start)
    columns = np.arange(functions.reduce(_same, attrgetter("shape.constraints")))
    fields: dict[str, Any] = {"weights": None if weights is None else np.empty(0)}
    if groups is not None:
        fields |= {"groups": columns[:0], "group_labels": pd.RangeIndex(0)}
    own = Own(parameters, start, np.arange(start.size), columns[:0], columns)
    design = with_own(without_predictors(pd.RangeIndex(0), **fields), own)
    return Rowless(**vars(design), extent=extent), functions
