"""Cox's proportional hazards, with Efron's ties, late entry and stratified baselines.

The rows are Lin and Wei's (1989) score residuals, the integral of ``x_i - mean(t)`` over the row's
events less its expected ones. They add up to the partial score, and cost a few running sums.
"""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from pymc_bel._moments.outcomes.model import SHARP, Information, family, functions_for
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import square_root, whitener_of

FAMILY = family("cox", "Cox")
MOST_STEPS = 1000  # Among the repeats of tied rows. More would change the seventh digit.


def _times(matrix: sparse.csr_array, values: Any) -> Any:
    """Multiply a sparse matrix by an array or a tensor."""
    if isinstance(values, np.ndarray):
        return matrix @ values
    entries, pt = matrix.tocoo(), functions_for(values).np
    rows, columns = (index.astype("int64") for index in entries.coords)
    sums = pt.zeros((matrix.shape[0], values.shape[1]), dtype="float64")
    return sums[rows].inc(entries.data[:, None] * values[columns])


@dataclass(frozen=True, eq=False)
class RiskSets:
    """The distinct times of events, by stratum. Row i is at risk at ``first[i] <= t < after[i]``.

    Tied events are taken in steps, in each of which a greater ``fraction`` of them has left.
    """

    times: Array
    strata: np.ndarray
    first: np.ndarray
    after: np.ndarray
    events: Array
    weights: Array
    leaving: sparse.csr_array  # Its sums from the end are the weighted sums over those at risk.
    dying: sparse.csr_array  # Takes rows to the weighted sums over each time's events.
    step_times: np.ndarray
    fractions: Array
    steps: sparse.csr_array  # Takes steps to each time's sum, weighted by their shares of events.

    @classmethod
    def of(cls, spells: Array, events: Array, weights: Array, repeats: bool) -> Self:
        """``spells`` holds entry, exit and stratum. The weights may count ``repeats`` of rows."""
        entry, exit_, strata = spells.T
        clock, rows, died = np.unique(exit_), np.arange(len(spells)), np.flatnonzero(events)
        starts = strata.astype(np.int64) * (clock.size + 1)
        ends = [starts + np.searchsorted(clock, x, "right") for x in (entry, exit_)]
        keys = np.unique(ends[1][died])
        first, after = (np.searchsorted(keys, x, "right") for x in ends)
        entries = np.append(weights, -weights), (np.append(after, first), np.tile(rows, 2))
        leaving = sparse.csr_array(entries, shape=(keys.size + 1, rows.size))[1:]
        dying = sparse.csr_array((weights[died], (after[died] - 1, died)), shape=leaving.shape)
        totals, tied = dying.sum(axis=1), np.bincount(after[died] - 1)
        deaths = totals if repeats else tied
        steps = np.minimum(deaths, np.maximum(tied, MOST_STEPS)).round().astype(np.int64)
        at = np.repeat(np.arange(keys.size), steps)
        places = np.arange(at.size) - (np.cumsum(steps) - steps)[at]
        fractions = ((places + 0.5) / steps[at] - 0.5 / deaths[at])[:, None]
        summing = sparse.csr_array(((totals / steps)[at], (at, np.arange(at.size))))
        stratum, rank = np.divmod(keys, clock.size + 1)
        rest = (leaving, dying, at, fractions, summing)
        return cls(clock[rank - 1], stratum, first, after, events[:, None], weights, *rest)

    def sums(self, values: Any) -> tuple[Any, Any]:
        """Add up columns of values over those at risk at each time, and over its events."""
        cumsum = functions_for(values).np.cumsum
        return cumsum(_times(self.leaving, values)[::-1], axis=0)[::-1], _times(self.dying, values)

    def at_risk(self, risks: Any) -> Any:
        """Return the total risk at each step, for each column of the rows' risks."""
        every, dying = self.sums(risks)
        return every[self.step_times] - self.fractions * dying[self.step_times]

    def by_time(self, values: Any, power: int = 0) -> Any:
        """Add up each time's steps, weighted by their events and a power of their fractions."""
        return _times(self.steps, self.fractions**power * values if power else values)

    def while_at_risk(self, increments: Any, forgone: Any) -> Any:
        """Add increments over each row's times, less what an event among ties has ``forgone``."""
        xp = functions_for(increments).np
        totals = xp.cumsum(xp.concatenate([0 * increments[:1], increments]), axis=0)
        found = totals[self.after] - totals[self.first] if self.first.any() else totals[self.after]
        return found - self.events * forgone[self.after - 1] if self.fractions.any() else found


class _Means(NamedTuple):
    expected: Any  # Each row's number of events.
    met: Any  # That times the mean predictors of the risk sets which it was in.
    at_event: Any  # The mean predictors when its event happened.
    sums: tuple[Any, Any]
    squares: list[Any]  # Of the inverse risks at each time, by the power of their fractions.


@dataclass(frozen=True, eq=False)
class Cox:
    """A `Model`."""

    X: Any
    sets: RiskSets
    offset: Any = 0.0

    @property
    def y(self) -> np.ndarray:
        return 2 * self.sets.after + self.sets.events[:, 0]

    @property
    def weights(self) -> Array:
        return self.sets.weights

    def null(self) -> Array:
        return np.zeros(self.X.shape[1])

    def _log_risks(self, theta: Any) -> Any:
        eta = self.X @ theta + self.offset
        return (eta - eta.max())[:, None]

    @np.errstate(all="ignore")
    def log_likelihood(self, theta: Array) -> float:
        sets, eta = self.sets, self._log_risks(theta)
        value = (sets.dying @ eta).sum() - sets.by_time(np.log(sets.at_risk(np.exp(eta)))).sum()
        return float(value) if np.isfinite(value) else -np.inf

    @cached_property
    def _last(self) -> dict[bytes, _Means]:
        return {}

    def _means(self, theta: Any) -> _Means:
        """The rows and the information are often wanted at one point."""
        if not isinstance(theta, np.ndarray):
            return self._computed(theta)
        if (found := self._last.get(key := theta.tobytes())) is None:
            self._last.clear()
            found = self._last[key] = self._computed(theta)
        return found

    def _computed(self, theta: Any) -> _Means:
        sets, risks = self.sets, functions_for(theta).np.exp(self._log_risks(theta))
        inverse, (every, dying) = 1 / sets.at_risk(risks), sets.sums(risks * self.X)
        hazard, forgone = (sets.by_time(inverse, power) for power in range(2))
        a, b, c = (sets.by_time(inverse**2, power) for power in range(3))
        at_event = (every * hazard - dying * forgone) / sets.by_time(np.ones_like(sets.fractions))
        return _Means(
            risks * sets.while_at_risk(hazard, forgone),
            risks * sets.while_at_risk(a * every - b * dying, b * every - c * dying),
            at_event[sets.after - 1],
            (every, dying),
            [a, b, c],
        )

    def rows(self, theta: Any) -> Any:
        (expected, met, at_event, *_), events = self._means(theta), self.sets.events
        return (events - expected) * self.X - events * at_event + met

    def pieces(self, theta: Array) -> Information:
        """They lack the drift of the risk sets' means during a row's own spell."""
        expected, met, *_ = self._means(theta)
        expected = expected.clip(min=0)
        vectors = (self.X - met / (expected + 1e-300)) * (expected > 1e-12)
        return Information(vectors[None], expected.T)

    def curvature(self, theta: Array) -> Array:
        expected, _, _, (every, dying), (a, b, c) = self._means(theta)
        means = every.T @ (a * every - b * dying) - dying.T @ (b * every - c * dying)
        return self.X.T * (self.weights * expected[:, 0]) @ self.X - means

    def information(self, theta: Array) -> Information:
        rough = self.pieces(theta)
        W = whitener_of(rough.total(self.weights))
        root = square_root(W @ self.curvature(theta) @ W.T)
        _, values, axes = np.linalg.svd(root)
        stretch = W.T @ (axes.T * values) @ axes @ np.linalg.pinv(W).T
        return rough._replace(vectors=rough.vectors @ stretch)

    def blur(self, theta: Array, axes: Array) -> Array:
        """A lognormal risk's mean is half its variance above its median."""
        variances = np.square(self.pieces(theta).vectors[0] @ axes.T).sum(axis=1)
        return (variances - SHARP).clip(min=0) / 2
