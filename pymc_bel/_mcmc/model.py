"""A built-in model as a chain sees it, and the choice between one proposal at a time and many."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np
from numpy.random import Generator

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.blocks import InMemory
from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.batch import BatchChain
from pymc_bel._mcmc.chain import Chain
from pymc_bel._mcmc.density import ChainTarget
from pymc_bel._mcmc.outline import Outline
from pymc_bel._mcmc.pilot import LowAcceptanceError, Survey, survey
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.adjusted import adjustment
from pymc_bel._solver.likelihoods import Likelihood, solver_address
from pymc_bel._utils.arrays import Array

# With fewer rows a single solve is cheap. With fewer units the likelihood is seldom normal enough.
MANY_ROWS, UNITS_PER_CONSTRAINT = 5000, 50


@dataclass(frozen=True, eq=False)
class Model:
    """All that a chain needs, in a form that can be sent to another process."""

    equations: Equations
    approximation: Approximation
    prior: Prior
    likelihood: Likelihood
    power: float
    # By gamma and power. A survey has a seed of its own, so it is the same whoever makes it.
    surveys: dict[tuple[float, float], Survey | None] = field(default_factory=dict, repr=False)

    @cached_property
    def outline(self) -> Outline:
        caution = self.equations.caution if self.equations.blended else None
        return Outline(self.approximation, self.prior, self.power, caution)

    def posterior(self, gamma: float) -> ChainTarget:
        tilted, data = self.likelihood == "tilted", self.equations.sampled
        return self.outline.surrogate(gamma)._replace(
            data=data,
            normal=np.zeros((0, 0)),
            solver=solver_address(tilted),
            tilted=tilted,
            adjustment=float(adjustment(self.equations.size)) * (self.likelihood == "adjusted"),
            multiplier=np.zeros(len(data.instruments)),
        )

    @property
    def blocks(self) -> InMemory:
        return self.equations.blocks

    @property
    def many_rows(self) -> bool:
        """Whether proposals in batches are worth a try."""
        data = self.blocks.blocks[0]
        return (
            self.likelihood in ("blended", "el")
            and data.smooth
            and len(self.equations.X) >= MANY_ROWS
            and data.units >= UNITS_PER_CONSTRAINT * len(data.instruments)
        )

    def _survey(self, gamma: float) -> Survey | None:
        key = float(gamma), float(self.power)
        if key not in self.surveys:
            try:
                self.surveys[key] = survey(self.blocks, self.outline, gamma)
            except LowAcceptanceError:
                self.surveys[key] = None
        return self.surveys[key]

    def single_chain(self, gamma: float, rng: Generator) -> Chain:
        return self.outline.chain(self.posterior(gamma), rng)

    def chain(self, gamma: float, rng: Generator) -> Chain | BatchChain:
        if self.many_rows and (found := self._survey(gamma)) is not None:
            return BatchChain(self, found, gamma, rng)
        return self.single_chain(gamma, rng)

    def resume(self, chain: Chain | BatchChain) -> None:
        """Give a packed chain its rows again. Batches need no joined copy of the blocks."""
        if isinstance(chain, BatchChain):
            chain.source = self
        else:
            chain.unpack(self.posterior(chain.target.gamma[0]))

    @property
    def largest_gamma(self) -> float:
        return self.outline.largest_gamma

    def first_gamma(self, rng: Generator) -> float:
        return self.outline.first_gamma(rng)

    def em(self, rng: Generator, gamma: float) -> Array:
        """Run EM on the surrogate, and on the rows only if that proves too far from them."""
        if self.many_rows:
            trace = self.outline.em(self.outline.surrogate(gamma), rng)
            if self._survey(trace[-1]) is not None:
                return trace
        return self.outline.em(self.posterior(gamma), rng)
