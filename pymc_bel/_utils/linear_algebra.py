"""Bases and roots that do not square a condition number."""

import numpy as np
from scipy import linalg

from pymc_bel._utils.arrays import Array

BLOCK = 16_384  # Rows at a time, to bound memory.


def triangle(X: Array, weights: Array) -> Array:
    """Return the upper triangular R for which R'R is the weighted Gram matrix of ``X``."""
    R = np.zeros((X.shape[1], X.shape[1]))
    for start in range(0, len(X), BLOCK):
        rows = slice(start, start + BLOCK)
        R = np.linalg.qr(np.vstack([R, np.sqrt(weights[rows, None]) * X[rows]]), mode="r")
    return R * np.where(np.diag(R) < 0, -1.0, 1.0)[:, None]


def over(X: Array, R: Array) -> Array:
    """Return ``X`` times the inverse of an upper triangle."""
    return linalg.solve_triangular(R, X.T, trans="T", check_finite=False).T


def leverages(X: Array, R: Array) -> Array:
    """Return each row's squared length in the metric of the inverse of R'R."""
    blocks = (over(X[start : start + BLOCK], R) for start in range(0, len(X), BLOCK))
    return np.concatenate([np.einsum("ij,ij->i", block, block) for block in blocks])


def regress(X: Array, Y: Array, weights: Array) -> Array:
    """Return the weighted least-squares coefficients of a matrix ``Y`` on independent columns."""
    size = X.shape[1]
    R = triangle(np.hstack([X, Y]), weights)
    return linalg.solve_triangular(R[:size, :size], R[:size, size:]) if size else R[:0]


def sum_by(labels: np.ndarray, rows: Array) -> Array:
    """Add up the rows that share a label. Labels are whole numbers from zero."""
    return np.column_stack([np.bincount(labels, column) for column in rows.T])
