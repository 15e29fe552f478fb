"""Fitting the normal approximation to the posterior while a chain tunes."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from pymc_bel._mcmc.transitions import reference
from pymc_bel._utils.arrays import Array

FIRST_WINDOW = 25  # The approximation is refitted after this many draws, and at each doubling.
# Tuning sees the body of a posterior. Longer steps, which suit that, stick in heavy tails.
TAIL_STEP = 1.0


def _power(matrix: Array, exponent: float) -> Array:
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.maximum(values, 1e-14 * values[-1]) ** exponent) @ vectors.T


def _persistence(draws: Array) -> float:
    """Estimate the worst lag-one autocorrelation, of the values or of their spread.

    A slow drift of small amplitude hides at lag one, so five lags are also converted to the
    autoregression with the same sum. Both estimates are discounted by their noise.
    """
    series = np.hstack([draws, np.abs(draws - np.median(draws, axis=0))])
    series -= series.mean(axis=0)
    variances = (series**2).sum(axis=0)
    if not variances.all():
        return 1.0
    lags = np.array([(series[k:] * series[:-k]).sum(axis=0) / variances for k in range(1, 6)])
    noise = 1.5 / math.sqrt(len(draws))
    total = max(lags.sum(axis=0).max() - 3 * noise, 0.0)
    return max(lags[0].max() - noise, total / (1 + total))


@dataclass(eq=False)
class Tuner:
    """A chain's approximation and step settings; see `reference` for the first three fields.

    Normal priors whose scales are themselves sampled are kept out of the approximation and
    multiplied in at each move, so that it follows them.
    """

    precision: Array
    centre: Array
    pull: Array
    smooth: bool
    step_size: float = 0.5
    repeats: int = 1  # Moves between two draws.
    count: int = 0  # Draws seen.
    age: int = 0  # What damps the changes of step size.
    history: list[tuple[Array, Array, Array]] = field(default_factory=list)
    _settled: tuple[Array, Array] | None = field(default=None, repr=False)

    def moves(self, tune: bool) -> int:
        """Return the number of moves to a draw. Hamiltonian tuning makes do with half."""
        return max(self.repeats // 2, 1) if tune and self.smooth else self.repeats

    def reference(self, extra: Array, location: Array) -> tuple[Array, Array]:
        return reference(self.precision, self.centre, self.pull, extra, location)

    def settled(self) -> tuple[Array, Array]:
        """Return `reference` with no further prior. It is kept until the approximation changes."""
        if self._settled is None:
            self._settled = self.reference(np.zeros(self.centre.size), self.centre)
        return self._settled

    def multiply(self, extra: Array, location: Array) -> None:
        """Multiply in a normal prior for good."""
        self.precision, self._settled = self.precision + np.diag(extra), None
        self.pull = self.pull + extra * (location - self.centre)

    def absorb(self, slope: Callable[[Array], Array], location: Array, extra: Array) -> None:
        """Multiply in a shrinkage prior, given the steepness of its log at a distance.

        It is stood in for by the normal prior that is as steep at a typical distance.
        """
        stand_in = np.zeros_like(extra)
        for _ in range(8):
            mean, factor = self.reference(extra + stand_in, location)
            variances = (np.linalg.inv(factor) ** 2).sum(axis=0)
            distances = np.sqrt((mean - location) ** 2 + variances)
            stand_in = slope(distances) / distances
        self.multiply(stand_in, location)

    @property
    def remaining(self) -> int:
        """The number of draws until the next refit."""
        return (FIRST_WINDOW << (self.count // FIRST_WINDOW).bit_length()) - self.count

    def record(self, positions: Array, gradients: Array, extras: Array) -> None:
        """Take in at most `remaining` draws. The gradients leave out the ``extras`` priors."""
        due = len(positions) == self.remaining
        self.history.append((positions, gradients, extras))
        self.count += len(positions)
        if due:
            kept = [
                np.vstack(part)[-(self.count * 3 // 4) :]
                for part in zip(*self.history, strict=True)
            ]
            self.history = [(kept[0], kept[1], kept[2])]
            self._refit(kept[0], kept[1], np.median(kept[2], axis=0))
            self._choose_repeats(kept[0][-(self.count // 2) :])
            self.age = self.count // 3

    def _refit(self, positions: Array, gradients: Array, extra: Array) -> None:
        """Solve P cov(position) P = cov(gradient), which is exact for a normal target.

        A few pseudo-draws from the present approximation keep what the window did not explore.
        Without gradients only the draws' own covariance is at hand.
        """
        count, size = positions.shape
        factor = self.reference(extra, self.centre)[1]
        inverse, centre = np.linalg.inv(factor), positions.mean(axis=0)
        white = (positions - centre) @ factor
        pseudo = 3 + size / 4 if self.smooth else 10.0 + 2 * size
        spread = (white.T @ white + pseudo * np.eye(size)) / (count + pseudo)
        if self.smooth:
            pull, present = gradients.mean(axis=0), inverse @ self.precision @ inverse.T
            forces = (gradients - pull) @ inverse.T
            steepness = (forces.T @ forces + pseudo * present @ present) / (count + pseudo)
            root, inverse_root = _power(spread, 0.5), _power(spread, -0.5)
            fitted = inverse_root @ _power(root @ steepness @ root, 0.5) @ inverse_root
        elif extra.any():
            return
        else:
            pull, fitted = np.zeros(size), _power(spread, -1.0)
        self.precision, self.centre, self.pull = factor @ fitted @ factor.T, centre, pull
        self._settled = None

    def _choose_repeats(self, positions: Array) -> None:
        """Make enough moves a draw to bring its autocorrelation down to 0.25."""
        if self.smooth and self.count < 8 * FIRST_WINDOW:
            return
        persistence = min(max(_persistence(positions), 0.05), 0.95)
        wanted = self.moves(tune=True) * math.log(0.25) / math.log(persistence)
        self.repeats = min(math.ceil(wanted), 20 if self.smooth else 200)


def pool(tuners: Sequence[Tuner], *, heavy_tailed: bool = False) -> None:
    """Settle on common step settings. They are less noisy, and the chains then finish together.

    Each chain has its own approximation, so its step size moves by a quarter at most.
    """
    repeats = math.ceil(np.median([tuner.repeats for tuner in tuners]))
    typical = float(np.median([tuner.step_size for tuner in tuners]))
    for tuner in tuners:
        tuner.repeats = repeats
        tuner.step_size = min(max(typical, tuner.step_size / 1.25), tuner.step_size * 1.25)
        if heavy_tailed and tuner.smooth:
            tuner.step_size = min(tuner.step_size, TAIL_STEP)
