"""Survival curves, from the baseline hazard that each draw of the coefficients implies."""

from typing import Any

import numpy as np
from scipy import special

from pymc_bel._moments.outcomes.cox import Cox
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import as_table, listing
from pymc_bel._tables.outcomes.layout import model_of
from pymc_bel._tables.outcomes.reading import stratum_names
from pymc_bel._utils.arrays import Array

CHUNK = 2_000_000  # Rows times draws held at a time.
GOLDEN = (5**0.5 - 1) / 2


def strata_of(design: Design, new: Any) -> np.ndarray:
    """Return each new row's stratum; a single zero if the baseline has none."""
    outcome = design.outcome
    assert outcome is not None
    table = as_table(new, "The new data")
    if absent := [name for name in outcome.strata if name not in table.columns]:
        raise ValueError(
            f"A survival curve needs the row's stratum, but the new data have no column "
            f"{listing(absent)}. Add it under that name."
        )
    codes, names = stratum_names((name, table[name]) for name in outcome.strata)
    if unknown := [name for name in names if name not in outcome.levels]:
        raise ValueError(f"The fit has no baseline for the stratum {listing(unknown)}.")
    return np.array([outcome.levels.index(name) for name in names], int)[codes]


def _variances(model: Cox, design: Design, theta: Array, ends: np.ndarray, start: int) -> Array:
    """Return those of one stratum's cumulative hazard, given the coefficients, by its units."""
    sets, units, eta = model.sets, design.units, model.X @ theta + model.offset
    risks = np.exp(eta)[:, None]
    inverse = 1 / sets.at_risk(risks)
    jumps = (sets.by_time(inverse) / sets.by_time(np.ones_like(inverse)))[:, 0]
    squares = [sets.by_time(inverse**2, power) for power in range(2)]
    found = np.zeros(ends.size)
    for place, end in enumerate(ends):
        inside = (start <= np.arange(jumps.size)) & (np.arange(jumps.size) < end)
        pulls = sets.events[:, 0] * (inside * jumps)[sets.after - 1]
        pulls -= (risks * sets.while_at_risk(*(inside[:, None] * x for x in squares)))[:, 0]
        if units.groups is None:
            found[place] = model.weights @ pulls**2
            continue
        totals = [np.bincount(groups, model.weights * pulls) for groups in units.groupings]
        if units.strata is not None:
            found[place] = np.square(
                units.strata.deviations(np.asarray(totals[0][:, None], float))
            ).sum()
        else:  # For two ways of clustering, the sum is the safe side.
            found[place] = sum(x @ x * x.size / max(x.size - 1, 1) for x in totals)
    return found


def cumulative_hazards(
    design: Design, centre: Array, draws: Array, times: Array, strata: np.ndarray
) -> dict[int, Array]:
    """Return, for each of these strata, draws at each time for a row at ``centre``.

    Given the coefficients, the estimate is Efron's, with a lognormal error. After the stratum's
    last row has left, there is none.
    """
    assert design.outcome is not None and design.outcome.spells is not None
    spells = design.outcome.spells
    used = np.flatnonzero(draws.any(axis=0))
    model, draws = model_of(design, design.X[:, used] - centre[used]), draws[:, used]
    assert isinstance(model, Cox)
    sets, step = model.sets, max(CHUNK // design.n_rows, 1)
    starts = {int(k): int(np.searchsorted(sets.strata, k)) for k in np.unique(strata)}
    ends = {
        k: start + np.searchsorted(sets.times[sets.strata == k], times, "right")
        for k, start in starts.items()
    }
    every = np.vstack([draws, draws.mean(axis=0)])
    hazards: dict[int, list[Array]] = {k: [] for k in starts}
    for first in range(0, len(every), step):
        eta = model.X @ every[first : first + step].T + np.reshape(model.offset, (-1, 1))
        jumps = sets.by_time(1 / sets.at_risk(np.exp(eta - (top := eta.max(axis=0)))))
        for k, start in starts.items():
            totals = np.cumsum(np.pad(jumps[start : ends[k].max()], [(1, 0), (0, 0)]), axis=0)
            hazards[k].append(totals[ends[k] - start] * np.exp(-top))
    # Evenly spread scores, in an order that is unrelated to that of the draws.
    scores = special.ndtri((np.arange(len(draws)) * GOLDEN + 0.5) % 1)
    found = {}
    for k, start in starts.items():
        values = np.hstack(hazards[k])
        errors = np.sqrt(_variances(model, design, every[-1], ends[k], start))
        found[k] = values[:, :-1] * np.exp(np.outer(errors / (values[:, -1] + 1e-300), scores))
        found[k][times > spells[spells[:, 2] == k, 1].max()] = np.nan
    return found
