"""Sampling a built-in model's posterior, without PyTensor."""

import threading
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import SeedSequence, default_rng

from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.batch import BatchChain
from pymc_bel._mcmc.chain import STATISTICS, Chain
from pymc_bel._mcmc.checks.plateau import check_plateau
from pymc_bel._mcmc.model import Model
from pymc_bel._mcmc.tuning import pool
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.likelihoods import Likelihood, check_likelihood
from pymc_bel._utils import parallel
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

# Folds and paths need only posterior means, which one chain this long gives to about a
# twentieth of a posterior standard deviation.
SHORT_DRAWS, SHORT_TUNE = 600, 300


@dataclass(frozen=True, eq=False)
class Run:
    theta: Array  # Of shape (chains, draws, parameters).
    gamma: Array | None  # Its draws, under a hyperprior.
    prior: Prior  # As settled, with the gamma that EM found.
    em_trace: Array | None
    no_signal: bool  # Whether EM ran into its limit.
    stats: dict[str, np.ndarray]
    power: float


class Progress:
    """Adds up the chains' iterations, whichever thread they run on."""

    def __init__(self, callback: Callable[[int, int], None], chains: int, length: int) -> None:
        self.callback, self.length = callback, length
        self.done, self.lock = [0] * chains, threading.Lock()

    def advance(self, chain: int, count: int, *, least: int = 0) -> None:
        with self.lock:
            self.done[chain] = max(self.done[chain] + count, least)
            self.callback(sum(self.done), self.length * len(self.done))


Report = Callable[[int], None] | None


def _tune(
    model: Model, gamma: float, length: int, seed: SeedSequence, report: Report
) -> Chain | BatchChain:
    chain = model.chain(gamma, default_rng(seed))
    chain.run(length, tune=True, report=report)
    return chain.pack()


def _draw(
    model: Model, length: int, chain: Chain | BatchChain, report: Report
) -> tuple[Array, Array, Array]:
    model.resume(chain)
    trace = chain.run(length, tune=False, report=report)
    return trace.positions, trace.gammas, trace.statistics


def _reported(work: Callable[..., Any], progress: parallel.Local[Progress], task: tuple) -> Any:
    index, item = task
    return work(item, None if progress.value is None else partial(progress.value.advance, index))


def children(seed: int | SeedSequence | None, count: int) -> list[SeedSequence]:
    """Spawn from a copy, so that the same seed gives the same draws when it is used again."""
    parent = seed if isinstance(seed, SeedSequence) else SeedSequence(seed)
    return SeedSequence(parent.entropy, spawn_key=parent.spawn_key).spawn(count)


def named_statistics(statistics: Array) -> dict[str, np.ndarray]:
    """Split the last axis by `STATISTICS`, and warn if the solver failed."""
    stats = dict(zip(STATISTICS, np.moveaxis(statistics, -1, 0), strict=True))
    for name in ("n_steps", "infeasible", "solver_failures"):
        stats[name] = stats[name].astype(np.int64)
    if failures := stats["solver_failures"].sum():
        warn(
            f"The solver did not converge at {failures} proposals, which were rejected, so the "
            "posterior may be off. Look for extreme outliers or nearly collinear columns."
        )
    return stats


@parallel.one_blas_thread()
def sample(
    equations: Equations,
    prior: Prior,
    *,
    likelihood: Likelihood = "el",
    power: float = 1.0,
    draws: int,
    tune: int,
    chains: int,
    seed: int | SeedSequence | None,
    n_jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> Run:
    """Draw from ``prior`` times the likelihood raised to ``power``."""
    check_likelihood(likelihood, of_a_model=True)
    adjusted = likelihood == "adjusted"
    approximation = equations.approximation if adjusted else equations.feasible_approximation
    # Unlike the other likelihoods, these two need not vanish far from the estimate.
    prior = prior.settled(approximation, proper=adjusted or equations.instruments is not None)
    if equations.partialled and prior.free_scale is not None:
        # A wider prior lets the far plateau drag the mean. This one shrinks by a twelfth of a
        # standard error at most.
        prior = replace(prior, free_scale=prior.free_scale / 3)
    model = Model(equations, approximation, prior, likelihood, power)
    pilot, *seeds = children(seed, chains + 1)
    counter = None if progress is None else Progress(progress, chains, tune + draws)
    if counter is not None:
        counter.advance(0, 0)

    gamma, em_trace = 1.0 if isinstance(prior.gamma, str) else prior.gamma, None
    if prior.active and isinstance(prior.gamma, str):
        rng = default_rng(pilot)
        gamma = model.first_gamma(rng)
        if prior.gamma == "em":
            # Under a tempered likelihood EM would take signal for noise. So it runs without the
            # power, and its prior then widens by the same factor as the likelihood.
            em_trace = replace(model, power=1.0).em(rng, gamma)
            gamma = float(em_trace[-1]) * power**0.5
            model = replace(model, prior=replace(prior, gamma=gamma))

    def for_each_chain(work: Callable[..., Any], items: list, reached: int) -> Iterator[Any]:
        task = partial(_reported, work, parallel.Local(counter))
        for index, result in enumerate(run(task, enumerate(items))):
            if counter is not None:
                counter.advance(index, 0, least=reached)
            yield result

    with parallel.workers(n_jobs) as run:
        tuned = list(for_each_chain(partial(_tune, model, gamma, tune), seeds, tune))
        pool([chain.tuner for chain in tuned])
        results = list(for_each_chain(partial(_draw, model, draws), tuned, tune + draws))
    theta, gammas, statistics = (np.array(part) for part in zip(*results, strict=True))

    stats = named_statistics(statistics)
    if adjusted:
        check_plateau(model.posterior(float(np.median(gammas))), theta)
    hyper = prior.gamma == "hyper" and prior.active
    no_signal = em_trace is not None and em_trace[-1] > 0.97 * model.largest_gamma
    return Run(theta, gammas if hyper else None, model.prior, em_trace, no_signal, stats, power)
