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
from benchmarks.speed import sampling, scaling, solving
from benchmarks.speed.figure import draw

ROOT = Path(__file__).parents[2]
RESULTS = ROOT / "benchmarks/results/speed.json"


def main() -> None:
    parts = {
        "solve": solving.measure,
        "sampling": sampling.measure,
        "wage": lambda: scaling.wage(arguments.wage),
        "rows": scaling.rows,
        "first-fit": scaling.first_fit,
        "two-cores": scaling.two_cores,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=parts, default=list(parts))
    parser.add_argument("--wage", type=Path, help="the wage data as CSV; skipped without it")
    arguments = parser.parse_args()
    logging.getLogger("pymc").setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", "There are only", bel.BELWarning)
    warnings.filterwarnings("ignore", "DescStatMV", FutureWarning)

    results = json.loads(RESULTS.read_text()) if RESULTS.exists() else {}
    results["software"] = {name: version(name) for name in ("pymc", "pytensor", "numba", "numpy")}
    results["software"]["python"] = platform.python_version()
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
