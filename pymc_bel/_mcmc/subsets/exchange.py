"""Moves for very many blocks of which few are in, at a cost that does not grow with their number.

A move draws a block by fixed chances q and switches it on. It then switches one block a of the
larger subset U off, with probability in proportion to ``posterior(U less a) q[a]``; or none, in
proportion to ``posterior(U)`` times the chance of drawing nothing new. That is a Gibbs step on the
pair of a subset and a drawn block, so it is reversible whatever q is. It adds, drops or exchanges.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy import special

from pymc_bel._mcmc.subsets.active import Active, Normal, draw, empty, enter, leave, undo, without
from pymc_bel._mcmc.subsets.moves import Integers, Position, SubsetSpace, count_claims, gibbs
from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import cholesky, dot, solve_lower
from pymc_bel._priors.slab import Slab, draw_precisions, log_odds, prior_precision
from pymc_bel._utils.arrays import Array

OFTEN = 0.2  # A block that is in with this probability is visited once in each sweep.
BLIND, FEWEST_BLIND, MOST_BLIND = 200.0, 3.0, 100.0  # Visits that are spread evenly; see `Visits`.
THOROUGH = 0.002  # The share of sweeps that try every block, alone and with a similar one.
PAUSE = 7  # Sweeps, times the square of the looks so far, before `Visits` looks again.
FIRST_SWEEPS = 3  # Of that kind, with which a chain starts.


def sparse_space(space: SubsetSpace) -> SubsetSpace:
    """Thorough sweeps are rare, and alone bring in two that matter only together: so try all."""
    return space._replace(double_flips=len(space.neighbours))


class _Subset(NamedTuple):
    active: Active
    claims: Integers
    lit: Integers  # The blocks that are on, with room for more.
    local: Array  # Each block's last precision from the prior.
    leaving: Integers  # Room for the coefficients of a switch.
    exits: Array  # Room for `_weigh_exits`.


@compiled
def _open(normal: Normal, space: SubsetSpace, at: Position, rng: Generator) -> tuple[_Subset, int]:
    """Draw the slab's variances of the blocks that are in. Also count the switches that are on."""
    slab, claims = space.slab, count_claims(space, at.on)
    members, lit, count = np.flatnonzero(claims), np.empty(at.on.size, np.int64), 0
    for b in range(at.on.size):
        if at.on[b]:
            lit[count], count = b, count + 1
    blocks, phi = np.full(members.size + 1, -1), np.zeros(members.size + 1)
    for s, j in enumerate(members):
        phi[s] = at.phi[j]
        if slab.blocks[j] >= 0:  # A block takes the place of its first coefficient for a number.
            blocks[s] = np.searchsorted(members, space.needs[space.edges[slab.blocks[j]]])
    precisions = np.empty(phi.size)
    at.g[0] = draw_precisions(Slab(blocks, *slab[1:]), at.g[0], phi, rng, precisions)
    active = empty(normal, slab.capacity + space.largest)
    for s in range(members.size):
        at.precisions[members[s]] = precisions[s]
        enter(normal, active, members[s], precisions[s], True)
    local, leaving = np.empty(at.on.size), np.empty(space.largest, np.int64)
    return _Subset(active, claims, lit, local, leaving, np.empty(at.on.size + 1)), count


@inlined
def _switch_on(
    normal: Normal, space: SubsetSpace, at: Position, subset: _Subset, b: int, rng: Generator
) -> None:
    for i in range(space.edges[b], space.edges[b + 1]):
        if subset.claims[space.needs[i]] == 0:
            block = space.slab.blocks[space.needs[i]]
            subset.local[block] = prior_precision(space.slab.tails, at.g[0], rng)
    for i in range(space.edges[b], space.edges[b + 1]):
        j = space.needs[i]
        subset.claims[j] += 1
        if subset.claims[j] == 1:
            at.precisions[j] = subset.local[space.slab.blocks[j]]
            enter(normal, subset.active, j, at.precisions[j], True)
    at.on[b] = True


@inlined
def _switch_off(space: SubsetSpace, at: Position, subset: _Subset, b: int, newest: bool) -> None:
    for i in range(space.edges[b], space.edges[b + 1]):
        j = space.needs[i]
        subset.claims[j] -= 1
        if subset.claims[j] == 0 and newest:
            undo(subset.active)
        elif subset.claims[j] == 0:
            leave(subset.active, j)
    at.on[b] = False


@compiled
def _without_several(active: Active, leaving: Integers, precisions: Array) -> float:
    """Return the log Bayes factor of removing members: their posterior over their prior at zero."""
    k, size = active.size[0], leaving.size
    covariance, mean, value = np.empty((size, size)), np.empty(size), 0.0
    for s in range(size):
        row = active.root[active.places[leaving[s]], :k]
        mean[s] = dot(row, active.white[:k])
        for t in range(s + 1):
            covariance[s, t] = dot(row, active.root[active.places[leaving[t]], :k])
    if not cholesky(covariance):
        return -math.inf
    solve_lower(covariance, mean)
    for s in range(size):
        value -= (mean[s] ** 2 + math.log(precisions[leaving[s]] * covariance[s, s] ** 2)) / 2
    return value


@inlined
def _weigh_exits(space: SubsetSpace, at: Position, subset: _Subset, count: int) -> None:
    """Write the log posterior without each block that is on, and last with all, less a constant."""
    leaving, out = subset.leaving, subset.exits
    excess, odds = subset.active.size[0] - space.slab.capacity, 0.0
    out[count] = -math.inf if excess > 0 else 0.0
    if count:
        odds = log_odds(space.slab, count - 1, at.on.size)
    for s in range(count):
        size = 0
        for i in range(space.edges[subset.lit[s]], space.edges[subset.lit[s] + 1]):
            if subset.claims[space.needs[i]] == 1:
                leaving[size], size = space.needs[i], size + 1
        if size < excess:
            out[s] = -math.inf
        elif size == 1:
            out[s] = without(subset.active, leaving[0], at.precisions[leaving[0]]) - odds
        else:
            out[s] = _without_several(subset.active, leaving[:size], at.precisions) - odds


@compiled
def _exchange(
    normal: Normal,
    space: SubsetSpace,
    visits: Array,
    at: Position,
    subset: _Subset,
    count: int,
    rng: Generator,
) -> None:
    lit, weights = subset.lit, subset.exits
    for _ in range(math.ceil(visits[-1])):
        level, drawn, above = rng.random() * visits[-1], 0, at.on.size
        while above - drawn > 1:
            middle = (drawn + above) // 2
            drawn, above = (middle, above) if visits[middle] <= level else (drawn, middle)
        before = count
        if not at.on[drawn]:
            _switch_on(normal, space, at, subset, drawn, rng)
            lit[count], count = drawn, count + 1
        _weigh_exits(space, at, subset, count)
        top, total, within = weights[count], 0.0, 0.0
        for s in range(count):
            top = max(top, weights[s])
        for s in range(count):
            own = visits[lit[s] + 1] - visits[lit[s]]
            total, within = total + own * math.exp(weights[s] - top), within + own
            weights[s] = total
        level = rng.random() * (total + within * math.exp(weights[count] - top))
        s = before if math.isnan(level) else 0
        while s < count and weights[s] <= level:
            s += 1
        if s < count:
            _switch_off(space, at, subset, lit[s], s == before)
            lit[s], count = lit[count - 1], count - 1


@compiled
def sparse_gibbs(
    normal: Normal, space: SubsetSpace, visits: Array, at: Position, thorough: float, rng: Generator
) -> None:
    """Do what `gibbs` does, and with the chance ``thorough`` in the same way.

    ``visits`` is zero, and then the running sum of each block's expected visits in a sweep.
    """
    if rng.random() < thorough:
        gibbs(normal, space, at, rng)
    else:
        subset, count = _open(normal, space, at, rng)
        _exchange(normal, space, visits, at, subset, count, rng)
        draw(subset.active, rng, at.phi)


@compiled
def _try_each(
    normal: Normal, space: SubsetSpace, at: Position, subset: _Subset, rng: Generator, out: Array
) -> None:
    count, weights = len(out) - 1, subset.exits
    for s in range(count):
        out[s, subset.lit[s]] = 0.0
    for b in range(at.on.size):
        if not at.on[b]:
            _switch_on(normal, space, at, subset, b, rng)
            subset.lit[count] = b
            _weigh_exits(space, at, subset, count + 1)
            _switch_off(space, at, subset, b, True)
            for s in range(count + 1):
                odds = weights[s + (s == count)] - weights[count]
                out[s, b] = min(odds, 1e300) if odds > -math.inf else -math.inf


@compiled
def _alternatives(
    normal: Normal, space: SubsetSpace, at: Position, rng: Generator, out: Array
) -> None:
    """Write the log odds of each block in the place of each that is on, and last beside them."""
    _try_each(normal, space, at, _open(normal, space, at, rng)[0], rng, out)


class Visits:
    """How often one chain draws each block. Most hardly ever enter, so the others get the time.

    Effects hide each other as k log p nears the number of rows, for k of p blocks. The visits that
    are spread evenly grow with the square of that ratio.
    """

    def __init__(self, space: SubsetSpace, rows: int) -> None:
        self._space, self._rows, self._lessons, self._sweeps = space, rows, 0, 0
        self._chances = np.zeros(len(space.neighbours))
        self.sums = np.zeros(self._chances.size + 1)

    def learn(self, normal: Normal, at: Position, sweeps: int, rng: Generator) -> None:
        """Estimate each block's probability given the others that are in, after more ``sweeps``.

        Looks grow rarer, and late ones weigh more.
        """
        self._sweeps += sweeps
        if self._sweeps < PAUSE * self._lessons**2:
            return
        odds = np.full((np.count_nonzero(at.on) + 1, at.on.size + 1), -np.inf)
        odds[-1, -1] = 0.0  # That no block joins them.
        _alternatives(normal, self._space, at, rng, odds)
        self._lessons += 1
        chances = special.softmax(odds, axis=1).sum(axis=0)[:-1]
        self._chances += (chances - self._chances) * 2 / (self._lessons + 1)
        crowding = self._chances.sum() * math.log(at.on.size + 1) / self._rows
        blind = np.clip(BLIND * crowding**2, FEWEST_BLIND, MOST_BLIND)
        visits = self._chances / OFTEN + blind / max(at.on.size, 1)
        np.cumsum(visits.clip(max=1.0), out=self.sums[1:])
