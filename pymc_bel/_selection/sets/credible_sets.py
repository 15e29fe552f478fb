"""Credible sets (Wang, Sarkar, Carbonetto and Stephens 2020), read from joint draws of subsets.

A set is a group of correlated blocks of which at least one is in with probability `COVERAGE`. No
block is in two sets. The draws that choose the members also give their probability, and so flatter
a large set. A set of several therefore goes on to `AIM`, as far as blocks take turns with it.
"""

from collections.abc import Sequence
from functools import cache, partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._selection.sets.purity import Columns, Correlations

COVERAGE, AIM, LEAST_PURITY = 0.95, 0.975, 0.5
# Blocks take turns if they are all out this many times less often than independent ones would be.
# A block takes turns with a set if it is this many times likelier where the set is out.
TURNS = 2.0
NEGLIGIBLE = 5e-4  # A block that is in so seldom joins no set.
TWIN = 1 - 1e-12  # The correlation of columns that nothing can tell apart.
CHUNK = 200  # Blocks whose correlations with all are held at a time.


class CredibleSet(NamedTuple):
    members: np.ndarray  # The places of the coefficients, those of the likeliest block first.
    probability: float
    purity: float
    choices: int  # The number of blocks.

    @property
    def credible(self) -> bool:
        return self.probability >= COVERAGE


class Alternatives:
    """The blocks that are in now and then, numbered from the likeliest on."""

    def __init__(self, included: sparse.csc_array, structure: Structure, columns: Columns) -> None:
        included = included[:, np.array([members[0] for members in structure.members], int)]
        shares = included.sum(axis=0) / included.shape[0]
        self._blocks = np.argsort(-shares, kind="stable")[: np.sum(shares > NEGLIGIBLE)]
        self._members = [structure.members[b] for b in self._blocks]
        self._shares = shares[self._blocks]
        self._draws = sparse.csr_array(included[:, self._blocks].T, dtype=float)
        self._correlations = Correlations(columns, self._members)
        self._near = cache(partial(self._correlations.of, least=LEAST_PURITY))

    def credible(self) -> list[CredibleSet]:
        """Grow a set from each block, and keep those that reach `COVERAGE`.

        The purest claim their members first, or another effect's set might take one of two twins.
        """
        free, trials = np.ones(self._shares.size, bool), []
        for start in range(0, free.size, CHUNK):
            close = self._correlations.bounds(start, start + CHUNK) >= LEAST_PURITY
            for seed, others in enumerate(close, start):
                others[: seed + 1] = False  # A set is grown from its likeliest member.
                if trial := self._claimed(seed, others, free.copy()):
                    trials.append((-trial.purity, seed, others))
        found = {seed: self._claimed(seed, others, free) for _, seed, others in sorted(trials)}
        return [each for seed in sorted(found) if (each := found[seed])]

    def _claimed(self, seed: int, others: np.ndarray, free: np.ndarray) -> CredibleSet | None:
        """Return the set that the seed forms with some free others, if any, and mark it taken."""
        if not free[seed] or self._shares[seed] + self._shares @ (others & free) < COVERAGE:
            return None
        group = self._grown(seed, others & free)
        if (most := self._probability(group)) < COVERAGE:
            return None
        group = self._pruned(group, min(most, AIM))
        return self._closed(group, free) if self._take_turns(group) else None

    def _take_turns(self, group: list[int]) -> bool:
        """Where each block is in half the time, any five would reach `COVERAGE` by chance alone."""
        by_chance = np.prod(1 - self._shares[group])
        return len(group) == 1 or TURNS * (1 - self._probability(group)) <= by_chance

    def around(self, blocks: np.ndarray, sets: Sequence[CredibleSet]) -> list[CredibleSet]:
        """Return the best group for each of these blocks that is in none of the ``sets``."""
        taken = np.concatenate([blocks[:0], *(each.members for each in sets)])
        free, found = ~np.isin([members[0] for members in self._members], taken), []
        for seed in np.flatnonzero(np.isin(self._blocks, blocks)).tolist():
            if free[seed]:
                group = self._grown(seed, free)
                most = self._probability(group)
                level = min(most, AIM) if most >= COVERAGE else COVERAGE * most
                found.append(self._closed(self._pruned(group, level, spared=1), free))
        return found

    def _probability(self, group: list[int]) -> float:
        return np.unique(self._draws[group].indices).size / self._draws.shape[1]

    def _grown(self, seed: int, allowed: np.ndarray) -> list[int]:
        """Add the block that most takes turns with those so far, while the group stays pure.

        The block that adds most probability might be one of another effect.
        """
        group, missed, edges = [seed], np.ones(self._draws.shape[1]), self._draws.indptr
        while True:
            missed[self._draws.indices[edges[group[-1]] : edges[group[-1] + 1]]] = 0.0
            gains = self._draws @ missed / missed.size
            allowed = allowed & (gains > 0) & (self._near(group[-1]) >= LEAST_PURITY)
            reached, by_chance = np.mean(missed == 0), self._shares * missed.mean()
            if reached >= COVERAGE:
                allowed &= gains > TURNS * by_chance
            if reached >= (AIM if len(group) > 1 else COVERAGE) or not allowed.any():
                return group
            group.append(int(np.where(allowed, gains - by_chance, -np.inf).argmax()))

    def _pruned(self, group: list[int], level: float, spared: int = 0) -> list[int]:
        """Drop blocks, but not the first ``spared``, while the probability stays at this level."""
        draws = self._draws[group].toarray()
        counts, kept = draws.sum(axis=0), group[:spared]
        for block, own in reversed(list(zip(group, draws, strict=True))[spared:]):
            if np.mean(counts > own) >= level:
                counts -= own
            else:
                kept.append(block)
        return kept

    def _closed(self, group: list[int], free: np.ndarray) -> CredibleSet:
        """Add the members' twins, which chance alone left out, and mark all as taken."""
        near = np.array([self._near(block) for block in group])
        twins = free & (near.max(axis=0) > TWIN) & (near.min(axis=0) >= LEAST_PURITY)
        group = sorted({*group, *np.flatnonzero(twins).tolist()})
        free[group] = False
        members = np.concatenate([self._members[block] for block in group])
        purity = float(near[:, group].min()) if len(group) > 1 else 1.0
        return CredibleSet(members, self._probability(group), purity, len(group))
