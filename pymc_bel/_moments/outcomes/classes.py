"""What the two families of classes share: a linear predictor for each class but one."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bel._moments.outcomes.model import SHARP, Information
from pymc_bel._utils.arrays import Array


def flattening(variances: Array) -> Array:
    """Return the divisor of a logit that stands for averaging over its error (MacKay 1992)."""
    return np.sqrt(1 + np.pi / 8 * (variances - SHARP).clip(min=0))


@dataclass(frozen=True, eq=False)
class Classes(ABC):
    """A `Model`. Parameter j adds ``loads[j] * X[:, j]`` times itself to the linear predictors."""

    X: Any
    y: np.ndarray  # Each row's class, numbered from zero.
    loads: Array
    weights: Array
    offset: Any = 0.0

    @staticmethod
    @abstractmethod
    def probabilities(eta: Array) -> Array:
        """Turn linear predictors, along the last axis, into each class's probability."""

    @staticmethod
    @abstractmethod
    def link(probabilities: Array) -> Array:
        """Undo `probabilities`."""

    @staticmethod
    @abstractmethod
    def residuals(eta: Any, y: np.ndarray, size: int) -> Any:
        """Return the slopes of the log probability of ``y`` in the ``size`` linear predictors."""

    @staticmethod
    @abstractmethod
    def averaged(eta: Array, covariances: Array) -> Array:
        """Return the linear predictors that give the probabilities' average over normal errors."""

    def _eta(self, theta: Any) -> Any:
        return self.X @ (theta[:, None] * self.loads) + self.offset

    def _scores(self, eta: Any, y: np.ndarray) -> Any:
        return (self.residuals(eta, y, self.loads.shape[1]) @ self.loads.T) * self.X

    def null(self) -> Array:
        size, intercepts = self.loads.shape
        counts = np.bincount(self.y, self.weights, intercepts + 1)
        level = self.link(counts / counts.sum()) - np.mean(self.offset)
        return np.append(level, np.zeros(size - intercepts))

    @np.errstate(all="ignore")
    def log_likelihood(self, theta: Array) -> float:
        if (np.diff(eta := self._eta(theta)) <= 0).any() and self.ordered:
            return -np.inf
        chances = self.probabilities(eta)[np.arange(len(self.y)), self.y]
        return float(self.weights @ np.log(chances + 1e-300))

    @property
    def ordered(self) -> bool:
        """Whether the linear predictors must rise from each to the next."""
        return False

    def rows(self, theta: Any) -> Any:
        return self._scores(self._eta(theta), self.y)

    def information(self, theta: Array) -> Information:
        eta, classes = self._eta(theta), range(self.loads.shape[1] + 1)
        scores = np.array([self._scores(eta, np.full(len(eta), k)) for k in classes])
        return Information(scores, self.probabilities(eta).T)

    pieces = information

    def curvature(self, theta: Array) -> Array:
        return self.information(theta).total(self.weights)

    def blur(self, theta: Array, axes: Array) -> Array:
        moves = np.stack([self.X @ (axes * load).T for load in self.loads.T], axis=1)
        eta = self._eta(theta)
        return self.averaged(eta, moves @ moves.transpose(0, 2, 1)) - eta
