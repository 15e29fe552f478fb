"""Whether each cluster lies in one partition, found without bringing the labels together."""

import math
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.input.levels import spelling
from pymc_bel._tables.partitioned.passes import Partitions
from pymc_bel._utils.arrays import Array

AT_ONCE = 4_000_000  # Labels that a worker compares in one pass.


def check_whole(parts: Partitions, count: int, name: str) -> None:
    """Refuse clusters that span parts; ``count`` adds up the lengths of their ``group_labels``."""
    rounds = math.ceil(count / AT_ONCE)
    distinct = sum(
        parts.reduce(np.union1d, _turn, rounds, turn, finish=len) for turn in range(rounds)
    )
    if distinct < count:
        raise ValueError(
            f"Some clusters of groups={name!r} span several partitions: the {distinct:,} clusters "
            f"come in {count:,} pieces. Bring the rows of each together first, with "
            f"data.shuffle({name!r}) on a Dask DataFrame that has the labels as a column."
        )


def as_numbers(labels: Any) -> Array:
    """Return a number between 0 and 1 for each label, the same in any partition."""
    return _hashes(labels) / 2.0**64


def _turn(part: Any, rounds: int, turn: int) -> np.ndarray:
    hashes = _hashes(part.group_labels)
    return hashes[hashes % np.uint64(rounds) == turn]


def _hashes(labels: Any) -> np.ndarray:
    labels = np.asarray(labels)
    if labels.dtype.kind == "O":
        labels = np.asarray(pd.Index(labels, tupleize_cols=False).infer_objects())
    if labels.dtype.kind in "biu":
        hashes = pd.util.hash_array(labels.astype(np.int64))
    elif labels.dtype.kind == "f":  # A gap in one partition turns its whole numbers into floats.
        whole = (labels % 1 == 0) & (np.abs(labels) < 2**63)
        bits = np.where(whole, np.where(whole, labels, 0).astype(np.int64), 0)
        hashes = pd.util.hash_array(np.where(whole, bits, labels.astype(float).view(np.int64)))
    else:
        hashes = pd.util.hash_array(np.array([spelling(label) for label in labels], object))
    return hashes
