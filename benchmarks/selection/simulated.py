"""The paper's cells, and harder designs: errors, F1, coverage and false signs."""

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import SHORT, UNREAD, averaged, f1, false_signs, peers
from benchmarks.studies.accuracy import HARDER_CELLS
from benchmarks.studies.scenarios import REGRESSION_CELLS, Cell, Data

LEVELS = (0.05, 0.1, 0.2)


def _methods(data: Data) -> Iterator[tuple[str, np.ndarray, dict[str, Any]]]:
    X, y, truth, seed = data
    default = bel.fit_linear(X, y, random_seed=seed, **UNREAD)
    yield "select()", default.select().coef.to_numpy(), {}
    fit = bel.fit_linear(X, y, prior="spike_slab", random_seed=seed, **SHORT)
    ends, real = fit.summary().loc[fit.coef.index], truth != 0
    covered = ((ends["lower"] <= truth) & (truth <= ends["upper"]))[real]
    average = {"coverage": 100 * covered.mean(), "f1": np.nan, "false_signs": np.nan}
    yield "spike_slab coef", fit.coef.to_numpy(), average
    yield "spike_slab select()", fit.select().coef.to_numpy(), {}
    for level in LEVELS:
        yield f"spike_slab select(fdr={level})", fit.select(fdr=level).coef.to_numpy(), {}
    for name, (coef, _) in peers(X, y, seed).items():
        yield name, coef, {}


def _scores(cells: Sequence[Cell], replicates: int) -> pd.DataFrame:
    rows = []
    for cell in cells:
        for data in map(cell.data, range(replicates)):
            for method, coef, extra in _methods(data):
                scores = {"mse_x1000": 1000 * np.mean((coef - data.truth) ** 2)}
                scores |= {"f1": f1(coef, data.truth), "false_signs": false_signs(coef, data.truth)}
                rows.append(cell._asdict() | {"method": method} | scores | extra)
    return pd.DataFrame(rows)


def paper(share: float) -> dict[str, pd.DataFrame]:
    rows = _scores(REGRESSION_CELLS, max(round(10 * share), 2))
    return {
        "paper": averaged(rows, ["method"], Cell._fields),
        "paper_scenarios": averaged(rows, ["scenario", "method"], ["n", "p"]),
    }


def harder(share: float) -> dict[str, pd.DataFrame]:
    rows = _scores(HARDER_CELLS, max(round(10 * share), 2))
    return {"harder": averaged(rows, ["scenario", "method"], ["n", "p"])}
