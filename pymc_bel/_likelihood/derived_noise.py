"""The noise of `derived` quantities: what the other moments leave unexplained in their columns."""

from typing import Any, NamedTuple

import numpy as np

from pymc_bel._utils.arrays import Array

# For a standard normal z: the mean and variance of sqrt(1 + z^2), and the skewness of
# sinh(arcsinh(z) + lean) over a small lean.
ROOT_MEAN, ROOT_VARIANCE, SKEW_PER_LEAN = 1.35453, 0.16525, 1.69467


class Projection:
    """Least squares on the columns ``g`` and a constant. ``xp`` is NumPy or PyTensor."""

    def __init__(self, g: Any, counts: Any, xp: Any = np) -> None:
        self.counts, self.xp, sums = counts, xp, counts @ g
        centred = g - sums / counts.sum()
        scale = xp.sqrt(counts @ centred**2 + 1e-300)
        self.X = X = centred / scale
        self.gram = X.T @ (counts[:, None] * X) + 1e-12 * xp.eye(g.shape[1], dtype="float64")
        # Those of Euclidean likelihood: EL's to first order, and defined outside the hull too.
        self.weights = counts * (1 - X @ xp.linalg.solve(self.gram, sums / scale))

    def noise(self, h: Any, least: float, power: Any) -> "Noise":
        """Return the noise of columns whose sums are in the derived quantities' standard errors."""
        counts, X, xp = self.counts, self.X, self.xp
        centred = h - counts @ h / counts.sum()
        rest = centred - X @ xp.linalg.solve(self.gram, X.T @ (counts[:, None] * centred))
        rest = rest * xp.sqrt(counts.sum() / xp.maximum(counts.sum() - X.shape[1] - 1, 1) / power)
        floor = least**2 * xp.eye(h.shape[1], dtype="float64")
        factor = xp.linalg.cholesky(rest.T @ (counts[:, None] * rest) + floor)
        white = rest @ xp.linalg.inv(factor).T
        return Noise(factor, 2 * counts @ (white * white * white) / SKEW_PER_LEAN, xp)


class Noise(NamedTuple):
    """A ``factor`` times independent sinh-arcsinh variables, of mean zero and variance one."""

    factor: Any
    lean: Any
    xp: Any

    def _moments(self) -> tuple[Any, Any]:
        sinh = self.xp.sinh(self.lean)
        return ROOT_MEAN * sinh, self.xp.sqrt(1 + (1 + ROOT_VARIANCE) * sinh**2)

    def draw(self, normals: Array) -> Array:
        mean, spread = self._moments()
        return self.factor @ ((np.sinh(np.arcsinh(normals) + self.lean) - mean) / spread)

    def log_density(self, noise: Any) -> Any:
        xp, (mean, spread) = self.xp, self._moments()
        x = mean + spread * (xp.linalg.inv(self.factor) @ noise)
        z = xp.sinh(xp.arcsinh(x) - self.lean)
        stretch = spread * xp.sqrt((1 + z**2) / (1 + x**2)) / xp.diagonal(self.factor)
        return (xp.log(stretch) - (z**2 + np.log(2 * np.pi)) / 2).sum()
