"""Clocks, problems and other processes, for all parts of the speed benchmark."""

import json
import math
import os
import shutil
import subprocess
import sys
import tempfile
import textwrap
import time
import timeit
from collections.abc import Callable
from pathlib import Path
from typing import Any

import arviz as az
import numpy as np

from benchmarks.studies.scenarios import SCENARIOS

Row = dict[str, Any]

ROOT = Path(__file__).parents[2]


def timed(
    work: Callable[..., Any],
    *inputs: Any,
    clock: Callable[[], float] = time.process_time,
    **options: Any,
) -> tuple[float, Any]:
    """Return the time of one call, by default that of the processors, and its result."""
    began = clock()
    result = work(*inputs, **options)
    return clock() - began, result


def seconds(work: Callable[[], Any]) -> float:
    """Return the median processor time of a call, over seven batches of a twentieth of a second."""
    work()
    timer = timeit.Timer(work, timer=time.process_time)
    number = math.ceil(0.05 / max(timer.timeit(3) / 3, 1e-6))
    return float(np.median(timer.repeat(7, number))) / number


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


def r_software() -> str:
    """Name R and its BLAS. The reference BLAS makes the R peers several times slower."""
    if shutil.which("Rscript") is None:
        return "absent"
    code = 'cat(format(getRversion()), basename(dirname(extSoftVersion()[["BLAS"]])))'
    return subprocess.check_output(["Rscript", "-e", code], text=True)


def run_python(code: str, **environment: str) -> Any:
    """Run code in a new process, and return the JSON on its last line of output."""
    command = [sys.executable, "-c", textwrap.dedent(code)]
    done = subprocess.run(command, env=os.environ | environment, stdout=subprocess.PIPE, check=True)
    return json.loads(done.stdout.splitlines()[-1])
