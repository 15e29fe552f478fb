"""Subsets under a family's own likelihood, for outcomes with too few rows for an empirical one.

A sweep under a normal approximation is reversible, so it serves as a proposal that one Metropolis
test makes exact. The approximation follows the chain's mean while it tunes, and is then fixed.
"""

import math
from dataclasses import dataclass
from typing import Self

import numpy as np
from numpy.random import Generator
from scipy import sparse

from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.chains import Advance
from pymc_bel._mcmc.subsets.exchange import (
    FIRST_SWEEPS,
    THOROUGH,
    Visits,
    sparse_gibbs,
    sparse_space,
)
from pymc_bel._mcmc.subsets.moves import Position, SubsetSpace
from pymc_bel._mcmc.subsets.samplers import (
    BINARY,
    FREE_LOGITS,
    MOST_MEMBERS,
    SWITCHES_ON,
    Working,
    scores_basis,
)
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.regression import Regression
from pymc_bel._priors.slab import Slab
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class WorkingScores:
    """Under Cox's partial likelihood, or that of independent classes."""

    basis: sparse.csc_array
    moments: Scores  # In that basis.
    space: SubsetSpace

    @classmethod
    def build(cls, moments: Scores, structure: Structure) -> Self:
        basis = scores_basis(moments, structure)
        moments, free = moments.in_basis(basis), int(np.sum(structure.blocks < 0))
        largest = max(map(len, structure.members), default=1)
        slab = Slab(
            blocks=structure.blocks,
            rarity=max(len(structure.members) / SWITCHES_ON, 1.0),
            free_precision=FREE_LOGITS**-2,
            capacity=free + max(min((moments.shape.rows - free) // 2, MOST_MEMBERS), largest),
            **BINARY._asdict(),
        )
        return cls(basis, moments, sparse_space(structure.space(slab, moments.design_at(None).T)))

    @property
    def seconds(self) -> float:
        rows, _, size = self.moments.shape
        return 3e-4 + 3e-7 * rows + 1e-9 * rows * size

    def _normal(self, phi: Array) -> Normal:
        """The last column has no weight, and carries the linear term."""
        moments, root = self.moments, self.moments.design_at(phi)
        score = (moments.model.weights @ moments.evaluate(phi)) @ moments.basis
        weights = np.append(np.ones(len(root)), 0.0)
        matrix = np.ascontiguousarray(np.vstack([root, score + (root @ phi) @ root]).T)
        return Normal(matrix, weights, 1 - weights, 1.0)

    def _gap(self, normal: Normal, phi: Array) -> float:
        fitted = phi[used := np.flatnonzero(phi)] @ normal.matrix[used]
        return self.moments.log_likelihood(phi) - fitted[-1] + fitted[:-1] @ fitted[:-1] / 2

    def start(self, rng: Generator) -> Advance:
        visits, null = Visits(self.space, self.moments.shape.rows), self.moments.model.null()
        phi, space = sparse.linalg.spsolve(self.moments.basis.tocsc(), null), self.space
        on, g = np.zeros(len(space.neighbours), bool), np.array([space.slab.scale**2])
        at, normal = Position(on, phi, np.ones(phi.size), g), self._normal(phi)
        gap, total, tuned = self._gap(normal, phi), np.zeros(phi.size), 0

        def step(thorough: float) -> None:
            nonlocal gap
            trial = at._replace(on=on.copy(), phi=phi.copy())
            sparse_gibbs(normal, space, visits.sums, trial, thorough, rng)
            if math.log(rng.random()) < (there := self._gap(normal, trial.phi)) - gap:
                on[:], phi[:], gap = trial.on, trial.phi, there

        for _ in range(FIRST_SWEEPS):
            step(1.0)
        visits.learn(normal, at, 0, rng)

        def advance(tune: bool, repeats: int, out: Array, statistics: Array) -> None:
            nonlocal normal, gap, tuned
            for row in out:
                for _ in range(repeats):
                    step(THOROUGH)
                row[:] = phi
                if tune:  # Expand afresh whenever the sweeps so far have doubled.
                    total[:], tuned = total + phi, tuned + 1
                    if tuned.bit_count() == 1:
                        normal, total[:] = self._normal(total / math.ceil(tuned / 2)), 0.0
                        gap = self._gap(normal, phi)
            if tune:
                visits.learn(normal, at, repeats * len(out), rng)

        return advance


def working_sampler(moments: Regression | Scores, structure: Structure) -> Working | WorkingScores:
    if isinstance(moments, Scores):
        return WorkingScores.build(moments, structure)
    return Working.build(moments, structure)
