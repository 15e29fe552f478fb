"""The overlapping blocks of a time series in a model block."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.space import MomentFunction
from pymc_bel._model.units import independent_units
from pymc_bel._solver.rows import write_out
from pymc_bel._tensor.inputs import is_symbolic, shape_of
from pymc_bel._tensor.ratio import counted_rows
from pymc_bel._units.series import (
    check_length,
    choose_length,
    is_automatic,
    read_periods,
)


def _periods(G: TensorVariable, time: Any) -> np.ndarray:
    rows = shape_of(G)[0]
    assert rows is not None
    if time is None:
        return np.arange(rows)
    if is_symbolic(time) or np.shape(time) != (rows,):
        raise ValueError(
            f"time must be an array or a Series with a value for each of the {rows} rows. It "
            "cannot be held in pm.Data, since the blocks are fixed when the model is built."
        )
    return read_periods(time, "time")


def blocks_of(
    model: pm.Model, G: TensorVariable, time: Any, length: Any, weights: Any, blended: bool
) -> tuple[np.ndarray, int]:
    """Return each row's period, and the number of periods in a block."""
    periods = _periods(G, time)
    check_length(length, int(periods.max()) + 1)
    if is_automatic(length):
        order = np.argsort(periods, kind="stable")  # Groups are numbered as they appear.
        weights = (
            weights
            if weights is None
            else pt.as_tensor(weights if is_symbolic(weights) else np.asarray(weights))[order]
        )
        pair = counted_rows(*independent_units(G[order], periods[order], weights), "el")
        start = model.initial_point(random_seed=0)
        if (site := find_site(model, [pair], start)) is None:
            raise ValueError(NO_FEASIBLE_POINT)
        space = space_behind(model, [G], start)
        moments = MomentFunction(space, [model.replace_rvs_by_values(pair)]).at(site.point)
        length = choose_length(write_out(moments(site.estimate.mean)[0]).T, blended)
    return periods, int(length)


def block_sums(
    G: TensorVariable, blocks: list[np.ndarray], weights: Any
) -> tuple[TensorVariable, TensorVariable]:
    """Return a row for each block, and counts that make up for the blocks' overlap."""
    sums = pt.concatenate([independent_units(G, each, weights)[0] for each in blocks])
    rows, counts = counted_rows(sums, None, "el")
    return rows, counts / len(blocks)
