"""The response against one variable, with the rows that it was fitted to."""

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pymc_bel._results import plots
from pymc_bel._results.effects.marginal import Effects
from pymc_bel._results.effects.report import setting
from pymc_bel._tables.input.values import level_name
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.statistics import interval

if TYPE_CHECKING:
    from matplotlib.axes import Axes

MOST_CURVES, MOST_POINTS = 10, 3000


def plot_response(
    effects: Effects, x: Any, at: Any, by: Any, prob: float, points: bool, ax: "Axes | None"
) -> "Axes":
    """Draw the average response of each part of the population, and the fitted rows if wanted."""
    check_between("prob", prob, 0, 1)
    if pd.api.types.is_list_like(x) and not (isinstance(x, Mapping) and len(x) == 1):
        raise ValueError(f"Plot one variable, not {x!r}. For a second one, use by= or at=.")
    name, values = next(iter(x.items())) if isinstance(x, Mapping) else (x, None)
    variable, marks = effects.population.variable(name), effects.marks(at, by)
    if len(marks) > MOST_CURVES:
        raise ValueError(
            f"by= and at= make {len(marks)} curves, and a plot can tell {MOST_CURVES} apart. Set a "
            "numeric variable to a few values with at=."
        )
    report = effects.report({name: values}, "mean", at, by)
    grid = report.index.get_level_values(1)[:: len(marks)]
    ticks = None if variable.levels is None else pd.Index(map(level_name, grid))
    bands = np.vstack([report.draws.mean(axis=0), interval(report.draws, prob)])
    varying = [key for key in marks[0] if len({mark[key] for mark in marks}) > 1]
    curves = {
        setting(varying, [mark[key] for key in varying]): bands[:, j :: len(marks)]
        for j, mark in enumerate(marks)
    }
    clouds = []
    if points:
        rows, y = effects.population.rows, _observed(effects)
        seen = variable.numbers(rows) if ticks is None else _places(rows[variable.name], ticks)
        shown = np.zeros(len(rows), bool)
        shown[np.linspace(0, len(rows) - 1, min(len(rows), MOST_POINTS)).astype(int)] = True
        if values is not None and ticks is None:
            shown &= (min(grid) <= seen) & (seen <= max(grid))
        for _, positions in effects.population.groups(by):
            clouds.append((seen[positions][shown[positions]], y[positions][shown[positions]]))
    places = np.array(grid, float) if ticks is None else np.arange(len(ticks), dtype=float)
    labels = (variable.name, f"{effects.response}\nAverage and {100 * prob:g}% interval")
    return plots.response(places, curves, clouds, ticks, labels, ax)


def _places(column: pd.Series, ticks: pd.Index) -> np.ndarray:
    codes, levels = pd.factorize(column)
    places = np.append(ticks.get_indexer(pd.Index(map(level_name, levels))), -1)[codes]
    return np.where(places < 0, np.nan, places)


def _observed(effects: Effects) -> np.ndarray:
    design, population = effects.design, effects.population
    fitted = population.fitted
    assert design.y is not None and fitted is not None
    if design.absorbed is None:
        return design.y[population.places]
    y = np.zeros(len(fitted.table)) if fitted.offset is None else fitted.offset.copy()
    y[fitted.held] = design.y
    return y[population.places] + design.absorbed.of(design.encoder.table(population.rows))[:, 1]
