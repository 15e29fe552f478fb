"""Least squares from many starts at once, to lead the search for a root of nonlinear moments."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_bel._utils.arrays import Array

CELLS = 2_000_000  # Residuals computed in one round, at most: this limits the number of starts.
MOST_STARTS = 400
CULLS = (15, 30, 60)  # After these rounds, only the better half of the starts go on.
ROUNDS = 400
RESTARTS = 8


class Curve(NamedTuple):
    """The residuals that some moments are multiples of."""

    residuals: Callable[[Array], Array]  # From a row for each parameter value, to a row for each.
    scored: bool  # Whether their multipliers depend on the parameters, as a curve's slopes do.
    epsilon: float  # The rounding error of the parameters.


class Minimum(NamedTuple):
    theta: Array
    fit: float  # The log likelihood that normal errors would give.
    hits: int  # How many starts ended there.
    moved: NDArray[np.bool_]  # Which parameters the residuals depend on.


def _squares(residuals: Array) -> Array:
    return np.nan_to_num(np.square(residuals).sum(axis=1), nan=np.inf, posinf=np.inf)


def _slopes(curve: Curve, thetas: Array, here: Array) -> Array:
    count, size = thetas.shape
    steps = np.sqrt(curve.epsilon) * (np.abs(thetas) + 1e-2)
    shifted = thetas[:, None] + steps[:, None] * np.eye(size)
    there = curve.residuals(shifted.reshape(-1, size)).reshape(count, size, -1)
    return np.nan_to_num((there - here[:, None]) / steps[..., None], posinf=0, neginf=0)


def _descend(curve: Curve, thetas: Array) -> tuple[Array, Array, NDArray[np.bool_]]:
    """Run Levenberg-Marquardt from every row. SciPy's would call the graph a start at a time."""
    here = curve.residuals(thetas)
    squares, scales = _squares(here), np.zeros_like(thetas)
    damping, running = np.ones(len(thetas)), np.isfinite(squares)
    for round_ in range(ROUNDS):
        if round_ in CULLS and running.sum() > 8:
            running &= squares <= np.median(squares[running])
        if not (k := np.flatnonzero(running)).size:
            break
        slopes = _slopes(curve, thetas[k], here[k])
        # A scale that fades slowly keeps a parameter from leaping where the curve goes flat.
        scales[k] = np.maximum(scales[k] / 2, np.nan_to_num(np.linalg.norm(slopes, axis=2)))
        scale = np.where(scales[k] > 0, scales[k], 1.0)
        slopes /= scale[..., None]
        gram = slopes @ slopes.mT + damping[k, None, None] * np.eye(thetas.shape[1])
        velocity = -np.linalg.solve(gram, slopes @ here[k, :, None])[..., 0]
        # Geodesic acceleration (Transtrum and Sethna 2012) follows a narrow valley round its bend.
        ahead = curve.residuals(thetas[k] + 0.1 * velocity / scale)
        bend = 20 * (10 * (ahead - here[k]) - (velocity[:, None] @ slopes)[:, 0])
        turn = -np.linalg.solve(gram, slopes @ bend[..., None])[..., 0] / 2
        gentle = _squares(turn) < _squares(velocity) / 4
        trials = thetas[k] + (velocity + np.where(gentle[:, None], turn, 0.0)) / scale
        there = curve.residuals(trials)
        gain = 1 - _squares(there) / squares[k]
        better = gain > 0
        thetas[k[better]], here[k[better]] = trials[better], there[better]
        squares[k] = _squares(here[k])
        damping[k] = np.maximum(damping[k] * np.where(better, 0.2, 4.0), 1e-13)
        running[k] = (damping[k] < 1e9) & ~(better & (gain < 1e-11))
    return thetas, squares, scales.any(axis=0)


@np.errstate(all="ignore")
def minima(curve: Curve, starts: Array) -> list[Minimum]:
    """Return where the descents from the first so many ``starts`` end, the best fit first."""
    size, rows = starts.shape[1], curve.residuals(starts[:1]).shape[1]
    count = int(np.clip(CELLS / (rows * (size + 1)), 6, min(MOST_STARTS, 15 * size**2)))
    thetas, squares, moved = _descend(curve, starts[:count].copy())
    # A fit that has some features right needs only the others drawn afresh.
    rng, stale = np.random.default_rng(0), 0
    for _ in range(RESTARTS):
        if stale > (size - 3) // 2 or count < size:
            break
        levels = np.unique(np.round(rows * np.log(squares + 1e-300)), return_index=True)[1]
        parents = thetas[rng.choice(levels[:4], count)]
        afresh = rng.random(parents.shape) < rng.uniform(0.15, 0.7, (count, 1))
        more = _descend(curve, np.where(afresh, rng.permutation(starts)[:count], parents))
        stale = 0 if rows * np.log(squares.min() / more[1].min()) > 1 else stale + 1
        thetas, squares = np.vstack([thetas, more[0]]), np.append(squares, more[1])
    fits = -rows / 2 * np.log(squares + 1e-300)
    found: list[Minimum] = []
    for k in np.argsort(-fits, kind="stable")[:MOST_STARTS]:
        if not np.isfinite(fits[k]) or any(
            abs(fits[k] - m.fit) < 1e-3 and np.allclose(thetas[k, moved], m.theta[moved], 1e-2, 0)
            for m in found
        ):
            continue
        hits = int(np.sum(np.abs(fits - fits[k]) < 0.5))
        found.append(Minimum(np.where(moved, thetas[k], starts[0]), fits[k], hits, moved))
    return found


@np.errstate(all="ignore")
def is_straight(curve: Curve, starts: Array) -> bool:
    """Tell whether the residuals are affine in the parameters, judging by far-flung points."""
    left, right = starts[:4], starts[4:8]
    a, b, middle = (curve.residuals(x) for x in (left, right, (left + right) / 2))
    return bool(
        np.abs(a + b - 2 * middle).max() <= 1e3 * curve.epsilon * np.abs([a, b]).max() < np.inf
    )
