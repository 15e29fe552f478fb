"""From moments, groups and weights to the independent units that the likelihood counts."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.graph.traversal import graph_inputs
from pytensor.tensor import TensorVariable

from pymc_bel._model.space import INTERPRETED
from pymc_bel._tables.bare import bare_design
from pymc_bel._tables.input.levels import read_labels
from pymc_bel._tables.input.table import Table
from pymc_bel._tables.units import in_blocks
from pymc_bel._tensor.inputs import is_symbolic, known_value, shape_of
from pymc_bel._tensor.labels import UnmatchedLabels, labels_of, pair_by_label
from pymc_bel._tensor.ratio import as_weights, checked, with_rows_of
from pymc_bel._units.units import Units
from pymc_bel._utils.errors import warn
from pymc_bel._utils.frequencies import check_frequencies


def paired(G: TensorVariable, **vectors: Any) -> list[Any]:
    """Return the groups, weights or times in the order of the rows of ``G``."""
    try:
        return pair_by_label(labels_of(G), **vectors)[1]
    except UnmatchedLabels as error:
        warn(f"{error} They were paired by position.")
        return list(vectors.values())


def independent_units(
    G: TensorVariable, groups: Any, weights: Any
) -> tuple[TensorVariable, TensorVariable | None]:
    """Return a row for each unit and their frequencies, if any, given `paired` arguments."""
    counts = None if weights is None else _counts(weights, G)
    if groups is not None:
        return _sum_within_groups(G, groups, counts), None
    if counts is not None and (known := known_value(as_weights(weights, G))) is not None:
        check_frequencies(known, _data_behind(G, len(known)))
    return G, counts


def _counts(weights: Any, G: TensorVariable) -> TensorVariable:
    counts = as_weights(weights, G)
    if not is_symbolic(weights) or known_value(counts) is None:
        return counts
    message = "weights must be frequencies: whole numbers, zero or more. Set them again."
    return checked(counts, pt.all((counts >= 0) & pt.eq(counts, pt.floor(counts))), message)


def _data_behind(G: TensorVariable, rows: int) -> np.ndarray:
    values = [known_value(x) for x in graph_inputs([G]) if isinstance(x, TensorVariable)]
    tables = [x.reshape(rows, -1) for x in values if x is not None and x.shape[:1] == (rows,)]
    return np.hstack([np.zeros((rows, 1)), *tables])


def group_codes(groups: Any, rows: int | None) -> TensorVariable:
    """Return each row's group as a number from zero."""
    shape = shape_of(groups := pt.as_tensor(groups)) if is_symbolic(groups) else np.shape(groups)
    if shape != (rows,):
        raise ValueError(f"groups has shape {shape}; give a label for each of {rows} rows.")
    if is_symbolic(groups):
        message = (
            "groups in pm.Data must be whole numbers from zero, such as pd.factorize(labels)[0]."
        )
        whole = pt.all((groups >= 0) & pt.eq(groups, pt.floor(groups)))
        return checked(groups, whole, message).astype("int64")
    codes = read_labels("groups", list(groups))[0]
    if (codes < 0).any():
        raise ValueError(f"groups has no label in row {codes.argmin()}. Drop that row.")
    return pt.as_tensor(codes)


def _sum_within_groups(
    G: TensorVariable, groups: Any, counts: TensorVariable | None
) -> TensorVariable:
    codes = group_codes(groups, shape_of(G)[0])
    G = with_rows_of(G, codes, "groups")
    if counts is not None:
        G = with_rows_of(G, counts, "weights") * counts[:, None]
    labels, sizes = known_value(codes), 1 if counts is None else known_value(counts)
    if labels is None or sizes is None:  # Which groups have rows is known only when it runs.
        sums = pt.zeros((codes.max() + 1, G.shape[1]), dtype=G.dtype)[codes].inc(G)
        held = pt.zeros((codes.max() + 1,))[codes].inc(1.0 if counts is None else counts)
        return sums[pt.flatnonzero(held)]
    if not np.all(sizes):
        occurs = np.flatnonzero(sizes)
        G, labels = G[occurs], pd.factorize(labels[occurs])[0]
    return pt.zeros((labels.max() + 1, G.shape[1]), dtype=G.dtype)[labels].inc(G)


def fixed_units(
    rows: int, given: Mapping[str, Any], block_length: int | None
) -> tuple[Units, np.ndarray]:
    """Read `paired` keywords as a fit does. Return too the positions of the rows in use."""
    values = {
        role: x.eval(**INTERPRETED)
        if is_symbolic(x)
        else x.to_numpy()
        if isinstance(x, pd.Series)
        else x
        for role, x in given.items()
    }
    design, kept = bare_design(Table({}, pd.RangeIndex(rows)), values)
    return (design if block_length is None else in_blocks(design, block_length)).units, kept
