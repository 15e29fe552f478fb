"""Rank-normalised R-hat and bulk ESS (Vehtari et al. 2021), for many parameters at once.

ArviZ computes the same, but takes about as long as the sampling it would check, and ArviZ 1
takes seconds to import.
"""

from typing import NamedTuple

import numpy as np
from scipy.special import ndtri

from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import Draws, nonzero_shares

MAX_R_HAT = 1.05
ESS_PER_CHAIN, ENOUGH_ESS = 100, 400
FEWEST_DRAWS = 8
CHUNK = 32  # Parameters at a time, to bound memory.
RARE, RARE_IN_A_CHAIN = 0.1, 0.25  # Shares of draws that are not zero; see `diagnose`.


class Convergence(NamedTuple):
    """Each parameter's diagnostics. They are NaN if a chain is too short or never moved."""

    r_hat: Array
    ess: Array
    needed_ess: int
    judged: np.ndarray  # False, with diagnostics of NaN, where nearly all draws are exactly zero.

    @property
    def passed(self) -> bool:
        good = (self.r_hat <= MAX_R_HAT) & (self.ess >= self.needed_ess)
        return bool(good[self.judged].all())

    def __str__(self) -> str:
        if not self.judged.any():
            return "every coefficient is nearly always zero"
        r_hat, ess = self.r_hat[self.judged].max(), self.ess[self.judged].min()
        return f"largest R-hat {r_hat:.3f}, smallest bulk ESS {ess:.0f}"


def diagnose(draws: Draws, *, zeros: bool = False) -> Convergence:
    """Check draws of shape (chains, draws, parameters). One chain is judged by its halves.

    With ``zeros``, draws may be exactly zero. A parameter that all chains find to be nearly always
    so is not judged: its few visits elsewhere say little about mixing, and change no conclusion.
    """
    chains, length, size = draws.shape
    r_hat, ess, judged = np.full(size, np.nan), np.full(size, np.nan), np.ones(size, bool)
    if length >= FEWEST_DRAWS:
        if zeros:
            shares = nonzero_shares(draws)
            judged = (shares.mean(axis=0) > RARE) | (shares.max(axis=0) > RARE_IN_A_CHAIN)
        places = np.flatnonzero(judged)
        for start in range(0, places.size, CHUNK):
            part = places[start : start + CHUNK]
            r_hat[part], ess[part] = _diagnose(draws[..., part])
    return Convergence(r_hat, ess, min(ESS_PER_CHAIN * chains, ENOUGH_ESS), judged)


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
