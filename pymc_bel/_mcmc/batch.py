"""Metropolis-Hastings with many proposals at once (Tjelmeland 2004; Calderhead 2014).

The surrogate is the prior times the normal approximation, and a reversible chain on it needs no
rows. That chain is run both ways from the present state, which so takes a random place in a pool.
Given the pool, the state is each of its members with a chance proportional to the posterior over
the surrogate. Any move among them that keeps those chances keeps the posterior, whatever the prior
and however poor the approximation. The likelihoods of a whole pool take a few passes together.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np
from numpy.random import Generator

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.chain import STATISTICS, Chain, Trace
from pymc_bel._mcmc.pilot import LowAcceptanceError, Pilot, acceptance_of, least_acceptance
from pymc_bel._solver.ascent import INFEASIBLE
from pymc_bel._utils.arrays import Array

Report = Callable[[int], None] | None

SMALLEST_POOL = 64
WANTED = 0.7  # Effective proposals for each draw.


def _joined(traces: Sequence[Trace]) -> Trace:
    return Trace(*map(np.concatenate, zip(*traces, strict=True)))


def _pool(chain: Chain, size: int) -> tuple[Trace, int]:
    """Return a stretch of the surrogate's chain, and the place in it of the present state."""
    place, here = int(chain.rng.integers(size)), chain.snapshot()
    before = Trace(*(array[::-1] for array in chain.run(place, tune=False)))
    chain.restore(here, 0)
    return _joined([before, here, chain.run(size - place - 1, tune=False)]), place


def resample(log_weights: Array, place: int, draws: int, rng: Generator) -> np.ndarray:
    """Return the members of a pool that follow the one at ``place``, and last a new state.

    Lay the members round a circle, each with an arc as long as its chance. A point is drawn in the
    present state's arc and turned by equal steps, so that few members are missed or repeated.
    """
    weights = np.exp(log_weights - log_weights.max())
    weights /= weights.sum()
    ends = np.cumsum(weights)
    start = ends[place] - weights[place] * rng.random()
    points = np.append((start + np.arange(1, draws + 1) / draws) % 1, rng.random())
    return np.searchsorted(ends, points * ends[-1], side="right").clip(max=ends.size - 1)


def advance(
    likelihood: Likelihood, pilot: Pilot, chains: Sequence[Chain], draws: int, size: int
) -> list[Trace]:
    """Draw from one pool of ``size`` for each of the surrogate's chains, in the same passes."""
    pools = [_pool(chain, size) for chain in chains]
    weights, verdicts = pilot.weigh(likelihood, np.vstack([pool.positions for pool, _ in pools]))
    traces = []
    for chain, (pool, place), own, status in zip(
        chains, pools, weights.reshape(-1, size), verdicts.reshape(-1, size), strict=True
    ):
        if not (acceptance := acceptance_of(own)):
            raise LowAcceptanceError
        *chosen, last = resample(own, place, draws, chain.rng)
        chain.restore(pool, last)
        shares = np.arange(size) * draws // size
        statistics = {
            "acceptance_rate": np.full(draws, acceptance),
            "n_steps": np.bincount(shares, minlength=draws),
            "infeasible": np.bincount(shares, status == INFEASIBLE, minlength=draws),
            "solver_failures": np.zeros(draws),
            "step_size": np.full(draws, chain.tuner.step_size),
        }
        table = np.column_stack([statistics[name] for name in STATISTICS])
        traces.append(Trace(*(array[chosen] for array in pool))._replace(statistics=table))
    return traces


def run_together(
    likelihood: Likelihood,
    pilot: Pilot,
    chains: Sequence[Chain],
    draws: int,
    most: int,
    report: Report,
) -> list[Trace]:
    """Draw ``most`` at a time, or raise `LowAcceptanceError` if a few proposals outweigh all."""
    found: list[list[Trace]] = []
    for part in np.array_split(np.arange(draws), math.ceil(draws / most)):
        size = max(part.size * math.ceil(WANTED / pilot.acceptance), SMALLEST_POOL)
        found.append(advance(likelihood, pilot, chains, part.size, size))
        acceptance = min(trace.statistics[0, 0] for trace in found[-1])
        if acceptance < least_acceptance(likelihood) / 3:
            raise LowAcceptanceError
        if report is not None:
            report(part.size)
    return [_joined(traces) for traces in zip(*found, strict=True)]
