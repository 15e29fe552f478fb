"""Clocks, problems and other processes, for all parts of the speed benchmark."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np

from benchmarks.studies.scenarios import SCENARIOS

Row = dict[str, Any]


def seconds(work: Callable[[], Any]) -> float:
    """Return the median time of a call, over seven batches of a tenth of a second."""
    work()
    number = math.ceil(0.1 / (timeit.timeit(work, number=3) / 3))
    return float(np.median(timeit.repeat(work, number=number, repeat=7))) / number


def scenario_a(n: int, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return X, y and the true coefficients."""
    return SCENARIOS["A"].draw(np.random.default_rng(0), n, p)


def smallest_ess(draws: Any) -> float:
    """Return the least bulk ESS over the coordinates of (chain, draw, coordinate) draws."""
    return min(np.asarray(az.ess(x)).item() for x in np.moveaxis(np.asarray(draws), 2, 0))


def run_r(peer: str, matrix: np.ndarray, *extra: Any) -> list[float] | None:
    """Return the numbers that `peers.R` prints, or None if R or the peer is absent."""
    if shutil.which("Rscript") is None:
        return None
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "matrix")
        matrix.T.tofile(path)
        command = ["Rscript", Path(__file__).with_name("peers.R"), peer, path, len(matrix), *extra]
        output = subprocess.run(list(map(str, command)), stdout=subprocess.PIPE, check=True).stdout
    return None if output.strip() == b"absent" else [float(word) for word in output.split()]


def run_python(code: str, **environment: str) -> Any:
    """Run code in a new process, and return the JSON on its last line of output."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])
