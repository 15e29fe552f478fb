"""The doubt about absorbed effects, which have no draws.

The effects are linear in the errors, so a wild bootstrap finds it. Each unit (a row or a cluster)
gets its own residuals with a random sign. Fitting has hidden a part of its errors, all of their
mean if a level lies within it, and the fitted values of normal errors stand in for that part. This
is the variance that blending gives to the coefficients of indicators. Of two ways of clustering,
the one that gives more counts.
"""

from dataclasses import dataclass
from typing import Any
from weakref import WeakKeyDictionary

import numpy as np
import pandas as pd
from scipy.special import ndtri

from pymc_bel._likelihood.blend.shares import widening
from pymc_bel._results.fitted_rows import FittedRows
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import as_table
from pymc_bel._tables.panels.clustering import DesignEffects, design_effects, least_squares
from pymc_bel._tables.panels.indicators import Indicators, indicator_matrix, is_nested
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import row_chunks

# Replicates give a standard deviation to within 5% at the fewest, and 1.6% at the most.
FEWEST, MOST, CELLS = 200, 2000, 4_000_000  # The last is rows times replicates held at a time.
FOR_EACH_SLOPE = 10  # The units and replicates that it takes to learn one.
UNLINKED = (
    "no chain of fitted rows links those levels, so the data do not determine the sum of their "
    "absorbed effects"
)


@dataclass(frozen=True, eq=False)
class AbsorbedErrors:
    """What a fit does not know of its absorbed effects. ``places`` are from `Absorbed.places`."""

    replicates: list[Array]  # Of the error in each level's effect, for each way of clustering.
    # With unequal variances the error follows that of the coefficients, by these slopes. The
    # replicates are of the rest.
    slopes: Array
    shifts: Array  # Random changes of the effects that move no fitted row.
    noise: float  # The variance of a row's error.
    leverages: Array  # That the effects give to the design's rows.

    def variances(self, places: np.ndarray) -> Array:
        """Return the variance of the sum of each row's effects; NaN if it is not determined."""
        D, found = indicator_matrix(places, len(self.shifts)), np.empty(len(places))
        for rows in row_chunks(len(places)):
            found[rows] = np.max(
                [np.square(D[rows] @ x).mean(axis=1) for x in self.replicates], axis=0
            )
        return np.where(_moved(D @ self.shifts), np.nan, found)

    def following(self, places: np.ndarray) -> Array:
        """Return the `slopes` of the sum of each row's effects."""
        return indicator_matrix(places, len(self.shifts)) @ self.slopes

    def of_average(self, places: np.ndarray, shares: Array, draws: Array) -> Array | None:
        """Return the error of an average of rows in each draw; None if it is not determined.

        They are normal, in the order of the replicates, so that several averages go together.
        """
        mix = shares @ indicator_matrix(places, len(self.shifts))
        if _moved(mix @ self.shifts):
            return None
        errors = max((mix @ each for each in self.replicates), key=np.linalg.norm)
        ranks = np.resize(errors, len(draws)).argsort(kind="stable").argsort()
        rest = np.sqrt(np.square(errors).mean()) * ndtri((ranks + 0.5) / len(draws))
        return rest + (draws - draws.mean(axis=0)) @ (mix @ self.slopes)


def _moved(shifts: Array) -> Any:
    return (np.abs(shifts) > 1e-6).any(axis=-1)


def normal_scores(count: int) -> Array:
    """Return evenly spread standard normal errors, in an order that has nothing to do with any."""
    return ndtri((np.random.default_rng(0).permutation(count) + 0.5) / count)


_KNOWN: WeakKeyDictionary[Design, AbsorbedErrors] = WeakKeyDictionary()


def absorbed_errors(design: Design) -> AbsorbedErrors:
    """Measure the doubt when it is first wanted."""
    if design not in _KNOWN:
        _KNOWN[design] = _measure(design)
    return _KNOWN[design]


def _measure(design: Design) -> AbsorbedErrors:
    absorbed, rng = design.absorbed, np.random.default_rng(0)
    assert absorbed is not None
    size, (pulls, residuals) = len(absorbed.effects), least_squares(design)
    count = int(np.clip(CELLS // len(residuals), FEWEST, MOST))
    replicates, shifts = [np.zeros((size, count))], np.full((size, 2), np.nan)
    unknown, leverages = (
        np.ones(size, bool),
        np.full(len(residuals), absorbed.count / design.n_rows),
    )
    left = max(design.total_weight - absorbed.count - len(design.names), 1)
    noise = float(np.average(residuals**2, weights=design.weights)) * design.total_weight / left
    slopes = np.zeros((size, pulls.shape[1]))
    if design.sources.keys() >= set(absorbed.columns):
        rows = FittedRows.of(design, absorbed.columns)
        weights = np.ones(len(rows.table)) if rows.weights is None else rows.weights
        levels = Indicators(absorbed.places(as_table(rows.table, "data")), weights, size)
        replicates = []
        for way in design.each_way():
            rows = FittedRows.of(way, ())
            found, moves, leverages = _bootstrap(
                way, rows, levels, pulls, residuals, noise, count, rng
            )
            if design.crossed is None and FOR_EACH_SLOPE * len(moves) <= min(count, design.n_units):
                sizes = np.abs(moves).max(axis=1)
                slopes = found @ np.linalg.pinv(moves / sizes[:, None], 1e-6) / sizes
                found -= slopes @ moves
            replicates.append(found)
        shifts = rng.normal(size=(size, 2))
        shifts -= levels.effects(levels.matrix @ shifts)
        unknown[levels.places] = False
    # A file of format 3 lacks the rows of some levels. It does say how much they weighed.
    sizes = np.sqrt(noise * absorbed.effects[unknown, :1])
    replicates[0][unknown], shifts[unknown] = sizes * _signs(rng, len(sizes), count), np.nan
    return AbsorbedErrors(replicates, slopes, shifts, noise, leverages)


def _signs(rng: np.random.Generator, *shape: int) -> Array:
    return 2.0 * rng.integers(2, size=shape, dtype=np.int8) - 1


def _bootstrap(
    design: Design,
    rows: FittedRows,
    levels: Indicators,
    pulls: Array,
    residuals: Array,
    noise: float,
    count: int,
    rng: np.random.Generator,
) -> tuple[Array, Array, Array]:
    """Return replicates of the errors in the effects and coefficients, and the rows' leverages."""
    D, units, held = levels.matrix, rows.units, rows.held
    copies = levels.weights if design.weighting == "frequency" else np.ones(len(units))
    errors = np.zeros(len(units))
    errors[held] = residuals
    clustered = design.groups is not None
    shared = _correlation(residuals, copies[held], units[held]) if clustered else 0.0
    step = max(CELLS // len(units), 1)
    batches = [slice(start, min(start + step, count)) for start in range(0, count, step)]

    found, taken, left = np.empty((D.shape[1], count)), 0.0, (1 - shared) * (1 - 1 / copies)
    for batch in batches:
        made = np.sqrt(1 - shared) * _normal_errors(levels, copies, batch.stop - batch.start, rng)
        if shared:
            made += np.sqrt(shared) * _signs(rng, units.max() + 1, made.shape[1])[units]
        found[:, batch] = levels.rough_effects(made)
        fitted = D @ found[:, batch]
        taken = taken + np.square(fitted).sum(axis=1) / count
        left = left + np.square(made - fitted).sum(axis=1) / count
    leverages = taken / (taken + left)

    hidden = np.full(len(units), np.sqrt(noise))
    nested = clustered and any(is_nested(each[held], units[held]) for each in levels.places.T)
    if nested:  # The predictors may show that a cluster's errors go together.
        ratios, freedom = design_effects(design, units[held], pulls, residuals)
        overall = DesignEffects(ratios.mean(keepdims=True), freedom.max(keepdims=True))
        hidden *= overall.exceed() or 1.0
    elif design.strata is None:  # As cautious as blending is of a unit's residuals.
        free = np.bincount(units, copies * (1 - leverages)).clip(min=1e-6)
        own = np.bincount(units, copies * errors**2) / free
        hidden = np.sqrt(np.maximum(own, noise))[units]
        errors *= np.sqrt(np.bincount(units, copies) / free)[units]
    scale = np.ones(len(units)) if clustered else 1 / np.sqrt(copies)
    strata, moves = design.units.strata, np.empty((pulls.shape[1], count))
    for batch in batches:
        first, second = _signs(rng, 2, units.max() + 1, batch.stop - batch.start)
        if strata is not None:
            first[: design.n_units] = strata.deviations(first[: design.n_units])
        made = (scale * errors)[:, None] * first[units]
        made += (scale * hidden)[:, None] * second[units] * (D @ found[:, batch])
        found[:, batch] = levels.rough_effects(made)
        moves[:, batch] = (levels.weights[held] * pulls.T) @ made[held]
    wider = widening(design.n_units - 1) if strata is None else 1.0
    return wider * found, wider * moves, leverages[held]


def _normal_errors(
    levels: Indicators, copies: Array, count: int, rng: np.random.Generator
) -> Array:
    """Draw errors for the means of the rows' copies.

    Their mean in each level of the largest factor, which is most of a prediction's error, is given
    exactly its standard deviation, with a random sign.
    """
    made = rng.normal(size=(len(copies), count)) / np.sqrt(copies)[:, None]
    codes = max((pd.factorize(each)[0] for each in levels.places.T), key=np.max)
    shares = levels.weights / np.bincount(codes, levels.weights)[codes]
    means = indicator_matrix(codes[:, None], codes.max() + 1).T @ (shares[:, None] * made)
    sizes = np.sqrt(np.bincount(codes, shares**2 / copies))[:, None]
    return made + (np.sign(means) * sizes - means)[codes]


def _correlation(residuals: Array, copies: Array, units: np.ndarray) -> float:
    """Return the correlation of two errors in one cluster, or zero if that is more."""
    sizes, squares = np.bincount(units, copies), copies @ residuals**2
    products = np.square(np.bincount(units, copies * residuals)).sum() - squares
    pairs = sizes @ (sizes - 1)
    return float(np.clip(products * sizes.sum() / (pairs * squares), 0, 0.99)) if pairs else 0.0
