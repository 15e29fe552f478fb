"""Bases and roots that do not square a large condition number."""

from collections.abc import Iterator

import numpy as np
from scipy import linalg

from pymc_bel._utils.arrays import Array

CHUNK = 2_048  # Rows at a time, to stay in the cache.
WELL_CONDITIONED = 1e3  # Up to this, a triangle from the Gram matrix is good to ten digits.


def row_chunks(count: int) -> Iterator[slice]:
    return (slice(start, start + CHUNK) for start in range(0, count, CHUNK))


def stacked(top: Array, bottom: Array) -> Array:
    """Return the triangle of two matrices, one above the other. It merges those of two parts."""
    R = np.linalg.qr(np.vstack([top, bottom]), mode="r")
    return R * np.where(np.diag(R) < 0, -1.0, 1.0)[:, None]


def triangle(X: Array, weights: Array, beside: Array | None = None) -> Array:
    """Return the upper triangular R for which R'R is the weighted Gram matrix of ``X``.

    The columns of ``beside`` count as further columns of ``X``.
    """

    def blocks() -> Iterator[Array]:
        for rows in row_chunks(len(X)):
            block = X[rows] if beside is None else np.vstack([X[rows].T, beside[rows].T]).T
            yield np.sqrt(weights[rows, None]) * block

    if len(X) > CHUNK and (R := _from_gram(blocks())) is not None:
        return R
    R = np.zeros((width := X.shape[1] + (0 if beside is None else beside.shape[1]), width))
    for block in blocks():
        R = stacked(R, block)
    return R


@np.errstate(all="ignore")
def _from_gram(blocks: Iterator[Array]) -> Array | None:
    """Find the triangle at a tenth of the cost of QR; None if that would lose too many digits."""
    gram = np.asarray(sum(block.T @ block for block in blocks))
    lengths = np.sqrt(np.diag(gram))
    if not (lengths.size and lengths.min() > 1e-100 and lengths.max() < 1e100):
        return None
    R, failed = linalg.lapack.dpotrf(gram / np.outer(lengths, lengths))
    return None if failed or np.linalg.cond(R) > WELL_CONDITIONED else R * lengths


def over(X: Array, R: Array) -> Array:
    """Return ``X`` times the inverse of an upper triangle."""
    return linalg.solve_triangular(R, X.T, trans="T", check_finite=False).T


def leverages(X: Array, R: Array) -> Array:
    """Return each row's squared length in the metric of the inverse of R'R."""
    if len(X) <= CHUNK:
        basis = over(X, R)
        return np.einsum("ij,ij->i", basis, basis)
    inverse, found = over(np.eye(len(R)), R).T, np.empty(len(X))
    for rows in row_chunks(len(X)):
        basis = inverse @ X[rows].T
        np.einsum("ji,ji->i", basis, basis, out=found[rows])
    return found


def coefficients(R: Array, size: int) -> Array:
    """Regress the other columns on the first ``size``, given the triangle of them all."""
    return linalg.solve_triangular(R[:size, :size], R[:size, size:]) if size else R[:0]


def regress(X: Array, Y: Array, weights: Array) -> Array:
    """Return the weighted least-squares coefficients of a matrix ``Y`` on independent columns."""
    return coefficients(triangle(X, weights, Y), X.shape[1])


def sum_by(labels: np.ndarray, rows: Array) -> Array:
    """Add up the rows that share a label. Labels are whole numbers from zero."""
    return np.column_stack([np.bincount(labels, column) for column in rows.T])


def whitener_of(scatter: Array) -> Array:
    """Return W that makes ``W scatter W'`` the identity, leaving out any null directions.

    Only the lower triangle is read.
    """
    q = len(scatter)
    if not np.isfinite(scatter).all():
        return np.full((1, q), np.nan)
    scale = np.sqrt(np.diag(scatter))
    scale[scale == 0] = 1.0
    values, vectors = np.linalg.eigh(scatter / np.outer(scale, scale))
    kept = values > 1e-14 * q
    return (vectors[:, kept] / np.sqrt(values[kept])).T / scale


def square_root(matrix: Array) -> Array:
    """Return R for which R'R is a symmetric matrix that may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(min=0))).T


def independent_columns(X: Array, tolerance: float = 1e-9) -> np.ndarray:
    """Return the places of the columns that those before them do not make."""
    basis, kept = np.empty((len(X), 0)), []
    for j, column in enumerate(X.T):
        rest = column - basis @ (column @ basis)
        rest -= basis @ (rest @ basis)
        if (length := np.linalg.norm(rest)) > tolerance * np.linalg.norm(column):
            basis = np.column_stack([basis, rest / length])
            kept.append(j)
    return np.array(kept, int)
