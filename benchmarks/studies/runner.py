"""Running methods on simulated data sets: in parallel, with progress, and resumably."""

import json
import time
import warnings
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import joblib
import numpy as np
import pandas as pd
from rich.console import Console
from rich.progress import track
from threadpoolctl import threadpool_limits

from benchmarks.studies.scenarios import Cell, Data

RUNS = Path(__file__).parents[1] / "runs"
KEY = ["scenario", "n", "p", "seed", "replicate", "method"]

# A method returns named numbers or arrays: by convention "coef", and perhaps "lower" and "upper".
Method = Callable[[Data], Mapping[str, Any]]


@dataclass(frozen=True)
class Runner:
    """Keeps a line for each method and data set in ``folder``, and computes only missing lines.

    Lines are known by the method's name alone: after changing a method, delete its study's file.
    """

    replicates: int = 100
    seed: int = 0
    n_jobs: int = 1
    folder: Path = RUNS

    def run(self, study: str, cells: Sequence[Cell], methods: Mapping[str, Method]) -> pd.DataFrame:
        """Return a row for each method and data set.

        It holds `KEY`, what the method returned, the ``truth``, CPU ``seconds``, the ``warnings``
        given, and the ``error`` if the method failed. Failures are also reported on stderr.
        """
        path = self.folder / f"{study}.jsonl"
        rows = _read(path)
        # Replicates come first, so that an unfinished run has as many of each cell.
        sets = [(cell, self.seed, r) for r in range(self.replicates) for cell in cells]
        tasks = [
            joblib.delayed(_apply)(missing, cell, seed, r)
            for cell, seed, r in sets
            if (missing := {k: m for k, m in methods.items() if (*cell, seed, r, k) not in rows})
        ]
        console = Console(stderr=True)
        results = joblib.Parallel(self.n_jobs, return_as="generator")(tasks)
        with path.open("a") as file, threadpool_limits(1):
            for batch in track(results, study, len(tasks), console=console, disable=not tasks):
                file.writelines(json.dumps(row) + "\n" for row in batch)
                file.flush()
                rows.update({_key(row): row for row in batch})
        table = pd.DataFrame([rows[*cell, seed, r, k] for cell, seed, r in sets for k in methods])
        for _, row in table[table["error"].notna()].iterrows():
            console.print(f"Failed: {_key(row)}: {row['error']}", markup=False)
        return table


def _key(row: Any) -> tuple[Any, ...]:
    return tuple(row[name] for name in KEY)


def _read(path: Path) -> dict[tuple[Any, ...], dict[str, Any]]:
    """Load the finished lines, and cut off one that an interruption left unfinished."""
    path.parent.mkdir(parents=True, exist_ok=True)
    with path.open("a+b") as file:
        file.seek(0)
        finished = file.read().rpartition(b"\n")
        file.truncate(len(finished[0]) + len(finished[1]))
    return {_key(row): row for row in map(json.loads, finished[0].splitlines())}


def _apply(
    methods: Mapping[str, Method], cell: Cell, seed: int, replicate: int
) -> list[dict[str, Any]]:
    data, rows = cell.data(replicate, seed), []
    for name, method in methods.items():
        row = dict(zip(KEY, (*cell, seed, replicate, name), strict=True))
        start, error = time.process_time(), None
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            try:
                row |= {key: np.asarray(value).tolist() for key, value in method(data).items()}
            except (ValueError, ArithmeticError) as failure:
                error = f"{type(failure).__name__}: {failure}"
        row |= {
            "truth": data.truth.tolist(),
            "seconds": time.process_time() - start,
            "warnings": sorted({str(warning.message)[:80] for warning in caught}),
            "error": error,
        }
        rows.append(row)
    return rows
