"""Suspect instruments, each of which may act on the linear predictor directly.

The direct effects are slacks. Only the over-identifying moments tell of them. Their posterior mean
becomes an offset, and their uncertainty widens the likelihood by a `Move`.
"""

from collections.abc import Iterable, Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import optimize, special

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.instruments import instrumented_columns
from pymc_bel._outside.slack import Slacks
from pymc_bel._outside.update import Update, moved_to
from pymc_bel._solver.rows import total
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parts import Whole, only

ODDS = 1.0  # That a suspect instrument is valid, before the sample is seen.
SLAB = 0.5  # A direct effect's scale if none is given, in the standard errors of one row.
ROUNDS, SETTLED = 8, 0.1  # The offset is found anew until the estimate moves by so many errors.
PROBABILITY = 0.95  # That of the intervals which the widened likelihood shares with the mixture.


def with_suspects(design: Design, suspect: Any) -> Design:
    """Mark the columns of the instruments that ``suspect=`` names, each with its scale or None."""
    if not isinstance(suspect, Mapping):
        if not isinstance(names := [suspect] if isinstance(suspect, str) else suspect, Iterable):
            raise TypeError("suspect= takes names of instruments, or a dict from names to scales.")
        suspect = dict.fromkeys(names)
    if design.instruments is None or design.instrument_names is None:
        raise ValueError("suspect= names instruments, but there are none. Give instruments= too.")
    X = np.column_stack([np.ones(design.n_rows), design.X]) if design.intercept else design.X
    excluded = np.array(design.instrument_names)[instrumented_columns(design.instruments, X)]
    found: dict[str, float | None] = {}
    for name, scale in suspect.items():
        if scale is not None:
            check_between(f"The scale of {name!r} in suspect=", scale, 0)
        columns = [x for x in excluded.tolist() if name in (x, x.partition("[")[0])]
        if not columns:
            raise ValueError(
                f"suspect= names {name!r}, which is not among the instruments that are left out "
                f"of the model: {listing(excluded)}. A predictor has its direct effect already."
            )
        found |= dict.fromkeys(columns, scale and float(scale))
    return replace(design, suspect=found)


def _columns(design: Design, names: tuple[str, ...]) -> Array:
    """Centred, so that the intercept holds the direct effects of the average instruments."""
    assert design.instruments is not None and design.instrument_names is not None
    Z = design.instruments[:, [design.instrument_names.index(name) for name in names]]
    return Z - design.intercept * np.average(Z, axis=0, weights=design.weights)


def with_direct_effects(
    likelihood: Likelihood, design: Design, names: tuple[str, ...], effects: Array
) -> Likelihood:
    moments = likelihood.moments
    offset = _columns(design, names) @ effects + (0 if moments.offset is None else moments.offset)
    return replace(likelihood, parts=Whole(replace(moments, offset=offset)))


def _linearised(likelihood: Likelihood, columns: Array) -> tuple[Array, Array, Array, Array]:
    """Return the estimate; and there the whitened moments, and their falls in it and in slacks."""
    theta, kernel, moments = likelihood.normal.mean, likelihood.kernel, likelihood.moments
    expansion = only(likelihood.expansions.parts).expansion  # type: ignore[attr-defined]
    W, rows = whitener(kernel.rows(theta)), len(columns)
    weights = moments.units.freedom * moments.data.counts * expansion.slopes
    falls = W @ (kernel.data.instruments[:, :rows] * weights)  # type: ignore[attr-defined]
    return theta, W @ total(kernel.rows(theta)), falls @ moments.X, falls @ columns


def _beyond(columns: Array, others: Array) -> Array:
    return columns - others @ np.linalg.lstsq(others, columns)[0] if others.size else columns


def _reach(slacks: Slacks, effect: Array, variance: float) -> float:
    """Return the variance of the normal that has the mixture's interval, for one coefficient."""
    means = (slacks.means - slacks.mean) @ effect
    errors = np.sqrt(variance + slacks.covariances @ effect @ effect)

    def excess(radius: float) -> float:
        inside = special.ndtr((radius - means) / errors) - special.ndtr((-radius - means) / errors)
        return slacks.weights @ inside - PROBABILITY

    most = np.max(np.abs(means) + 3 * errors)
    radius = optimize.brentq(excess, 0, most, xtol=1e-6 * errors.min())
    return (radius / special.ndtri((1 + PROBABILITY) / 2)) ** 2


def suspected(likelihood: Likelihood, design: Design, to_user: Array, unit: float) -> Update:
    """``unit`` is that of the linear predictor, and ``to_user`` gives the user's parameters."""
    names = tuple(name for name in design.suspect if name in (design.instrument_names or ()))
    columns, instrumented = _columns(design, names), likelihood.instrumented
    stated = replace(likelihood, name="blended", partialled=False, power=1.0)
    _, _, falls, slack_falls = first = _linearised(stated, columns)
    information = np.square(_beyond(slack_falls, falls[:, ~instrumented])).sum(axis=0)
    scales = SLAB * np.sqrt(design.total_weight / information)
    given = np.array([design.suspect[name] for name in names], float) / unit
    scales, offset, here = np.where(np.isnan(given), scales, given), np.zeros(len(names)), first
    for _ in range(ROUNDS):
        theta, moments, falls, slack_falls = here
        testing = _beyond(slack_falls, falls)
        pull = testing.T @ (moments + slack_falls @ offset)
        slacks = Slacks.of(testing.T @ testing, pull, scales, ODDS)
        step = slacks.mean - offset
        if np.linalg.norm(slack_falls @ step) < SETTLED:
            break
        offset = slacks.mean
        here = _linearised(with_direct_effects(stated, design, names, offset), columns)
    before: Any = np.linalg.inv(falls.T @ falls)
    effects = -before @ falls.T @ slack_falls
    added = effects @ slacks.covariance @ effects.T
    # The mixture has heavy tails, so its variance alone would misstate its intervals.
    factors = [
        (_reach(slacks, effects[j], before[j, j]) - before[j, j]) / (added[j, j] + 1e-300)
        for j in np.flatnonzero(instrumented)
    ]
    after = before + max([0.0, *factors]) * added
    theta = here[0]
    # Each direct effect as it is if it is not zero.
    shares = slacks.weights[:, None] * slacks.loose + 1e-300
    gaps = np.average(slacks.means, axis=0, weights=shares)
    squares = (slacks.means - gaps) ** 2 + np.diagonal(slacks.covariances, axis1=1, axis2=2)
    untested = np.square(testing).sum(axis=0) * scales**2 < 1
    return Update(
        *moved_to(theta, theta, before, after, to_user),
        names,
        unit * gaps,
        unit * np.sqrt(np.average(squares, axis=0, weights=shares)),
        slacks.validity,
        offset,
        untested=tuple(np.array(names)[untested].tolist()),
    )
