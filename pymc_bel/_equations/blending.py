"""Turning a model's data into those whose plain empirical likelihood is the blended one."""

from typing import Any

import numpy as np

from pymc_bel._equations.anchor import Anchor
from pymc_bel._equations.compiled import Data
from pymc_bel._equations.families import gaussian
from pymc_bel._equations.families.record import Family
from pymc_bel._equations.scatter import Scatter
from pymc_bel._solver.blended import normal_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over

# A smaller share of the curved residual changes little, and a line is quicker to sample.
LEAST_CURVED = 0.1
WORST_CONDITION = 300.0  # Of the instruments, beyond which they are made orthonormal.


def _padded(array: Array, count: int, value: float = 0.0) -> Array:
    return np.concatenate([array, np.full((*array.shape[:-1], count), value)], axis=-1)


def blended_data(data: Data, family: Family, anchor: Anchor | None, scatter: Scatter) -> Data:
    """Scale each row by its trust, and append the rows of the normal part.

    A bounded residual would let the log ratio level off. So it is mixed with its line through the
    anchor, and keeps the share of the row that is trusted least.
    """
    made_up, repeats = normal_rows(scatter.root)
    count, grouped = len(made_up), data.groups.size > 0
    trust = scatter.trust[data.groups] if grouped else scatter.trust
    instruments = np.hstack([data.instruments, made_up.T])
    shared = data.regressors is data.instruments
    regressors = instruments if shared else _padded(data.regressors, count)
    mixing = np.zeros((3, instruments.shape[1]))
    mixing[0, :-count], mixing[1, -count:] = trust, 1.0
    if anchor is None:  # A mean's rows are the instruments less the first mixing factor times it.
        instruments[:, :-count] *= trust
    elif not family.least_squares:
        curved = trust.min() if trust.min() >= LEAST_CURVED else 0.0
        eta = anchor.theta @ data.regressors + (data.offset if data.offset.size else 0.0)
        line = [anchor.residuals + anchor.slopes * eta, -anchor.slopes]
        mixing[:, :-count] = trust * np.vstack([np.full(eta.size, curved), *line])
        mixing[1:, :-count] *= 1 - curved
        data = data if curved else data._replace(family=gaussian.CODE, smooth=True)
    if (adapted := data.adapted) is not None:
        levels, falls = _padded(trust * adapted.levels, count, 1.0), trust * adapted.falls
        adapted = adapted._replace(levels=levels, falls=_padded(falls, count))
    elif anchor is not None:
        root = scatter.root
        if np.linalg.cond(root / np.linalg.norm(root, axis=0)) > WORST_CONDITION:
            instruments = np.ascontiguousarray(over(instruments.T, root).T)
    units: dict[str, Any]
    if grouped:
        units = {
            "groups": np.append(data.groups, data.units + np.arange(count)),
            "counts": _padded(data.counts, count, 1.0),
            "group_counts": np.append(1 / scatter.trust, repeats),
        }
    else:
        units = {"counts": np.append(data.counts / trust, repeats)}
    return data._replace(
        regressors=regressors,
        instruments=instruments,
        y=_padded(data.y, count),
        offset=_padded(data.offset, count) if data.offset.size else data.offset,
        units=data.units + count,
        mixing=mixing,
        adapted=adapted,
        **units,
    )
