"""Running chains over subsets: tuning, thinning, progress and workers."""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Protocol

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng
from scipy import sparse

from pymc_bel._mcmc.chain import STATISTICS
from pymc_bel._mcmc.checks.convergence import ESS_PER_CHAIN, diagnose
from pymc_bel._mcmc.sampling import Progress, children
from pymc_bel._utils import parallel
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import SparseDraws, compressed

STRETCH = 20  # Sweeps between two looks at progress and interrupts.
CELLS = 1_000_000  # Draws times coefficients that are held with their zeros.
WANTED_ESS = 0.25  # For each draw, of the slowest coefficient. Sweeps are added to reach it.
# Chains that are run again multiply their sweeps by this share of their shortfall, within these
# limits. One rare excursion often caused it, so it overstates what is needed.
MADE_UP, FEWEST_MORE, MOST_MORE = 0.6, 2, 6

# Takes whether to tune and the sweeps for each draw; fills the rows of draws and of statistics.
Advance = Callable[[bool, int, Array, Array], None]


class Sampler(Protocol):
    """A posterior over subsets, in a form that can be sent to another process."""

    @property
    def basis(self) -> sparse.csc_array:
        """The map from the coefficients that a chain moves to the model's."""

    @property
    def seconds(self) -> float:
        """A rough cost of one sweep, from the problem's size alone, so that draws can repeat."""

    def start(self, rng: Generator) -> Advance:
        """Begin a chain."""


@dataclass(frozen=True)
class Lengths:
    draws: int
    tune: int
    chains: int
    patience: float  # The most `Sampler.seconds` that added sweeps may bring one draw to.
    sweeps: int = 1  # The fewest for each draw. Tuning takes a quarter as many.


def _run(
    advance: Advance, size: int, draws: int, repeats: int, tune: bool, report: Callable[[int], None]
) -> tuple[sparse.csr_array, Array]:
    parts, statistics = [sparse.csr_array((0, size))], np.zeros((draws, len(STATISTICS)))
    step, held = math.ceil(STRETCH / repeats), max(CELLS // size, 1)
    for first in range(0, draws, held):
        out = np.empty((min(held, draws - first), size))
        for start in range(0, len(out), step):
            parallel.checkpoint()
            part = out[start : start + step]
            advance(tune, repeats, part, statistics[first + start :])
            report(len(part))
        parts.append(compressed(out))
    return sparse.vstack(parts, format="csr"), statistics


def _sweeps_needed(trial: sparse.csr_array) -> int:
    """Judge from one chain's draws how many sweeps each should have had."""
    often = np.flatnonzero((trial != 0).sum(axis=0) > 0.05 * trial.shape[0])
    ess = diagnose(trial[:, often].toarray()[None]).ess if often.size else np.array([])
    ess = ess[np.isfinite(ess)]
    return math.ceil(WANTED_ESS * trial.shape[0] / ess.min()) if ess.size else 1


def _chain(
    sampler: Sampler,
    lengths: Lengths,
    progress: parallel.Local[Progress],
    task: tuple[int, SeedSequence],
) -> tuple[sparse.csr_array, Array]:
    index, seed = task
    report = (
        (lambda count: None) if progress.value is None else partial(progress.value.advance, index)
    )
    run = partial(_run, sampler.start(default_rng(seed)), sampler.basis.shape[0], report=report)
    tuned = run(lengths.tune, math.ceil(lengths.sweeps / 4), True)
    trial, statistics = (part[lengths.tune // 4 :] for part in tuned)
    evaluations = statistics[:, STATISTICS.index("n_steps")].sum() / max(len(statistics), 1)
    most = int(lengths.patience / sampler.seconds / max(evaluations / 2, 1.0))
    sweeps = min(_sweeps_needed(trial), most) if most > lengths.sweeps else 1
    phi, statistics = run(lengths.draws, max(sweeps, lengths.sweeps), False)
    return phi @ sampler.basis.T, statistics


@parallel.one_blas_thread()
def sparse_chains(
    sampler: Sampler,
    lengths: Lengths,
    seed: int | SeedSequence | None,
    n_jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[SparseDraws, Array]:
    """Return draws of shape (chains, draws, parameters), and their `STATISTICS` likewise."""
    length = lengths.tune + lengths.draws
    counter = None if progress is None else Progress(progress, lengths.chains, length)
    work = partial(_chain, sampler, lengths, parallel.Local(counter))
    chains = []
    statistics = np.zeros((lengths.chains, lengths.draws, len(STATISTICS)))
    tasks = enumerate(children(seed, lengths.chains))
    for index, (draws, statistics[index]) in enumerate(parallel.run(work, tasks, n_jobs)):
        chains.append(draws)
        if counter is not None:
            counter.advance(index, 0, least=length)
    return SparseDraws(sparse.vstack(chains, format="csr").tocsc(), len(chains)), statistics


def persistent_chains(
    sampler: Sampler,
    lengths: Lengths,
    seed: int | SeedSequence | None,
    n_jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> SparseDraws:
    """Run the chains again with more sweeps while they fail the checks, and patience lasts.

    Most posteriors need one sweep for a draw. Which need more shows best between chains.
    """
    most, lengths = int(lengths.patience / sampler.seconds), replace(lengths, patience=0.0)
    while True:
        draws = sparse_chains(sampler, lengths, seed, n_jobs, progress)[0]
        checks = diagnose(draws, zeros=True)
        if (
            checks.passed
            or FEWEST_MORE * lengths.sweeps > most
            or lengths.draws < 2 * ESS_PER_CHAIN
        ):
            return draws
        shortfall = checks.needed_ess / np.fmin.reduce(checks.ess, initial=checks.needed_ess)
        factor = np.clip(MADE_UP * shortfall, FEWEST_MORE, MOST_MORE)
        lengths = replace(lengths, sweeps=min(round(factor * lengths.sweeps), most))


def run_chains(
    sampler: Sampler,
    lengths: Lengths,
    seed: int | SeedSequence | None,
    n_jobs: int | None = 1,
    progress: Callable[[int, int], None] | None = None,
) -> tuple[Array, Array]:
    """Return what `sparse_chains` does, with the zeros written out."""
    theta, statistics = sparse_chains(sampler, lengths, seed, n_jobs, progress)
    return theta[..., :], statistics
