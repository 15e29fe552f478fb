"""Simulated data: the designs of Cheng and Zhao, and harder relatives of them."""

import itertools
import zlib
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.random import Generator
from scipy.linalg import toeplitz

LARGE, SMALL = (1, 2, 3, 4, 5), (0.3, 0.6, 3, 4, 5)

# Each has mean zero given X, and variance 9; but the paper's mixture has 10.
ERRORS: dict[str, Callable[[Generator, np.ndarray], np.ndarray]] = {
    "normal": lambda rng, X: rng.normal(0, 3, len(X)),
    "bimodal": lambda rng, X: rng.normal(rng.choice([-3, 3], len(X))),
    "t3": lambda rng, X: np.sqrt(3) * rng.standard_t(3, len(X)),
    "skewed": lambda rng, X: rng.exponential(3, len(X)) - 3,
    # The spread follows the first predictor, which has an effect, and the last, which has none.
    "heteroskedastic": lambda rng, X: rng.normal(0, 3 * np.hypot(X[:, 0], X[:, -1]) / np.sqrt(2)),
}


class Data(NamedTuple):
    """One data set. ``y`` is None for a mean vector; ``seed`` is for the methods' own use."""

    X: np.ndarray
    y: np.ndarray | None
    truth: np.ndarray
    seed: int


def _padded(signal: tuple[float, ...], p: int) -> np.ndarray:
    return np.append(signal, np.zeros(p))[:p]


@dataclass(frozen=True)
class Mean:
    """Equicorrelated rows made from centred chi-squared variables."""

    correlation: float

    def draw(self, rng: Generator, n: int, p: int) -> tuple[np.ndarray, None, np.ndarray]:
        values, vectors = np.linalg.eigh(self.correlation + (1 - self.correlation) * np.eye(p))
        root = vectors * np.sqrt(values) @ vectors.T
        truth = _padded((3, 2, 1, 0.6, 0.3), p)
        return truth + (rng.chisquare(1, (n, p)) - 1) @ root, None, truth


@dataclass(frozen=True)
class Regression:
    """Standard normal predictors, with correlation ``correlation ** abs(i - j)``."""

    signal: tuple[float, ...] = LARGE
    errors: str = "normal"
    correlation: float = 0.0
    dense: bool = False  # Repeat the signal over all predictors, instead of padding with zeros.

    def draw(self, rng: Generator, n: int, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        root = np.linalg.cholesky(toeplitz(self.correlation ** np.arange(p)))
        X = rng.normal(size=(n, p)) @ root.T
        truth = (
            np.resize(np.array(self.signal, float), p) if self.dense else _padded(self.signal, p)
        )
        return X, X @ truth + ERRORS[self.errors](rng, X), truth


@dataclass(frozen=True)
class Factors:
    """Balanced factors of `LEVELS` levels, as dummies. Only the first two have an effect."""

    LEVELS = 5

    def draw(self, rng: Generator, n: int, p: int) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        dummies = np.eye(self.LEVELS)[np.arange(n) % self.LEVELS, 1:]
        X = np.hstack([rng.permutation(dummies) for _ in range(p // (self.LEVELS - 1))])
        truth = _padded((1, 2, 3, 4, -2, -1, 1, 2), p)
        return X, X @ truth + ERRORS["normal"](rng, X), truth


SCENARIOS: dict[str, Mean | Regression | Factors] = {
    "mean_rho0.3": Mean(0.3),
    "mean_rho0.7": Mean(0.7),
    "A": Regression(),
    "B": Regression(errors="bimodal"),
    "C": Regression(SMALL, "bimodal"),
    "t3": Regression(errors="t3"),
    "skewed": Regression(errors="skewed"),
    "heteroskedastic": Regression(errors="heteroskedastic"),
    "correlated": Regression(correlation=0.8),
    "dense": Regression((0.5, -1, 1.5, -2, 0.75), dense=True),
    "dense_weak": Regression((0.3, -0.3), dense=True),
    "null": Regression(()),
    "factors": Factors(),
}


class Cell(NamedTuple):
    """One of the `SCENARIOS` with ``n`` rows and ``p`` columns."""

    scenario: str
    n: int
    p: int

    def data(self, replicate: int, seed: int = 0) -> Data:
        """Draw a data set. Every cell, replicate and seed has a stream of its own."""
        name = zlib.crc32(self.scenario.encode())
        rng = np.random.default_rng([seed, name, self.n, self.p, replicate])
        return Data(*SCENARIOS[self.scenario].draw(rng, self.n, self.p), int(rng.integers(2**31)))


def grid(
    scenarios: Iterable[str], ns: Iterable[int] = (100, 200, 500), ps: Iterable[int] = (10, 20)
) -> list[Cell]:
    """Return every combination; by default at the paper's sizes."""
    return [Cell(*each) for each in itertools.product(scenarios, ns, ps)]


MEAN_CELLS = grid(["mean_rho0.3", "mean_rho0.7"])
REGRESSION_CELLS = grid(["A", "B", "C"])
