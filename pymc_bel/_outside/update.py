"""What outside information does to a likelihood.

The fit's moments are stacked with those of the smaller models, whose coefficients have the outside
figures for their prior (Imbens and Lancaster 1994; Qin 2000). Those coefficients and the slacks
are integrated out under the stack's normal approximation. That leaves a new estimate and
covariance, to which the sample's own likelihood is carried by a `Move`. So every sampler and rule
still sees the fit's own parameters alone, at no further cost for each draw.
"""

from dataclasses import dataclass
from typing import NamedTuple, Self

import numpy as np
from scipy import special

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.move import Move
from pymc_bel._outside.influence import MOST_LEVERAGE, Influence, unit_totals, weights_of
from pymc_bel._outside.proxies import LEVEL, NOT_RANDOM
from pymc_bel._outside.slack import Slacks
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.outside import Outside
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import whitener_of
from pymc_bel._utils.parts import only

ODDS = 3.0  # That a suspect figure holds, before the sample is seen.
SLAB = 8.0  # The scale of its slack if not, in standard errors: so wide that it is all but ignored.
NARROWEST = 1e-6  # The least share of a variance that is left, even by an exact figure.


@dataclass(frozen=True, eq=False)
class Update:
    """The likelihood's `Move`, and what was learnt on the way to it."""

    move: Move
    lengths: Array  # Of each coefficient's interval, over that without the information.
    names: tuple[str, ...]  # Of the known figures or suspect instruments, as are the next three.
    gaps: Array
    errors: Array
    probabilities: Array
    shifts: Array  # How far the sample alone is off in each figure, or each instrument's slack.
    misfit: float = 0.0  # The chi-squared statistic of all figures' gaps, and its freedom.
    freedom: int = 0
    untested: tuple[str, ...] = ()  # Instruments of which the data tell less than their prior.


def moved_to(
    origin: Array, centre: Array, before: Array, after: Array, to_user: Array
) -> tuple[Move, Array]:
    """Return the least move from one estimate and covariance to another, and its ``lengths``."""
    W = whitener_of(before)
    if len(W) < len(before):
        raise ValueError("The sample is too small for outside information. Use fewer predictors.")
    values, axes = np.linalg.eigh(W @ after @ W.T)
    matrix = np.linalg.solve(W, axes / np.sqrt(values.clip(min=NARROWEST)) @ axes.T @ W)
    old, new = (np.diag(to_user @ each @ to_user.T).clip(min=0) for each in (before, after))
    return Move(origin, centre, matrix), np.sqrt(new / old)


class _Stack(NamedTuple):
    """The units' shares in the errors of the estimate, and then of the gaps."""

    totals: Array
    counts: Array
    pooled: Array  # Their scatter if errors were independent of the predictors and of other rows.
    doubted: Array  # The part of that which is added to their own, for their leverage.

    @classmethod
    def of(cls, own: Influence, outside: Outside, units: Units) -> Self:
        loads, weights = own.loads @ own.bread, weights_of(units, len(own.errors))
        totals = unit_totals(np.hstack([loads * own.errors[:, None], outside.scores]), units)
        models = np.append(np.zeros(own.estimate.size, int), 1 + outside.models)
        errors = np.column_stack([own.errors, outside.errors])
        doubts = np.column_stack([own.doubts, outside.doubts])
        products = errors.T * weights @ errors
        scales = np.sqrt(np.diag(products))
        correlations = (products / np.outer(scales, scales))[np.ix_(models, models)]
        if units.groups is not None:
            doubts = np.minimum(unit_totals(doubts, Units((units.groups,), weights))[0], 1.0)
            doubts, weights = doubts[units.groups], weights**2
        loads = np.sqrt(weights)[:, None] * np.hstack([loads, outside.loads])
        doubted = loads * np.sqrt(doubts)[:, models]
        return cls(*totals, correlations * (loads.T @ loads), correlations * (doubted.T @ doubted))

    @property
    def scatter(self) -> Array:
        return self.totals.T * self.counts @ self.totals + self.doubted

    def regression(self, size: int) -> tuple[Array, Array]:
        """Regress the estimate's errors on the gaps'. Return the slopes and the variance left.

        The units' own slopes are noisy where tails are heavy. So they are shrunk towards the
        pooled ones, as far as leaving out each unit in turn advises; and that gives the variance.
        """
        scatter, counts = self.scatter, self.counts
        own, gaps = self.totals[:, :size], self.totals[:, size:]
        W, V = whitener_of(scatter[size:, size:]), whitener_of(self.pooled[size:, size:])
        pooled = self.pooled[:size, size:] @ V.T @ V
        beyond = (scatter[:size, size:] - pooled @ scatter[size:, size:]) @ W.T @ W
        errors = own - gaps @ pooled.T
        h = np.minimum(np.square(gaps @ W.T).sum(axis=1, keepdims=True), MOST_LEVERAGE)
        foretold = (gaps @ beyond.T - h * errors) / (1 - h)
        metric = whitener_of(scatter[:size, :size]).T
        gain, spread = (counts @ (foretold @ metric * (x @ metric)) for x in (errors, foretold))
        share = np.clip(gain.sum() / (spread.sum() + 1e-300), 0.0, 1.0)
        slopes, left = pooled + share * beyond, errors - share * foretold
        contrast = np.hstack([np.eye(size), -slopes])
        return slopes, left.T * counts @ left + contrast @ self.doubted @ contrast.T


def _check_distinct(names: tuple[str, ...], variance: Array, errors: Array) -> None:
    values, vectors = np.linalg.eigh(variance / np.outer(errors, errors))
    if values.size and values[0] < 1e-12:
        same = [name for name, x in zip(names, vectors[:, 0], strict=True) if abs(x) > 0.01]
        raise ValueError(
            f"The exact figures {listing(same)} repeat each other. Leave one out, or give their "
            "uncertainty."
        )


def _check_trusted(outside: Outside, variance: Array) -> None:
    """Warn if the sample contradicts figures that have no slack."""
    known = np.arange(len(variance)) < len(outside.names)
    for these, source, cure in [
        (known & ~outside.suspect, "known figures", "Check them, or give suspect=True."),
        (~known, "unmeasured rows' regression", NOT_RANDOM),
    ]:
        gaps = whitener_of(variance[np.ix_(these, these)]) @ outside.gaps[these]
        if gaps.size and (p_value := special.chdtrc(gaps.size, gaps @ gaps)) < LEVEL:
            warn(
                f"The sample contradicts the {source} (statistic {gaps @ gaps:.1f} on {gaps.size} "
                f"degrees of freedom, p = {p_value:.2g}), so the posterior cannot be trusted. "
                + cure
            )


def updated(likelihood: Likelihood, outside: Outside, to_user: Array, inspect: bool) -> Update:
    """Weigh known figures and proxies. ``to_user`` takes parameters to the user's units."""
    moments, known = likelihood.moments, len(outside.names)
    own = Influence.of(only(likelihood.expansions.parts), moments.record)  # type: ignore[attr-defined]
    outside = outside.for_weights(moments.data.counts)
    stack, size, suspect = (
        _Stack.of(own, outside, moments.units),
        own.estimate.size,
        outside.suspect,
    )
    scatter = stack.scatter
    sampling = scatter[size:, size:]
    errors = np.sqrt(np.diag(variance := sampling + outside.covariance))
    _check_distinct(outside.names, variance[:known, :known], errors[:known])
    W = whitener_of(variance)
    precision = W.T @ W
    # A gap beyond the slab counts as one on its edge, so that no error is too gross to set aside.
    gaps = np.where(suspect, np.clip(outside.gaps, -SLAB * errors, SLAB * errors), outside.gaps)
    pull, scales = (precision @ gaps)[suspect], SLAB * errors[suspect]
    slacks = Slacks.of(precision[np.ix_(suspect, suspect)], pull, scales, ODDS)
    probabilities = np.ones(gaps.size)
    probabilities[suspect] = slacks.validity
    gaps[suspect] -= slacks.mean
    # The posterior of the part of each gap that is the sample's own error.
    gain = sampling @ precision
    spread = gain @ outside.covariance + gain[:, suspect] @ slacks.covariance @ gain[:, suspect].T
    shifts, (slopes, left) = gain @ gaps, stack.regression(size)
    centre, after = own.estimate - slopes @ shifts, left + slopes @ spread @ slopes.T
    if inspect:
        _check_trusted(outside, variance)
    return Update(
        *moved_to(own.estimate, centre, scatter[:size, :size], after, to_user),
        outside.names,
        outside.gaps[:known],
        errors[:known],
        probabilities[:known],
        shifts,
        float(outside.gaps @ precision @ outside.gaps),
        len(W),
    )
