"""A design with no predictors: only the rows' units, for moments that come from elsewhere."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._tables.design import Design
from pymc_bel._tables.formula.encoder import Encoder
from pymc_bel._tables.input.table import Table, as_vector
from pymc_bel._tables.input.times import implied_times
from pymc_bel._tables.roles import as_they_stand, paired, spelt_out
from pymc_bel._tables.row_filter import MAIN, RowFilter, Source
from pymc_bel._tables.units import primary_units, read_units, with_units
from pymc_bel._tables.weighting import scaling_weights


def bare_design(
    table: Table, given: Mapping[str, Any], missing: str = "raise"
) -> tuple[Design, np.ndarray]:
    """Read ``groups``, ``weights`` and the like. Return too the positions of the rows in use."""
    tables = paired(table, spelt_out(given, len(table)))
    if given.get("block_length") is not None and "time" not in tables:
        tables["time"] = as_vector(table, implied_times(tables[MAIN].index), "time")[1]
    sources = {
        role: Source(part, [] if role == MAIN else as_they_stand(list(part.columns)))
        for role, part in tables.items()
    }
    known, rows = primary_units(sources), RowFilter(sources, missing)
    rows.report()
    used = sources[MAIN].table
    fields = {"weights": rows.weights} | read_units(sources)
    fields |= scaling_weights(sources, None, FAMILIES["mean"])
    design = without_predictors(used.index, dropped=rows.dropped, **fields)
    positions = np.arange(len(used)) if used.positions is None else used.positions
    return with_units(design, sources, known), positions


def without_predictors(rows: Any, dropped: int = 0, **fields: Any) -> Design:
    encoder = Encoder([], [], None, named=True, offset=False)
    return Design(
        np.empty((len(rows), 0)), None, (), (), None, False, rows, dropped, encoder, **fields
    )
