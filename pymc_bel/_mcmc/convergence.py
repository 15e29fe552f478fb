"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for many parameters at once.

ArviZ computes the same, but takes about as long as the sampling it would check, and ArviZ 1
takes seconds to import.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_bel._utils.arrays import Array

MAX_R_HAT = 1.05
ESS_PER_CHAIN, ENOUGH_ESS = 100, 400
FEWEST_DRAWS = 8
BLOCK = 32  # Parameters at a time, to bound memory.


class Convergence(NamedTuple):
    """Each parameter's diagnostics. They are NaN if a chain is too short or never moved."""

    r_hat: Array
    ess: Array
    needed_ess: int

    @property
    def passed(self) -> bool:
        return bool((self.r_hat <= MAX_R_HAT).all() and (self.ess >= self.needed_ess).all())

    def __str__(self) -> str:
        return f"largest R-hat {self.r_hat.max():.3f}, smallest bulk ESS {self.ess.min():.0f}"


def diagnose(draws: Array) -> Convergence:
    """Check draws of shape (chains, draws, parameters). One chain is judged by its halves."""
    chains, length, size = draws.shape
    needed = min(ESS_PER_CHAIN * chains, ENOUGH_ESS)
    if length < FEWEST_DRAWS:
        return Convergence(np.full(size, np.nan), np.full(size, np.nan), needed)
    parts = [_diagnose(draws[..., start : start + BLOCK]) for start in range(0, size, BLOCK)]
    r_hat, ess = np.concatenate(parts, axis=1)
    return Convergence(r_hat, ess, needed)


def _diagnose(draws: Array) -> tuple[Array, Array]:
    half = draws.shape[1] // 2
    halves = np.concatenate([draws[:, :half], draws[:, -half:]]).transpose(2, 0, 1).copy()
    bulk = _normal_scores(halves)
    tails = _normal_scores(np.abs(halves - np.median(halves, axis=(1, 2), keepdims=True)))
    with np.errstate(divide="ignore", invalid="ignore"):
        return np.maximum(_r_hat(bulk), _r_hat(tails)), _ess(bulk)


def _normal_scores(x: Array) -> Array:
    """Replace values by the normal quantile of their rank. Ties share their average rank."""
    flat = x.reshape(len(x), -1)
    n = flat.shape[1]
    order = (flat.argsort(axis=1) + n * np.arange(len(x))[:, None]).ravel()
    ordered = flat.ravel()[order]
    new = np.append(True, ordered[1:] != ordered[:-1])
    new[::n] = True
    starts = np.flatnonzero(new)
    lengths = np.diff(starts, append=x.size)
    quantiles = ndtri((np.arange(2 * n) / 2 + 5 / 8) / (n + 1 / 4))
    scores = np.empty(x.size)
    scores[order] = np.repeat(quantiles[2 * (starts % n) + lengths - 1], lengths)
    return scores.reshape(x.shape)


def _variances(x: Array) -> tuple[Array, Array]:
    """Return the variance within chains, and the estimate that adds the variance between."""
    n = x.shape[2]
    within = x.var(axis=2, ddof=1).mean(axis=1)
    return within, within * (n - 1) / n + x.mean(axis=2).var(axis=1, ddof=1)


def _r_hat(x: Array) -> Array:
    within, total = _variances(x)
    return np.sqrt(total / within)


def _ess(x: Array) -> Array:
    _, chains, n = x.shape
    padded = 1 << (2 * n - 1).bit_length()
    spectrum = np.fft.rfft(x - x.mean(axis=2, keepdims=True), padded)
    covariance = np.fft.irfft((spectrum.real**2 + spectrum.imag**2).mean(axis=1))[:, :n] / n
    within, total = _variances(x)
    rho = 1 - (within[:, None] - covariance) / total[:, None]
    rho[:, 0] = 1.0
    # Geyer's initial monotone sequence of sums of pairs, then the next even lag if it is positive.
    even, odd = rho[:, 0 : n - 2 : 2], rho[:, 1 : n - 1 : 2]
    pairs = np.minimum.accumulate(even + odd, axis=1).clip(min=0.0)
    pairs[:, -1] = 0.0
    last = even[np.arange(len(x)), (pairs > 0).sum(axis=1)].clip(min=0.0)
    time = 2 * pairs.sum(axis=1) + last - 1
    return chains * n / np.maximum(time, 1 / np.log10(chains * n))
