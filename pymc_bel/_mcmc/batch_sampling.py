"""Sampling from rows that can only be summed over, with all chains in each pass."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np
from numpy.random import SeedSequence, default_rng

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blocks import Blocks
from pymc_bel._mcmc.batch import run_together
from pymc_bel._mcmc.outline import Outline
from pymc_bel._mcmc.pilot import survey
from pymc_bel._mcmc.sampling import Run, children, named_statistics
from pymc_bel._priors.prior import Prior
from pymc_bel._utils import parallel

POOL = 4096  # Draws of all chains that share passes.


@parallel.one_blas_thread()
def sample_blocks(
    blocks: Blocks,
    approximation: Approximation,
    prior: Prior,
    *,
    power: float = 1.0,
    caution: float | None = None,
    draws: int,
    tune: int,
    chains: int,
    seed: int | SeedSequence | None,
    progress: Callable[[int, int], None] | None = None,
    pool: int = POOL,
) -> Run:
    """Draw from a settled ``prior`` times the blocks' plain EL raised to ``power``.

    ``caution`` is that of `Equations` if the blocks are blended. Raise `LowAcceptanceError` if the
    likelihood is too far from normal.
    """
    outline, done = Outline(approximation, prior, power, caution), 0
    pilot, *generators = map(default_rng, children(seed, chains + 1))

    def report(count: int) -> None:
        nonlocal done
        done += count
        if progress is not None:
            progress(chains * done, chains * (tune + draws))

    report(0)
    gamma, em_trace = 1.0 if isinstance(prior.gamma, str) else prior.gamma, None
    if prior.active and isinstance(prior.gamma, str):
        gamma = outline.first_gamma(pilot)
        if prior.gamma == "em":  # Without the power, for the reason that `sample` gives.
            untempered = replace(outline, power=1.0)
            em_trace = untempered.em(untempered.surrogate(gamma), pilot)
            gamma = float(em_trace[-1]) * power**0.5
            outline = replace(outline, prior=replace(prior, gamma=gamma))
    found = survey(blocks, outline, gamma)
    proposers = [found.chain(gamma, rng) for rng in generators]
    for chain in proposers:
        chain.run(tune, tune=False)
    report(tune)
    traces = run_together(blocks, found, proposers, draws, -(-pool // chains), report)

    hyper = prior.gamma == "hyper" and prior.active
    return Run(
        np.array([trace.positions for trace in traces]),
        np.array([trace.gammas for trace in traces]) if hyper else None,
        outline.prior,
        em_trace,
        em_trace is not None and em_trace[-1] > 0.97 * outline.largest_gamma,
        named_statistics(np.array([trace.statistics for trace in traces])),
        power,
    )
