"""One cold solve, beside each peer and beside one BLAS product G'G."""

from collections.abc import Iterator

import numpy as np

import pymc_bel as bel
from benchmarks.speed.tools import Row, run_r, scenario_a, seconds

SHAPES = [(100, 20), (500, 20), (2000, 50), (100_000, 20)]
ROUNDS = 5  # The machine's speed drifts, so the solvers take turns.


def _statsmodels(G: np.ndarray) -> list[float] | None:
    try:
        from statsmodels.emplike import descriptive
    except ImportError:
        return None
    model, origin = descriptive.DescStatMV(G), np.zeros(G.shape[1])
    return [seconds(lambda: model.mv_test_mean(origin)), -model.mv_test_mean(origin)[0] / 2]


def _round(G: np.ndarray) -> Row:
    row: Row = {"G'G": seconds(lambda: G.T @ G), "pymc-bel": seconds(lambda: bel.solve(G))}
    exact = bel.solve(G).log_ratio
    peers = {"gmm": run_r("gmm", G), "melt": run_r("melt", G), "statsmodels": _statsmodels(G)}
    for name, result in peers.items():
        if result is not None and not np.isclose(result[1], exact, rtol=1e-6, atol=1e-6):
            raise AssertionError(f"At {G.shape}, {name} gives {result[1]} and we give {exact}.")
        row[name] = result and result[0]
    return row


def _measure(n: int, q: int) -> Row:
    X, y, beta = scenario_a(n, q)
    rounds = [_round(X * (y - X @ beta)[:, None]) for _ in range(ROUNDS)]
    medians = {k: v and float(np.median([row[k] for row in rounds])) for k, v in rounds[0].items()}
    ratios = [row["gmm"] / row["pymc-bel"] for row in rounds if row["gmm"]]
    return {"n": n, "q": q} | medians | {"gmm / ours": float(np.median(ratios)) if ratios else None}


def measure() -> Iterator[Row]:
    """Time the moments of scenario A at the true coefficients."""
    return (_measure(n, q) for n, q in SHAPES)
