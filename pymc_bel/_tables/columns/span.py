"""The space that some columns span, found a block of rows at a time and free of their units."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.linalg import lapack, qr

_ROUNDING = 4 * np.finfo(float).eps
_COLLINEAR = 2e-7  # of a column's spread: single precision, and about what R's lm allows
_SINGLE = np.finfo(np.float32).eps / 2  # of a value that was stored so, as Stata's are
_EXACT = 1e-11  # the same for a response, where a close fit is no fault
_ISOLATED = 1e-8  # distance of a leverage from one
_BLOCK = 2048


class Span:
    """A QR factorisation of columns that are scaled and, if `centred`, also span the constant.

    A `target` rides along as a last column, to learn whether the others give it exactly. Columns
    that are the residuals of some `original` ones are no more exact than those.
    """

    def __init__(
        self,
        matrix: np.ndarray,
        centred: bool,
        target: np.ndarray | None = None,
        original: np.ndarray | None = None,
    ) -> None:
        self._original = original
        self.matrix, self.centred, self.target = matrix, centred, target
        self.n, self.p = matrix.shape
        arrays = [matrix] if target is None else [matrix, target[:, None]]
        low = np.concatenate([array.min(axis=0) for array in arrays])
        high = np.concatenate([array.max(axis=0) for array in arrays])
        size = np.maximum(np.abs(low), np.abs(high))
        self._shift = low / 2 + high / 2 if centred else np.zeros_like(low)
        spread = high / 2 - low / 2 if centred else size
        self.flat = spread <= _ROUNDING * size  # constant if centred, otherwise zero
        self._scale = np.where(self.flat, np.inf, spread)
        # A leading column of ones does the centring, exactly and within the same pass.
        width = centred + len(low)
        factor = np.zeros((width, width), order="F")
        for _, block in self._blocks():
            factor = lapack.dtpqrt(0, min(width, 8), factor, block, True, True)[0]
        self._factor = factor
        inner = factor[centred:, centred:]
        self._norms = np.where(self.flat, 1.0, np.linalg.norm(inner, axis=0))
        self._unit = inner / self._norms
        self._noise = _ROUNDING * (size / self._scale) * np.sqrt(self.n) / self._norms

    def dependent(self, last: Sequence[int] = ()) -> Iterator[tuple[int, list[int]]]:
        """Yield each column that earlier ones give, with those involved. Some may count `last`."""
        noise, stored = self._blurs()
        flat = self.flat[: self.p] | (noise + stored >= 1)
        yield from ((int(j), []) for j in np.flatnonzero(flat))
        kept = np.flatnonzero(~flat)
        kept = kept[np.argsort(np.isin(kept, last), kind="stable")]
        while len(kept):
            factor = qr(self._unit[:, kept], mode="r")[0][: len(kept)]
            found = _first_dependent(factor, noise[kept], stored[kept])
            if found is None:
                return
            yield kept[found[0]], list(kept[found[1]])
            kept = np.delete(kept, found[0])

    def _blurs(self) -> tuple[np.ndarray, np.ndarray]:
        """Return the error that each column may have, and what single precision adds to it."""
        noise, spread, source = self._noise[: self.p], 1.0, self.matrix
        if self._original is not None:
            source, unit = self._original, np.sqrt(self.n) / (self._scale * self._norms)
            noise = _ROUNDING * np.abs(source).max(axis=0) * unit
            spread = np.ptp(source, axis=0) / 4 * unit
        single = _is_single(source[:: self.n // _BLOCK + 1])
        return noise + _COLLINEAR * spread, noise * single * (_SINGLE / _ROUNDING)

    def fitted_by(self) -> list[int] | None:
        """Return the columns that give the target exactly, if any do."""
        if self.flat[-1]:
            return []
        found = _first_dependent(self._unit, self._noise + _EXACT)
        return None if found is None else list(found[1])

    def exact_rows(self) -> np.ndarray:
        """Flag the rows in which least squares leaves no residual in the target."""
        slopes = np.append(-self._inverse() @ self._factor[:-1, -1], 1.0)
        limit = _EXACT * np.abs(slopes).sum()
        return np.concatenate([np.abs(block @ slopes) < limit for _, block in self._blocks()])

    def basis(self) -> Iterator[tuple[slice, np.ndarray]]:
        """Yield blocks of rows of an orthonormal basis; the columns must be independent."""
        inverse = self._inverse()
        for rows, block in self._blocks():
            yield rows, block[:, : len(inverse)] @ inverse

    def isolated(self, units: np.ndarray) -> tuple[np.ndarray, list[int]] | None:
        """Find a unit outside which some combination of columns is zero: its rows, and those."""
        leverage = np.empty(self.n)
        for rows, block in self.basis():
            leverage[rows] = np.einsum("ij,ij->i", block, block)
        # Leverages add up to the number of columns, so few units can have a total of one.
        for unit in np.flatnonzero(np.bincount(units, leverage) > 1 - _ISOLATED):
            members, inverse = np.flatnonzero(units == unit), self._inverse()
            gram = np.zeros_like(inverse)
            for start in range(0, len(members), _BLOCK):
                block = self._scaled(members[start : start + _BLOCK])[:, : len(inverse)] @ inverse
                gram += block.T @ block
            shares, directions = np.linalg.eigh(gram)
            if shares[-1] > 1 - _ISOLATED:
                loads = np.abs(inverse @ directions[:, -1])[self.centred :] * self._norms[: self.p]
                return members, list(np.flatnonzero(loads > 1e-3 * loads.max()))
        return None

    def _inverse(self) -> np.ndarray:
        width = self.centred + self.p
        return lapack.dtrtri(self._factor[:width, :width])[0]

    def _blocks(self) -> Iterator[tuple[slice, np.ndarray]]:
        for start in range(0, self.n, _BLOCK):
            rows = slice(start, start + _BLOCK)
            yield rows, self._scaled(rows)

    def _scaled(self, rows: slice | np.ndarray) -> np.ndarray:
        part = self.matrix[rows]
        block = np.ones((len(part), self.centred + len(self._scale)), order="F")
        values = block[:, self.centred :]
        values[:, : self.p] = part
        if self.target is not None:
            values[:, -1] = self.target[rows]
        values -= self._shift
        values /= self._scale
        return block


@np.errstate(over="ignore")
def _is_single(rows: np.ndarray) -> np.ndarray:
    """Flag the columns that single precision holds, and that need its last digits."""
    short = np.ascontiguousarray(rows, np.float32)
    return (short == rows).all(axis=0) & (short.view(np.int32) & 7).any(axis=0)


def _first_dependent(
    factor: np.ndarray, noise: np.ndarray, stored: np.ndarray | None = None
) -> tuple[int, np.ndarray] | None:
    """Find the first column whose residual is within what `noise` in each column could cause.

    Column j of the inverse holds the regression of column j on those before, over its residual.
    The noise from being `stored` counts only for a column that has some: any other was computed
    from the stored values.
    """
    factor = factor.copy()
    diagonal = factor.diagonal()
    np.fill_diagonal(factor, np.where(np.abs(diagonal) < 1e-20, 1e-20, diagonal))
    with np.errstate(all="ignore"):  # columns after the first dependent one may overflow
        inverse = np.abs(lapack.dtrtri(factor)[0])
        reach = noise @ inverse
        if stored is not None:
            reach += np.where(stored > 0, stored @ inverse, 0.0)
        flagged = np.flatnonzero(~(reach < 1))
    if not len(flagged):
        return None
    j = flagged[0]
    loads = inverse[:j, j]
    blur = max(1e-6 * inverse[j, j], noise[: j + 1] @ inverse[: j + 1, j])
    return j, np.flatnonzero(loads >= min(blur, loads.max(initial=0)))
