"""Run the studies on public tables, print their tables and store them."""

import argparse
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import joblib
import pandas as pd

from benchmarks.real_tables import instruments, intervals, populations, whole_tables

RESULTS = Path(__file__).parents[1] / "results"
WIDE = ("permeability_qsar", "pd_speech", "ames", "meats")  # Too slow for the LASSO's folds, too.


def _quietly(work: Callable[[Any], dict[str, Any]], item: Any) -> dict[str, Any]:
    with warnings.catch_warnings(action="ignore"):
        return work(item)


def main() -> None:
    parser = argparse.ArgumentParser("python -m benchmarks.real_tables", description=__doc__)
    parser.add_argument("--only", nargs="+", help="the studies to run; all by default")
    parser.add_argument("--samples", type=int, default=200, help="from each population")
    parser.add_argument("--n-jobs", type=int, default=1)
    options = parser.parse_args()
    listed = whole_tables.listed("tables.csv") + whole_tables.listed("more_tables.csv")
    linear = [entry for entry in listed if entry.family == "gaussian" and entry.item not in WIDE]
    measure = partial(intervals.measure, samples=options.samples)
    studies: dict[str, tuple[Callable[[Any], dict[str, Any]], list[Any]]] = {
        "intervals": (measure, populations.REPORTED_ON + populations.CLUSTERS_REPORTED_ON),
        "chosen_on": (measure, populations.CHOSEN_ON + populations.CLUSTERS_CHOSEN_ON),
        "held_out": (whole_tables.held_out, linear),
        "as_they_come": (whole_tables.default_fit, listed),
        "instruments": (instruments.measure, instruments.STUDIES),
    }
    for name in options.only or studies:
        work, items = studies[name]
        rows = joblib.Parallel(options.n_jobs)(joblib.delayed(_quietly)(work, x) for x in items)
        table = pd.DataFrame(rows).round(3)
        table.to_csv(RESULTS / f"real_tables_{name}.csv", index=False)
        print(f"\n{name}\n{table.to_string(index=False, max_colwidth=60)}", flush=True)


if __name__ == "__main__":
    main()
