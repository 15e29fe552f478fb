"""The values of one quantity that the likelihood ratio test does not reject."""

import math
from typing import NamedTuple

import numpy as np
from scipy import special

from pymc_bel._profile.hypotheses import improved, least_at
from pymc_bel._profile.problem import Problem
from pymc_bel._profile.quantities import Quantity
from pymc_bel._profile.search.descent import Station, advance, start_from
from pymc_bel._profile.search.peak import Peak

FAR = 1e4  # Standard errors, beyond which a level statistic is taken to stay level.
HOPELESS = 40.0  # A statistic this far above the cutoff is taken not to come back.


class Mark(NamedTuple):
    """The profile at some standard errors from the estimate."""

    distance: float
    height: float  # The test statistic.
    slope: float  # In the distance.
    station: Station


class End(NamedTuple):
    value: float
    at_edge: bool = False  # Whether the quantity can go no further.
    island: float | None = None  # A value beyond this end that is not rejected either.


class Side:
    """A walk along the profile, away from the estimate in one direction."""

    def __init__(
        self, problem: Problem, peak: Peak, quantity: Quantity, sign: int, cutoff: float
    ) -> None:
        self.problem, self.peak, self.cutoff = problem, peak, cutoff
        self.goal = peak.goal([quantity])
        self.last = Mark(0.0, 0.0, 0.0, peak.best)  # At the end, once that is found.
        self.unit = sign * float(self.goal.errors[0])

    def value_at(self, distance: float) -> float:
        return float(self.goal.values[0]) + distance * self.unit

    def _mark(self, distance: float, station: Station) -> Mark:
        self.peak.check(station)
        height = max(station.value - self.peak.best.value, 0.0)
        return Mark(distance, height, float(station.slopes[0]) * self.unit, station)

    def _visit(self, base: Mark, distance: float) -> tuple[Mark | None, bool]:
        """Return the profile there, if it was found, and whether the quantity can be there."""
        goal = self.goal.at(np.array([self.value_at(distance)]))
        if (x := start_from(self.problem.domain, base.station, goal)) is None:
            return None, False
        found = advance(self.problem, base.station, goal, x)
        return None if found is None else self._mark(distance, found), True

    def _newton(self, mark: Mark) -> float:
        """Aim at the cutoff. The statistic's square root is nearly a straight line."""
        root = math.sqrt(mark.height)
        rising = mark.slope > 0 and root > 1e-4
        return 2 * root * (math.sqrt(self.cutoff) - root) / mark.slope if rising else math.inf

    def _turn(self, left: Mark, right: Mark) -> Mark | None:
        """Return a point across the cutoff, if the profile turns there between two marks."""
        above = left.height > self.cutoff
        sign = -1 if above else 1
        for _ in range(8 if sign * left.slope > 1e-9 and sign * right.slope < -1e-9 else 0):
            if (middle := self._visit(left, (left.distance + right.distance) / 2)[0]) is None:
                break
            if (middle.height > self.cutoff) != above:
                return middle
            left, right = (middle, right) if sign * middle.slope > 0 else (left, middle)
        return None

    def _is_level(self, last: Mark, mark: Mark) -> bool:
        if not (last.distance > FAR and mark.distance > 1.2 * last.distance):
            return False
        return abs(mark.height - last.height) < 1e-4 * abs(self.cutoff - mark.height)

    def _edge(self, distance: float) -> End:
        digits = 6 - math.floor(math.log10(abs(self.unit) * max(distance / 100, 1)))
        return End(round(self.value_at(distance), digits) + 0.0, at_edge=True)

    def end(self) -> End:
        inner = latest = Mark(0.0, 0.0, 0.0, self.peak.best)
        outer: Mark | None = None
        stride, wall = math.sqrt(self.cutoff), math.inf
        for _ in range(400):
            distance, fine = latest.distance + self._newton(latest), 1e-9 * (1 + inner.distance)
            if outer is not None and outer.distance - inner.distance < fine:
                outer, latest = None, inner  # It lay on a higher branch than the one followed.
                continue
            ceiling = inner.distance + stride if outer is None else outer.distance
            if not inner.distance < distance < ceiling:
                distance = ceiling if outer is None else (inner.distance + ceiling) / 2
            distance = min(distance, inner.distance + stride)
            cornered = wall - inner.distance < 10 * fine
            distance = wall if cornered else min(distance, (inner.distance + wall) / 2)
            nearest = min(inner, latest, key=lambda mark: abs(mark.distance - distance))
            mark, possible = self._visit(nearest, distance)
            if not possible and cornered:
                return self._edge(inner.distance)
            wall = distance if not possible else math.inf if cornered else wall
            if mark is None:
                if possible:
                    stride, latest = (distance - inner.distance) / 3, inner
                if stride < fine:
                    break
                continue
            if mark.height < self.cutoff:
                mark = self._turn(inner, mark) or mark
            if abs(self._newton(mark)) < 1e-5 and abs(mark.height - self.cutoff) < 1e-4:
                goal = self.goal.at(np.array([self.value_at(mark.distance)]))
                lower = improved(self.problem, self.peak, goal, mark.station)
                if lower is mark.station:
                    self.last = mark
                    return End(self.value_at(mark.distance + self._newton(mark)))
                mark, outer = self._mark(mark.distance, lower), None
            latest = mark
            if mark.height > self.cutoff:
                outer = mark
            elif outer is None and self._is_level(inner, mark):
                return End(math.copysign(math.inf, self.unit))
            else:
                inner, stride = mark, min(2 * stride, max(mark.distance, 1.0))
        raise RuntimeError(
            f"The profile of {self.goal.quantities[0].label!r} could not be followed beyond "
            f"{self.value_at(inner.distance):.6g}, where the statistic is {inner.height:.4g}, so "
            "that end of its interval is unknown. Check that the moments are smooth and finite "
            "there, and give a parameter that has bounds a prior with the same bounds."
        )

    def is_bent(self) -> bool:
        """Tell whether the profile, at the end just found, is flattening out."""
        return self.last.slope * self.last.distance < 0.85 * 2 * self.last.height

    def island(self) -> float | None:
        """Walk on from the end just found, and return any value that is not rejected."""
        last, growth, failures = self.last._replace(height=self.cutoff + 1e-9), 0.5, 0
        while failures < 4 and last.height < self.cutoff + HOPELESS and last.distance < 10 * FAR:
            if (mark := self._visit(last, last.distance * (1 + growth))[0]) is None:
                growth, failures = growth / 3, failures + 1
                continue
            if dip := mark if mark.height < self.cutoff else self._turn(last, mark):
                return self.value_at(dip.distance)
            last, growth = mark, min(1.5 * growth, 2.0)
        return None

    def far_ray(self) -> float | None:
        """Try a far value afresh: past an endless end, a ratio comes back from the other side."""
        value = self.value_at(FAR)
        try:
            least = least_at(self.problem, self.peak, self.goal.at(np.array([value])))
        except RuntimeError:
            return None
        return value if least and least.value < self.peak.best.value + self.cutoff else None


def find_ends(problem: Problem, peak: Peak, quantity: Quantity, prob: float) -> list[End]:
    """Return the two ends of the stretch about the estimate."""
    cutoff = float(special.chdtri(1, 1 - prob))
    sides = [Side(problem, peak, quantity, sign, cutoff) for sign in (-1, 1)]
    ends = [side.end() for side in sides]
    unbounded = any(math.isinf(end.value) for end in ends)
    rivals = [quantity.value(r.x) for r in peak.rivals if r.value < peak.best.value + cutoff]
    for k, (side, end) in enumerate(zip(sides, ends, strict=True)):
        if math.isfinite(end.value) and not end.at_edge:
            island = next((v for v in rivals if (v - end.value) * side.unit > 0), None)
            if island is None and (unbounded or side.is_bent()):
                island = side.island()
            if island is None and unbounded:
                island = side.far_ray()
            ends[k] = end._replace(island=island)
    return ends
