"""Run the speed benchmark, print its tables, and store them with a plot. Run it alone."""

import argparse
import json
import logging
import os
import platform
import warnings
from importlib.metadata import version
from pathlib import Path

# Set before NumPy loads; R inherits them.
os.environ.update(OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1", MKL_NUM_THREADS="1")

import pandas as pd

import pymc_bel as bel
from benchmarks.speed import partitioned, sampling, scaling, solving, waiting
from benchmarks.speed.figure import draw
from benchmarks.speed.tools import ROOT, r_software

RESULTS = ROOT / "benchmarks/results/speed.json"


def main() -> None:
    parts = {
        "solve": solving.measure,
        "sampling": sampling.measure,
        "variational": sampling.variational,
        "wage": lambda: scaling.wage(arguments.wage),
        "rows": scaling.rows,
        "columns": scaling.columns,
        "diamonds": lambda: scaling.diamonds(short=arguments.short),
        "dask": partitioned.measure,
        "first-fit": waiting.first_fit,
        "first-block": waiting.first_block,
        "two-cores": waiting.two_cores,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--wage", type=Path, help="the wage data as CSV; skipped without it")
    parser.add_argument("--short", action="store_true", help="compare diamonds on one chain")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "There are only", bel.BELWarning)
    warnings.filterwarnings("ignore", "DescStatMV", FutureWarning)

    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    results["software"] = {name: version(name) for name in ("pymc", "pytensor", "numba", "numpy")}
    results["software"] |= {"python": platform.python_version(), "R": r_software()}
    for name in arguments.only:
        print(f"\n{name}", flush=True)
        if rows := list(parts[name]()):
            results[name] = rows
        table = pd.DataFrame(rows).map(
            lambda x: f"{x:.4g}" if isinstance(x, float) else x or "absent"
        )
        print(table.replace("nan", "absent").to_string(index=False) if rows else "absent")
        RESULTS.write_text(json.dumps(results, indent=1) + "\n")
    if {"solve", "sampling"} <= results.keys():
        draw(results, ROOT / "docs/figures/speed.png")


if __name__ == "__main__":
    main()
