"""Pairing pandas objects with the rows of some moments by their labels."""

from typing import Any

import pandas as pd
from pytensor.graph.traversal import walk
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Join
from pytensor.tensor.elemwise import Elemwise

from pymc_bel._tensor.inputs import shape_of


class UnmatchedLabels(ValueError):
    """Two indexes of one length cannot be matched one to one."""


def pair_by_label(index: pd.Index | None = None, **given: Any) -> tuple[pd.Index | None, list[Any]]:
    """Put pandas objects in the order of ``index``, or else of the first of them.

    Return that order too. Whatever has no labels, or another length, stays as it is.
    """
    paired = []
    for name, value in given.items():
        if isinstance(value, pd.Series | pd.DataFrame):
            index = value.index if index is None else index
            if len(value) == len(index) and not value.index.equals(index):
                unique = index.is_unique and value.index.is_unique
                if not unique or ((order := value.index.get_indexer(index)) < 0).any():
                    raise UnmatchedLabels(
                        f"The index of {name} differs from that of the other data, so their rows "
                        "cannot be matched by label and may be mispaired. Give them the same "
                        f"index or, if the rows are already in order, pass {name}.to_numpy()."
                    )
                value = value.iloc[order]
        paired.append(value)
    return index, paired


def labelled(G: TensorVariable, index: pd.Index | None) -> TensorVariable:
    """Note the labels of the rows of ``G``, for `labels_of`."""
    G.tag.row_labels = index
    return G


def labels_of(G: TensorVariable) -> pd.Index | None:
    """Return the rows' labels, also if labelled moments were scaled or joined by columns."""

    def same_rows(x: TensorVariable) -> list[TensorVariable]:
        keeps = x.owner and isinstance(x.owner.op, Elemwise | Join)
        return x.owner.inputs if keeps and not hasattr(x.tag, "row_labels") else []

    found = [getattr(x.tag, "row_labels", None) for x in walk([G], same_rows)]
    indexes = [index for index in found if index is not None and len(index) == shape_of(G)[0]]
    return indexes[0] if indexes and all(indexes[0].equals(i) for i in indexes) else None
