"""From estimates to errors, counts and their Monte Carlo standard errors."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from benchmarks.studies.runner import KEY

CELL = ["scenario", "n", "p"]


def score(rows: pd.DataFrame, column: str = "coef", method: str | None = None) -> pd.DataFrame:
    """Score the estimates in one column of a runner's rows, perhaps under a new method name.

    A failed row scores NaN, and `summarise` counts it. F1 is NaN if there is nothing to find.
    """
    records = []
    for row in rows.to_dict("records"):
        record = {name: row[name] for name in KEY} | {"method": method or row["method"]}
        if pd.isna(row["error"]):
            coef, truth = np.array(row[column]), np.array(row["truth"])
            kept, real = coef != 0, truth != 0
            found = np.sum(kept & real)
            record |= {
                "mse_x1000": 1000 * np.mean((coef - truth) ** 2),
                "true": found,
                "false": np.sum(kept & ~real),
                "f1": 200 * found / (kept.sum() + real.sum()) if real.any() else np.nan,
                "exact": 100 * np.array_equal(kept, real),
            }
        records.append(record)
    return pd.DataFrame(records)


def summarise(scores: pd.DataFrame, by: Sequence[str] = CELL) -> pd.DataFrame:
    """Average each method's scores within ``by``. Cells are strata for the standard errors."""
    measures, keys = scores.columns.drop(KEY), [*by, "method"]
    cells = scores.groupby([*CELL, "method"], sort=False)[measures]
    variances = (cells.sem() ** 2).groupby(keys, sort=False)
    errors = np.sqrt(variances.sum(min_count=1)).div(variances.size(), axis=0)
    table = cells.mean().groupby(keys, sort=False).mean().join(errors.add_suffix("_se"))
    table = table[[name for measure in measures for name in (measure, f"{measure}_se")]]
    failed = scores["mse_x1000"].isna().groupby([scores[key] for key in keys], sort=False)
    return table.assign(data_sets=failed.size(), failed=failed.sum()).reset_index()
