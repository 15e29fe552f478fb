"""Slice sampling along directions that are learned while tuning (Neal 2003)."""

from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from pymc_bel._mcmc.tuning import FIRST_WINDOW
from pymc_bel._utils.arrays import Array

WIDTH = 5.0  # Of the first bracket, in standard deviations.


@dataclass(eq=False)
class Slicer:
    """Moves a few parameters in turn. It needs no gradient, and copes with changes of scale."""

    directions: Array
    history: list[Array] = field(default_factory=list)

    def sweep(
        self, log_density: Callable[[Array], float], position: Array, rng: np.random.Generator
    ) -> Array:
        height = log_density(position)
        for direction in self.directions:
            level, low = height - rng.exponential(), -WIDTH * rng.random()
            high = low + WIDTH
            for _ in range(40):
                step = rng.uniform(low, high)
                if (reached := log_density(position + step * direction)) > level:
                    position, height = position + step * direction, reached
                    break
                low, high = (step, high) if step < 0 else (low, step)
        return position

    def record(self, position: Array) -> None:
        """Take in a tuning draw. At each doubling, turn to the draws' principal axes."""
        self.history.append(position)
        windows, rest = divmod(len(self.history), FIRST_WINDOW)
        if rest or windows.bit_count() != 1:
            return
        draws = np.array(self.history[len(self.history) // 3 :])
        if (spread := draws.std(axis=0)).all():
            values, vectors = np.linalg.eigh(np.atleast_2d(np.corrcoef(draws.T)))
            self.directions = np.sqrt(np.maximum(values, 1e-8))[:, None] * vectors.T * spread
