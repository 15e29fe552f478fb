"""Adding rows to a model's data, and counting its units otherwise."""

from typing import Any

import numpy as np

from pymc_bel._moments.kernel import Data
from pymc_bel._utils.arrays import Array


def constant_rows(like: Data, rows: Array, repeats: Array) -> Data:
    """Return units whose moments are ``rows`` at any parameter, in the form of other data."""
    count, grouped = len(rows), like.groups.size > 0
    instruments, adapted = np.ascontiguousarray(rows.T), like.adapted
    if adapted is not None:
        falls = np.zeros((len(adapted.falls), count))
        adapted = adapted._replace(levels=np.ones(count), falls=falls)
    shared = like.regressors is like.instruments
    return like._replace(
        regressors=instruments if shared else np.zeros((len(like.regressors), count)),
        instruments=instruments,
        y=np.zeros(count),
        offset=np.zeros(count if like.offset.size else 0),
        counts=np.ones(count) if grouped else repeats,
        groups=np.arange(count if grouped else 0),
        group_counts=repeats if grouped else like.group_counts,
        mixing=np.outer([0.0, 1.0, 0.0], np.ones(count)),
        units=count,
        adapted=adapted,
    )


def with_mixing(data: Data) -> Data:
    """Spell out that residuals are taken as they are, so that `constant_rows` can be joined."""
    if data.mixing.size:
        return data
    return data._replace(mixing=np.outer([1.0, 0.0, 0.0], np.ones(data.counts.size)))


def regrouped(data: Data, groups: np.ndarray) -> Data:
    """Return the same rows in other groups, which are numbered from zero."""
    units = int(groups.max()) + 1
    return data._replace(groups=groups.astype(np.int64), group_counts=np.ones(units), units=units)


def counted(data: Data, factor: float) -> Data:
    """Count each unit ``factor`` times as often, which multiplies the log ratio by that."""
    if factor == 1:
        return data
    if data.groups.size:
        return data._replace(group_counts=factor * data.group_counts)
    return data._replace(counts=factor * data.counts)


def joined(top: Data, bottom: Data) -> Data:
    """Return two blocks as one."""

    def both(first: Any, second: Any, names: str) -> dict[str, Any]:
        pairs = {name: (getattr(first, name), getattr(second, name)) for name in names.split()}
        return {name: np.concatenate(pair, axis=-1) for name, pair in pairs.items()}

    fields = both(top, bottom, "instruments y offset counts group_counts mixing")
    shared = top.regressors is top.instruments
    fields |= {"regressors": fields["instruments"]} if shared else both(top, bottom, "regressors")
    if top.adapted is not None:
        fields["adapted"] = top.adapted._replace(
            **both(top.adapted, bottom.adapted, "levels falls")
        )
    groups = np.append(top.groups, top.units + bottom.groups)
    return top._replace(groups=groups, units=top.units + bottom.units, **fields)
