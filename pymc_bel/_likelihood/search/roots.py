"""A search for the solutions of moment conditions about which little is known."""

from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bel._likelihood.approximation import (
    Approximation,
    Moments,
    approximate,
    standardised,
    whitener,
)
from pymc_bel._likelihood.search.curve_fitting import (
    MOST_STARTS,
    Curve,
    Minimum,
    is_straight,
    minima,
)
from pymc_bel._likelihood.search.hull import inside_hull, log_ratio_of
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array

MOST_PARAMETERS = 20  # Beyond this, scattered starts are too sparse to be worth their time.
WORSE = 3.0  # A curve whose normal log posterior is this far below the best is no rival to it.
# A scale on a log axis does not move the moments until it nears the data's units.
FAR = [sign * distance for distance in (5, 10, 15, 22, 30) for sign in (1, -1)]
LEASH, CREEPS = 1.0, 30  # How far a logarithm may move in one round, and the most rounds.


class Roots(NamedTuple):
    estimates: list[Approximation]  # Feasible ones.
    solved: bool  # Whether they solve the conditions. Otherwise they are merely the best found.
    fitted: bool = False  # Whether least squares found them.
    doubtful: bool = False  # Whether a better solution may well have been missed.


def trial_starts(start: Array) -> list[Array]:
    """Return ``start`` and points about it in opposite pairs, the same ones every time."""
    offsets = np.random.default_rng(0).uniform(-1, 1, (2, start.size)) * [[1.0], [2.0]]
    return [start, *(start + sign * offset for offset in offsets for sign in (1, -1))]


@np.errstate(all="ignore")
def is_affine(moments: Moments, start: Array) -> bool:
    """Tell whether the summed moments change along straight lines about ``start``."""
    sums = np.array([np.concatenate([total(r) for r in moments(t)]) for t in trial_starts(start)])
    bends = np.abs(sums[1::2] + sums[2::2] - 2 * sums[0]).max(axis=0)
    return bool(np.all(bends < 1e-5 * np.abs(sums[1::2] - sums[2::2]).max(axis=0) + 1e-300))


@dataclass(frozen=True, eq=False)
class Search:
    """Moment conditions, and what a model knows of where their solutions may lie."""

    moments: Moments
    start: Array
    powers: Sequence[float]
    log_prior: Callable[[Array], float]
    transformed: Array  # Which coordinates are logarithms or log odds.
    curve: Curve | None

    def run(self, *, every: bool) -> Roots:
        """Return feasible estimates: the first found, or ``every`` one that a start yields."""
        small = 0 < self.start.size <= MOST_PARAMETERS
        scored = self.curve is not None and self.curve.scored
        if small and scored and (fitted := self._fitted).estimates:
            return fitted
        affine = is_affine(self.moments, self.start)
        near = [self.start] if affine else trial_starts(self.start)
        found = self._first(near[:1], try_hard=True)
        for theta in near[1:]:
            if every or not any(map(self._solves, found)):
                found += self._first([theta])
        if small and scored and self._curved:  # Least squares has already looked everywhere.
            found = [estimate for estimate in found if self._solves(estimate)] or found
            return Roots(found, any(map(self._solves, found)), doubtful=True)
        if small and self.transformed.any() and not any(map(self._solves, found)):
            found += self._first([self._crept()])
        if not found or (small and not any(map(self._solves, found))):
            found += self._first([self.start + distance for distance in FAR])
        if small and not any(map(self._solves, found)):
            if self._fitted.estimates:
                return self._fitted
            found += self._first(self._scattered[1:17])
        solutions = [estimate for estimate in found if self._solves(estimate)]
        unmet = all(e.constraints <= self.start.size and e.misfit > 0.01 for e in found)
        doubtful = bool(found) and not solutions and unmet and not affine
        return Roots(solutions or found, bool(solutions), doubtful=doubtful)

    @np.errstate(all="ignore")
    def _crept(self) -> Array:
        """Descend with scales on a leash. Let loose, one runs off to where it has no effect."""
        from scipy.optimize import least_squares

        theta, leash = self.start, np.where(self.transformed, LEASH, np.inf)
        for _ in range(CREEPS):
            residual, bounds = standardised(self.moments, theta, self.powers), (-leash, leash)
            try:
                step = least_squares(
                    lambda move, at=theta, f=residual: f(at + move),
                    0 * theta,
                    bounds=bounds,
                    x_scale="jac",
                    max_nfev=20,
                )
            except (ValueError, np.linalg.LinAlgError):  # The moments overflow.
                break
            theta = theta + step.x
            if step.cost < 0.01 or np.abs(step.x).max() < 1e-6:
                break
        return theta

    @cached_property
    def _scattered(self) -> Array:
        """The start, and points all over the priors, at their own scale and at smaller ones."""
        size, top = self.start.size, self.log_prior(self.start)
        reach = np.empty((2, size))
        for side, j in np.ndindex(2, size):
            step = (2 * side - 1) * np.eye(size)[j]
            lengths = [1, 2, 4, 8] if self.transformed[j] else 3.0 ** np.arange(-8, 10)
            steep = (x for x in lengths if not self.log_prior(self.start + x * step) > top - 1)
            reach[side, j] = step[j] * next(steep, lengths[-1])
        side, place, kind, depth = np.random.default_rng(0).random((4, MOST_STARTS, size))
        offsets = np.where(side < 0.5, *reach) * place
        shrink = np.where(kind < 0.4, -12 * depth**2, 0.0)
        offsets = np.where(self.transformed, offsets + shrink, offsets * np.exp(shrink))
        return np.vstack([self.start, self.start + offsets])

    @cached_property
    def _columns(self) -> int:
        return sum(len(rows.columns) for rows in self.moments(self.start))

    @cached_property
    @np.errstate(all="ignore")
    def _rank(self) -> int:
        """The number of independent constraints, where none has vanished."""
        points = trial_starts(self.start)
        if 0 < self.start.size <= MOST_PARAMETERS:
            points += list(self._scattered[1:25])
        return max(sum(len(whitener(rows)) for rows in self.moments(theta)) for theta in points)

    def _has_vanished(self, estimate: Approximation) -> bool:
        """Tell whether a constraint is met only because a curve went flat or underflowed."""
        known = estimate.constraints == self._columns or not self.start.size
        return not known and estimate.constraints < self._rank

    def _solves(self, estimate: Approximation) -> bool:
        size = self.start.size
        spare = estimate.constraints - size
        met = estimate.misfit < (special.chdtri(spare, 1e-6) if spare > 0 else 1e-3)
        if not met and (not estimate.smooth or self._has_steps(estimate)):
            met = estimate.misfit < special.chdtri(estimate.constraints, 1e-6)
        return bool(met and (estimate.identified or self._columns < size))

    def _has_steps(self, estimate: Approximation) -> bool:
        """Tell whether some constraint changes only in jumps, so that it cannot be met exactly."""
        way = trial_starts(0 * self.start)[1] * estimate.scales
        near, nearby, far = (
            np.concatenate([total(rows) for rows in self.moments(estimate.mean + length * way)])
            for length in (1e-4, 1.1e-4, 5.0)
        )
        return bool(np.any((near == nearby) & (near != far)))

    def _first(self, starts: Iterable[Array], *, try_hard: bool = False) -> list[Approximation]:
        """Return the feasible estimates from some starts, up to the first that is a solution."""
        found = []
        for theta in starts:
            estimate = approximate(self.moments, theta, self.powers)
            if estimate and self._has_vanished(estimate):
                estimate, try_hard = self._beside(estimate), False
            if estimate and (feasible := inside_hull(self.moments, estimate, try_hard=try_hard)):
                found.append(feasible)
                if self._solves(feasible) or self.start.size > MOST_PARAMETERS:
                    break
        return found

    def _beside(self, estimate: Approximation) -> Approximation | None:
        """Step off a point at which a constraint vanishes, if it does so nowhere near."""
        theta = estimate.mean + 0.01 * trial_starts(0 * self.start)[1] * estimate.scales
        with np.errstate(all="ignore"):
            terms = self.moments(theta)
            rank = sum(len(whitener(rows)) for rows in terms)
        # On a face of the hull, rounding can leave the log ratio finite, but far below its peak.
        sound = rank >= self._rank and sum(map(log_ratio_of, terms)) > -10
        return replace(estimate, mean=theta) if sound else None

    @cached_property
    def _curved(self) -> bool:
        return self.curve is not None and not is_straight(self.curve, self._scattered)

    @cached_property
    @np.errstate(all="ignore")
    def _fitted(self) -> Roots:
        """The solutions at the best-fitting curves.

        The normal equations also hold at saddles and at poor local minima. Empirical likelihood
        cannot tell those from the best fit, so the sum of squares decides.
        """
        if self.curve is None or not self._curved:
            return Roots([], False)
        ends = minima(self.curve, self._scattered)
        top = self.log_prior(self.start)  # On a log axis, a flat prior would rise for ever.
        scores = [
            end.fit + min(self.log_prior(end.theta), top if top > -np.inf else 0) for end in ends
        ]
        # Rounded, so that equally good curves come in an order that rounding errors do not set.
        keys = [(-np.round(s, 3), *end.theta.round(3)) for s, end in zip(scores, ends, strict=True)]
        order = sorted((k for k, s in enumerate(scores) if np.isfinite(s)), key=keys.__getitem__)
        kept: dict[int, Approximation] = {}
        failures = 0
        for k in order:
            if failures == 3 or (kept and scores[k] < scores[next(iter(kept))] - WORSE):
                break
            gaps = [(ends[k].theta - e.mean) * ends[k].moved for e in kept.values()]
            known = any(x @ e.precision @ x < 25 for x, e in zip(gaps, kept.values(), strict=True))
            if known or any(ends[k].fit < ends[j].fit - 1e-3 for j in kept):
                continue
            if (estimate := self._root_at(ends[k])) is None:
                failures += 1
            else:
                kept[k] = estimate
        if not kept:
            return Roots([], False)
        first, best = next(iter(kept)), max(ends[k].fit for k in kept)
        shortfall = min(scores[order[0]] - scores[first], ends[order[0]].fit - best)
        doubtful = ends[first].hits < 2 or shortfall > WORSE
        estimates = [estimate for k, estimate in kept.items() if ends[k].fit > best - 0.5]
        return Roots(estimates, True, True, doubtful)

    def _root_at(self, end: Minimum) -> Approximation | None:
        shifts = [0.0] if end.moved.all() else [0.0, *FAR]
        found = self._first([end.theta + shift * ~end.moved for shift in shifts])
        return found[-1] if found and self._solves(found[-1]) else None
