"""Sampling a prior times a likelihood, without PyTensor."""

import threading
from collections.abc import Callable
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any

import numpy as np
from numpy.random import SeedSequence, default_rng

from pymc_bel._likelihood.likelihood import MANY_COLUMNS, Likelihood
from pymc_bel._mcmc.batch import Report, run_together
from pymc_bel._mcmc.chain import STATISTICS, Chain, Trace
from pymc_bel._mcmc.checks.plateau import check_plateau
from pymc_bel._mcmc.model import Model, settled
from pymc_bel._mcmc.pilot import FAR_FROM_NORMAL, LowAcceptanceError, Pilot, run_pilot
from pymc_bel._mcmc.tuning import pool
from pymc_bel._priors.prior import Prior
from pymc_bel._utils import parallel
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

# Folds and paths need only posterior means, which one chain this long gives to about a
# twentieth of a posterior standard deviation.
SHORT_DRAWS, SHORT_TUNE = 600, 300
UNITS_PER_CONSTRAINT = 50  # With fewer, the likelihood is seldom normal enough for batches.
# Draws that share passes. In memory more gain nothing, and delay the progress bar.
POOL, REMOTE_POOL = 512, 4096


@dataclass(frozen=True, eq=False)
class Run:
    theta: Array  # Of shape (chains, draws, parameters).
    gamma: Array | None  # Its draws, under a hyperprior.
    prior: Prior  # As settled, with the gamma that EM found.
    em_trace: Array | None
    no_signal: bool  # Whether EM ran into its limit.
    stats: dict[str, np.ndarray]


class Progress:
    """Adds up the chains' iterations, whichever thread they run on."""

    def __init__(self, callback: Callable[[int, int], None], chains: int, length: int) -> None:
        self.callback, self.length = callback, length
        self.done, self.lock = [0] * chains, threading.Lock()

    def advance(self, chain: int, count: int, *, least: int = 0) -> None:
        with self.lock:
            self.done[chain] = max(self.done[chain] + count, least)
            self.callback(sum(self.done), self.length * len(self.done))


@dataclass(frozen=True, eq=False)
class Settings:
    draws: int
    tune: int
    chains: int
    seed: int | SeedSequence | None
    n_jobs: int | None = 1
    progress: parallel.Local[Callable[[int, int], None]] = field(default_factory=parallel.Local)

    def counter(self, tasks: int) -> Progress | None:
        """Begin to report the progress of so many tasks of a chain's length."""
        if self.progress.value is None:
            return None
        counter = Progress(self.progress.value, tasks, self.tune + self.draws)
        counter.advance(0, 0)
        return counter


def _tune(model: Model, gamma: float, length: int, seed: SeedSequence, report: Report) -> Chain:
    chain = model.outline.chain(model.posterior(gamma), default_rng(seed))
    chain.run(length, tune=True, report=report)
    return chain.pack()


def _draw(model: Model, length: int, chain: Chain, report: Report) -> Trace:
    chain.unpack(model.posterior(chain.target.gamma[0]))
    return chain.run(length, tune=False, report=report)


def _draw_together(
    likelihood: Likelihood,
    pilot: Pilot,
    gamma: float,
    settings: Settings,
    seeds: list[SeedSequence],
    report: Report,
) -> list[Trace] | None:
    """Run chains that share their passes. Tuning is on the surrogate, and needs no rows."""
    chains = [pilot.chain(gamma, default_rng(seed)) for seed in seeds]
    for chain in chains:
        chain.run(settings.tune, tune=False)
    if report is not None:
        report(settings.tune)
    most = -(-(POOL if likelihood.parts.local else REMOTE_POOL) // len(chains))
    try:
        return run_together(likelihood, pilot, chains, settings.draws, most, report)
    except LowAcceptanceError:
        return None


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


def _each(
    run: Callable[..., Any],
    work: Callable[..., Any],
    items: list,
    counter: Progress | None,
    reached: int,
) -> list[Any]:
    task, results = partial(_reported, work, parallel.Local(counter)), []
    for index, result in enumerate(run(task, enumerate(items))):
        if counter is not None:
            counter.advance(index, 0, least=reached)
        results.append(result)
    return results


def _in_batches(
    model: Model, gamma: float, settings: Settings, seeds: list[SeedSequence]
) -> list[Trace] | None:
    """Return None if the posterior proves too far from normal."""
    likelihood = model.likelihood
    try:
        pilot = run_pilot(likelihood, model.outline, gamma)
    except LowAcceptanceError:
        return None
    # Chains on one part run side by side. Many parts are read side by side, once for all chains.
    teams = [[seed] for seed in seeds] if likelihood.whole else [seeds]
    work, counter = partial(_draw_together, likelihood, pilot, gamma, settings), settings.counter
    with parallel.workers(settings.n_jobs if likelihood.whole else 1) as run:
        found = _each(run, work, teams, counter(len(teams)), settings.tune + settings.draws)
    return None if None in found else [trace for team in found for trace in team]


def _singly(
    model: Model, gamma: float, settings: Settings, seeds: list[SeedSequence]
) -> list[Trace]:
    draws, tune, counter = settings.draws, settings.tune, settings.counter(len(seeds))
    with parallel.workers(settings.n_jobs) as run:
        tuned = _each(run, partial(_tune, model, gamma, tune), seeds, counter, tune)
        pool([chain.tuner for chain in tuned], heavy_tailed=model.heavy_tailed)
        return _each(run, partial(_draw, model, draws), tuned, counter, tune + draws)


def suits_batches(likelihood: Likelihood) -> bool:
    """Tell whether to try proposals in batches, which read the rows far less often."""
    moments, units = likelihood.moments, likelihood.extent.units
    if not likelihood.whole:
        return True
    costly = likelihood.large or likelihood.in_python
    # The fewer units a blend has for each of many columns, the more of it is normal.
    normal = likelihood.blended and moments.shape.parameters >= MANY_COLUMNS
    normal = normal or units >= UNITS_PER_CONSTRAINT * moments.shape.constraints
    return likelihood.name in ("blended", "el") and moments.smooth and costly and normal


def _learn_gamma(
    model: Model, seed: SeedSequence, on_rows: bool
) -> tuple[Model, float, Array | None]:
    """Return the model, the gamma that chains start from, and the trace of any EM."""
    outline, prior, rng = model.outline, model.outline.prior, default_rng(seed)
    if not (prior.active and isinstance(prior.gamma, str)):
        return model, 1.0 if isinstance(prior.gamma, str) else prior.gamma, None
    gamma = outline.first_gamma(rng)
    if prior.gamma != "em":
        return model, gamma, None
    # Under a tempered likelihood EM would take signal for noise. So it runs without the power, and
    # its prior then widens by the same factor as the likelihood.
    target = model.posterior(gamma) if on_rows else outline.surrogate(gamma)
    trace = replace(outline, power=1.0).em(target, rng)
    gamma = float(trace[-1]) * outline.power**0.5
    return Model.of(model.likelihood, replace(prior, gamma=gamma)), gamma, trace


@parallel.one_blas_thread()
def sample(likelihood: Likelihood, prior: Prior, settings: Settings) -> Run:
    """Draw from ``prior`` times the likelihood: in batches if they serve, and else singly."""
    first = Model.of(likelihood, settled(prior, likelihood))
    em_seed, *seeds = children(settings.seed, settings.chains + 1)
    settings.counter(settings.chains)
    traces = None
    if suits_batches(likelihood):
        model, gamma, em_trace = _learn_gamma(first, em_seed, on_rows=False)
        traces = _in_batches(model, gamma, settings, seeds)
    if traces is None:
        if not likelihood.parts.local:
            raise ValueError(FAR_FROM_NORMAL)
        model, gamma, em_trace = _learn_gamma(first, em_seed, on_rows=True)
        traces = _singly(model, gamma, settings, seeds)
    theta, gammas = (
        np.array([getattr(x, name) for x in traces]) for name in ("positions", "gammas")
    )
    stats = named_statistics(np.array([trace.statistics for trace in traces]))
    if likelihood.name == "adjusted":
        check_plateau(model.posterior(float(np.median(gammas))), theta)
    prior = model.outline.prior
    no_signal = em_trace is not None and em_trace[-1] > 0.97 * model.outline.largest_gamma
    hyper = prior.gamma == "hyper" and prior.active
    return Run(theta, gammas if hyper else None, prior, em_trace, no_signal, stats)
