"""Rows and clusters that a combination of columns singles out."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from pymc_bel._tables.columns.span import Span
from pymc_bel._tables.design import Design
from pymc_bel._tables.faults.fault import Fault
from pymc_bel._tables.input.table import listing, name_rows


def isolated(design: Design, span: Span, names: Sequence[str]) -> Iterator[Fault]:
    found = span.isolated(_copies(design) if design.groups is None else design.groups)
    if found is None:
        return
    rows, columns = found
    if design.groups is not None and design.group_labels is not None:
        label = listing([design.group_labels[design.groups[rows[0]]]])
        where, unit = f"a single cluster, {label}", "cluster"
    else:
        where = "a single row" if len(rows) == 1 else "copies of a single row"
        where, unit = f"{where} ({name_rows(design.rows[rows])})", "row"
    what = listing(names[j] for j in columns)
    what = f"Column {what}" if len(columns) == 1 else f"A combination of {what}"
    yield Fault(
        f"{what} picks out {where}, as a level seen only there or an extreme outlier does. "
        f"Empirical likelihood pins that {unit}'s residual to zero, which gives a falsely exact "
        f'interval. Use likelihood="blended"; or merge the level, or leave out the {unit}.',
        rows=rows,
    )


def partly_perfect(design: Design, span: Span) -> Iterator[Fault]:
    exact = span.exact_rows()
    if exact.any() and (found := span.isolated(np.where(exact, 0, np.arange(1, span.n + 1)))):
        rows, columns = found
        yield Fault(
            f"The fit is perfect in the rows that {listing(design.names[j] for j in columns)} "
            f"pick out ({name_rows(design.rows[rows])}). Empirical likelihood pins their residuals "
            'to zero, which gives a falsely exact interval. Use likelihood="blended", or leave out '
            "those rows or columns.",
            rows=rows,
        )


def _copies(design: Design) -> np.ndarray:
    """Number the rows so that identical ones, whose residuals are always equal, share a number."""
    key = np.zeros(len(design.X))
    for array in (design.X, design.y, design.offset, design.instruments):
        if array is not None:
            array = array.reshape(len(key), -1)
            low, high = array.min(axis=0) / 2, array.max(axis=0) / 2
            # Any mixture with unrelated weights tells different rows apart.
            key *= np.pi / 4
            mix = np.exp(np.sin(np.arange(1, array.shape[1] + 1)))
            spread = np.where(high > low, high - low, 1.0)
            for start in range(0, len(key), 2048):
                block = (array[start : start + 2048] - (low + high)) / spread
                key[start : start + 2048] += (block * mix).sum(axis=1)
    return pd.factorize(key)[0]
