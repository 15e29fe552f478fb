"""Run a study: ``python -m benchmarks.designs {survey,series,absorbed,two_way}``."""

import argparse
import importlib
import warnings
from pathlib import Path

import pymc_bel as bel

parser = argparse.ArgumentParser(description=__doc__)
parser.add_argument("study", choices=["survey", "series", "absorbed", "two_way"])
parser.add_argument("--repeats", type=int, default=400)
parser.add_argument("--seed", type=int, default=0)
arguments = parser.parse_args()
warnings.simplefilter("ignore", bel.BELWarning)
study = importlib.import_module(f"benchmarks.designs.{arguments.study}")
for name, table in study.run(arguments.repeats, arguments.seed).items():
    print(table.round(3).to_string(index=False), end="\n\n")
    table.round(4).to_csv(Path(__file__).parents[1] / f"results/designs_{name}.csv", index=False)
