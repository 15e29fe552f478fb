"""The default fit's error beside LassoCV's: on public tables with decoys, and for weak effects.

Run it as ``python -m benchmarks.real_tables.lasso_cv``.
"""

import warnings
from typing import Any

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.real_tables.__main__ import RESULTS
from benchmarks.real_tables.default_prior import RUN
from benchmarks.selection.common import averaged, peer, public_table, ratio
from benchmarks.selection.decoys import TABLES
from benchmarks.studies.accuracy import HARDER_CELLS

SPLITS, WEAK_SETS = 15, 100
ROWS = 80  # Of a sample that is filled up to half as many columns.


def _errors(X: np.ndarray, y: np.ndarray, size: int, seed: int) -> dict[str, float]:
    """Fit the first rows, and predict the rest."""
    fit = bel.fit_linear(X[:size], y[:size], random_seed=seed, **RUN)
    fits = {"ours": (fit.coef.to_numpy(), fit.intercept)}
    fits["theirs"] = peer("lasso_cv", X[:size], y[:size], seed)
    return {name: np.mean((y[size:] - X[size:] @ b - a) ** 2) for name, (b, a) in fits.items()}


def with_decoys(package: str, item: str, response: str, leave_out: str) -> list[dict[str, Any]]:
    """Add row-shuffled copies of the predictors: one of each, or as many as make p = n / 2."""
    table = public_table(package, item, leave_out)
    y = table.pop(response).to_numpy(float)
    real, rng = pd.get_dummies(table, drop_first=True).to_numpy(float), np.random.default_rng(0)
    most, rows = int(0.8 * len(y)), []
    shapes = {"decoys": (min(most, 1000), 2 * real.shape[1])}
    shapes["p = n / 2"] = min(most, ROWS), min(most, ROWS) // 2
    for design, (size, width) in shapes.items():
        errors = []
        for seed in range(SPLITS):
            copies = [rng.permutation(real) for _ in range(width // real.shape[1])]
            X, order = np.hstack([real, *copies])[:, :width], rng.permutation(len(y))
            errors.append(_errors(X[order], y[order], size, seed))
        both = pd.DataFrame(errors)
        value, se = ratio(both["ours"], both["theirs"])
        rows.append({"design": design, "table": item, "ratio": value, "se": se})
    return rows


def weak_effects() -> pd.DataFrame:
    """Return the coefficients' MSE times 1000, and their coverage."""
    rows = []
    for cell in (cell for cell in HARDER_CELLS if cell.scenario == "dense_weak"):
        for X, y, truth, seed in map(cell.data, range(WEAK_SETS)):
            found = {"lasso_cv": (peer("lasso_cv", X, y, seed)[0], np.nan)}
            for prior in (None, "spike_slab"):
                ends = bel.fit_linear(X, y, prior=prior, random_seed=seed, **RUN).summary()[1:]
                covered = (ends["lower"] <= truth) & (truth <= ends["upper"])
                found[prior or "default"] = ends["mean"], 100 * covered.mean()
            for method, (coef, coverage) in found.items():
                rows.append((cell.n, method, 1000 * np.mean((coef - truth) ** 2), coverage))
    table = pd.DataFrame(rows, columns=["n", "method", "mse_x1000", "coverage"])
    return averaged(table, ["method"], ["n"])


def main() -> None:
    with warnings.catch_warnings(action="ignore"):
        decoys = pd.DataFrame([row for table in TABLES for row in with_decoys(*table)])
        for name, table in {"decoys": decoys, "weak_effects": weak_effects()}.items():
            table.round(3).to_csv(RESULTS / f"default_prior_{name}.csv", index=False)
            print(table.round(3).to_string(index=False))
    print(decoys.groupby("design")["ratio"].agg(["mean", "sem", "max"]).round(3))


if __name__ == "__main__":
    main()
