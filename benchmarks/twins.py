"""Time each kernel that has a more general twin beside that twin. Run it alone."""

import time
from collections.abc import Callable

import numba
import numpy as np

from pymc_bel._numba.kernels import combine
from pymc_bel._selection.subsets import _sweep
from pymc_bel._solver.hessian import invert, multiply, padded

CALLS = 20_000


@numba.njit
def _products(kernel: Callable, matrix: np.ndarray, vector: np.ndarray, out: np.ndarray) -> None:
    for _ in range(10 * CALLS):
        kernel(matrix, vector, out)


@numba.njit
def _inversions(matrix: np.ndarray, size: int) -> None:
    for _ in range(CALLS):
        invert(matrix, size, 0.0)


@numba.njit
def _sweeps(matrix: np.ndarray, size: int) -> None:
    for _ in range(CALLS):
        for k in range(size):
            _sweep(matrix, k)


def _seconds(work: Callable, *arguments: object) -> float:
    times = []
    for _ in range(4):
        began = time.process_time()
        work(*arguments)
        times.append(time.process_time() - began)
    return min(times)


def main() -> None:
    for size in (8, 20, 50):
        X = np.random.default_rng(0).normal(size=(5 * size, size))
        gram, wide = X.T @ X, np.pad(X.T @ X, (0, padded(size) - size))
        general = _seconds(_products, combine, gram, X[0], np.empty(size))
        special = _seconds(_products, multiply, wide, X[0], np.empty((1, len(wide))))
        sweeps = _seconds(_sweeps, gram, size) / _seconds(_inversions, wide, size)
        print(f"{size}: combine / multiply {general / special:.1f}, _sweep / invert {sweeps:.1f}")


if __name__ == "__main__":
    main()
