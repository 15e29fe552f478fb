"""The values that parameters may take, and the shortest steps that keep to them."""

from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import optimize

from pymc_bel._utils.arrays import Array


class Step(NamedTuple):
    move: Array
    multipliers: Array  # The slope of half its squared length in each equation's right side.


def shortest(equations: Array, sides: Array, walls: Array, floors: Array) -> Step | None:
    """Return the shortest y with ``equations @ y = sides`` and ``walls @ y >= floors``, if any.

    Equations that contradict each other are met in the sense of least squares. The inequalities
    become non-negative least squares (Lawson and Hanson 1974, chapter 23).
    """
    sizes = np.linalg.norm(equations, axis=1) + 1e-300
    equations = equations / sizes[:, None]
    inverse = np.linalg.pinv(equations, rcond=1e-12) if len(equations) > 1 else equations.T
    move, push = inverse @ (sides / sizes), np.zeros(equations.shape[1])
    lengths = np.linalg.norm(walls, axis=1) + 1e-300
    walls, floors = walls / lengths[:, None], floors / lengths
    short = floors - walls @ move - 1e-13 * (np.abs(floors) + np.abs(walls) @ np.abs(move))
    if (short > 0).any():
        free = walls - walls @ inverse @ equations
        matrix = np.vstack([free.T, short / short.max()])
        aim = np.append(np.zeros(move.size), 1.0)
        try:
            weights, miss = optimize.nnls(matrix / np.linalg.norm(matrix, axis=0).clip(1), aim)
        except (RuntimeError, ValueError):
            return None
        if miss < 1e-7:
            return None
        weights *= short.max() / miss**2 / np.linalg.norm(matrix, axis=0).clip(1)
        move, push = move + weights @ free, weights @ walls
    return Step(move, (move - push) @ inverse / sizes)


@dataclass(frozen=True, eq=False)
class Domain:
    """The points x with ``walls @ x >= floors``. A coordinate's scale is about a standard error."""

    walls: Array
    floors: Array
    scales: Array

    @classmethod
    def free(cls, scales: Array) -> "Domain":
        return cls(np.zeros((0, scales.size)), np.zeros(0), scales)

    def gaps(self, x: Array) -> Array:
        return np.maximum(self.walls @ x - self.floors, 0.0)

    @cached_property
    def widths(self) -> Array:
        """The scale of each gap."""
        return np.where(self.walls != 0, np.abs(self.walls) * self.scales, np.inf).min(axis=1)

    def touching(self, x: Array) -> np.ndarray:
        """Flag the walls that a search has come as near to as searches do."""
        return self.gaps(x) < 1e-4 * self.widths

    def inside(self, x: Array, margin: float = 0.05) -> Array:
        """Return the nearest point that is this share of a width from every wall."""
        floors = self.floors + margin * self.widths - self.walls @ x
        step = shortest(np.zeros((0, x.size)), np.zeros(0), self.walls * self.scales, floors)
        return x if step is None else x + self.scales * step.move

    def snapped(self, x: Array) -> Array:
        """Move a point onto the walls that it is `touching`."""
        x = x.copy()
        for k in np.flatnonzero(self.touching(x)):
            j = np.flatnonzero(self.walls[k])[-1]
            x[j] = 0.0
            x[j] = (self.floors[k] - self.walls[k] @ x) / self.walls[k, j] + 0.0
        return x
