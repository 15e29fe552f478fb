"""Monte Carlo EM for a prior's scale (Casella 2001)."""

import math
from collections.abc import Callable

import numpy as np

from pymc_bel._utils.arrays import Array

Objective = Callable[[float], float]

MIN_ROUNDS, MAX_ROUNDS = 9, 60
SETTLED = 0.03  # The drift of log gamma, over a third of the rounds, that counts as none.


def maximise(objective: Objective, low: float, high: float) -> float:
    """Return the best gamma in a range: a coarse grid of its logarithm, then Brent's method."""
    grid = np.linspace(math.log(low), math.log(high), 3 + int(math.log(high / low)))
    best = int(np.argmax([objective(math.exp(x)) for x in grid]))
    from scipy.optimize import minimize_scalar

    bounds = grid[max(best - 1, 0)], grid[min(best + 1, grid.size - 1)]
    found = minimize_scalar(
        lambda x: -objective(math.exp(x)), bounds=bounds, method="bounded", options={"xatol": 2e-3}
    )
    return math.exp(found.x)


def monte_carlo_em(
    expectation: Callable[[float, int], Objective], gamma: float, batch: int, limit: float
) -> tuple[Array, bool]:
    """Return gamma after each round, the start first and the estimate last, and if it settled.

    ``expectation(gamma, draws)`` samples the posterior under gamma and returns the mean log prior
    of those draws as a function of gamma. Rounds of ``batch`` draws go on until gamma stops
    drifting. One long round, from their recent average, then takes out most of the noise.
    """

    def step(gamma: float, draws: int) -> float:
        return maximise(expectation(gamma, draws), gamma / 4, min(4 * gamma, limit))

    trace = [gamma]
    for rounds in range(1, MAX_ROUNDS + 1):
        trace.append(step(trace[-1], batch))
        third = max(rounds // 3, 1)
        recent = np.log(trace[-third:]).mean()
        settled = abs(recent - np.log(trace[-2 * third : -third]).mean()) < SETTLED
        if settled and rounds >= MIN_ROUNDS:
            break
    trace.append(step(math.exp(recent), 8 * batch))
    return np.array(trace), bool(settled)
