"""Blocks of a time series (Kitamura 1997): their length, and which rows fall in each."""

import math

import numpy as np
import pandas as pd

from pymc_bel._utils.arguments import check_count
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

# Blocks start at this many evenly spaced places in each block's length. A start at every period
# would cost far more, and take only 3% off the variance of the estimated scatter.
STARTS = 4
FEWEST_BLOCKS = 8  # That a chosen length leaves, end to end.
# Andrews' length gives the most accurate variance, which is too small. Intervals want less bias, as
# far as the likelihood bears having fewer blocks: the factor under blending, and without it.
LONGER = {True: 1.5, False: 1.0}


def read_periods(time: object, name: str) -> np.ndarray:
    """Return each row's place among the distinct times, from zero."""
    times = pd.Series(time)
    if times.isna().any():
        raise ValueError(f"{name} has no value in row {times.isna().argmax()}. Drop that row.")
    if isinstance(times.dtype, pd.CategoricalDtype) and not times.cat.ordered:
        times = times.astype(object).infer_objects()
    if pd.api.types.infer_dtype(times) in ("string", "mixed", "mixed-integer", "bytes"):
        try:
            times = pd.to_datetime(times, format="ISO8601", utc=True)
        except (TypeError, ValueError):
            raise ValueError(
                f"{name} holds text such as {times.iloc[0]!r}, whose order in time is unclear. "
                "Convert it with pandas.to_datetime; or, if the rows are in order with one for "
                'each time, pass block_length="auto" instead.'
            ) from None
    return pd.factorize(times, sort=True)[0].astype(np.int64)


def check_length(length: object, periods: int) -> None:
    """Refuse a ``block_length`` that is neither a usable number, nor "auto", nor None."""
    if periods < FEWEST_BLOCKS:
        raise ValueError(
            f"There are only {periods} distinct times, too few to learn how they depend on each "
            "other. For a short panel, pass groups= with the column of its units instead."
        )
    if not is_automatic(length):
        check_count(length, 'block_length, unless "auto",', 1)
        if 4 * length > periods:  # type: ignore[operator]
            raise ValueError(
                f"block_length={length} leaves fewer than four blocks of the {periods} periods. "
                'Give a shorter one, or "auto".'
            )


def is_automatic(length: object) -> bool:
    return length is None or (isinstance(length, str) and length == "auto")


def choose_length(G: Array, blended: bool) -> int:
    """Return a length for the most persistent moment; ``G`` has a row for each period, in order.

    The scatter of overlapping blocks is the variance of Newey and West, so the rule is that of
    Andrews (1991) for their kernel, from a first-order autoregression.
    """
    G, periods = G - G.mean(axis=0), len(G)
    G = G / (np.abs(G).max(axis=0) + 1e-300)
    correlations = (G[1:] * G[:-1]).sum(axis=0) / (np.square(G).sum(axis=0) + 1e-300)
    rho = min(np.abs(correlations).max(), 0.99)
    best = 1.1447 * (periods * (2 * rho / (1 - rho**2)) ** 2) ** (1 / 3)
    longest = periods // FEWEST_BLOCKS
    if best > longest and rho > 3 / math.sqrt(periods):
        warn(
            f"The errors are too persistent for {periods} periods (autocorrelation {rho:.2f}), so "
            "intervals will be too short. Fit changes instead of levels, or add a trend or the "
            "last period's response to the predictors."
        )
    return min(max(math.ceil(LONGER[blended] * best), 1), longest)


def partitions(periods: np.ndarray, length: int) -> list[np.ndarray]:
    """Cut the rows into blocks, in ways that differ in where blocks start.

    Each way holds every row once, with short blocks at the ends, so no row counts for more.
    """
    starts = np.unique(np.arange(STARTS) * length // STARTS)
    return [np.unique((periods + start) // length, return_inverse=True)[1] for start in starts]
