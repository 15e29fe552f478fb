"""The classes' probabilities: of new rows, and averaged as a variable changes."""

from collections.abc import Mapping
from dataclasses import replace
from functools import cached_property, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.options import Options
from pymc_bel._moments.families import binomial
from pymc_bel._moments.outcomes.table import CLASSES
from pymc_bel._results.effects.averaging import STEP
from pymc_bel._results.effects.counterfactual import Counterfactual
from pymc_bel._results.effects.marginal import Effects
from pymc_bel._results.effects.population import Population
from pymc_bel._results.effects.report import Report
from pymc_bel._tables import Design
from pymc_bel._tables.outcomes.layout import by_predictor
from pymc_bel._utils.arrays import Array

CHUNK = 1_000_000  # Rows times draws times classes held at a time.
MOST_ROWS = 1000  # Over which each draw is averaged. All count at the posterior mean.
NO_MEAN = (
    "A Cox fit has no mean response to average. For hazard ratios use "
    ".contrast(exponentiate=True), and for survival curves .predict(new, times=...)."
)


class Probabilities:
    """From a one and the predictors, each class's probability in each draw."""

    def __init__(self, design: Design, draws: Array) -> None:
        outcome = design.outcome
        assert outcome is not None
        self._family, self.classes = CLASSES[outcome.family], outcome.levels
        loads, columns = outcome.loads_of(design.names), design.predictor_numbers
        # By predictor, draw and linear predictor.
        self.slopes = np.array(
            [draws[:, columns == j] @ loads[columns == j] for j in range(columns.max() + 1)]
        )

    def __call__(self, X: Array, shift: Array, slopes: Array | None = None) -> Array:
        """The result goes by row, draw and class."""
        eta = np.tensordot(X, self.slopes if slopes is None else slopes, 1)
        return self._family.probabilities(eta - shift[:, None, None])

    def chunks(self, rows: int) -> list[slice]:
        step = max(CHUNK // self.slopes[0].size, 1)
        return [slice(start, start + step) for start in range(0, rows, step)]


class _Averages:
    """Draws of the average probabilities, which are found once for all classes."""

    def __init__(
        self, chances: Probabilities, X: Array, shift: Array, population: Population
    ) -> None:
        self._chances, self._X, self._shift = chances, X, shift
        self._weights = population.weights / population.weights.sum()
        self._resampling = population.resampling
        self._found: dict[tuple[int, bytes], Array] = {}

    @cached_property
    def _sample(self) -> tuple[np.ndarray, Array]:
        if len(self._X) <= MOST_ROWS:
            return np.arange(len(self._X)), self._weights
        order = np.argsort(self._X @ self._chances.slopes.mean(axis=(1, 2)))
        marks = (np.arange(MOST_ROWS) + 0.5) / MOST_ROWS
        rows = order[np.searchsorted(np.cumsum(self._weights[order]), marks)]
        return rows, np.full(MOST_ROWS, 1 / MOST_ROWS)

    def after(self, places: np.ndarray, change: Array) -> Array:
        if (key := (hash(change.tobytes()), places.tobytes())) not in self._found:
            X = self._X.copy()
            X[:, places] += change
            self._found[key] = self._average(X)
        return self._found[key]

    def _average(self, X: Array) -> Array:
        chances, (rows, shares), shift = self._chances, self._sample, self._shift
        values = sum(
            np.tensordot(shares[some], chances(X[rows[some]], shift[rows[some]]), 1)
            for some in chances.chunks(rows.size)
        )
        if rows.size == len(X) and self._resampling is None:
            return np.asarray(values)
        # What the sample misses, and what other weights would change, is judged at the mean.
        centre = chances(X, shift, chances.slopes.mean(axis=1, keepdims=True))[:, 0]
        whole = self._weights @ centre
        if self._resampling is not None:
            whole = self._resampling.means(self._weights, centre)
        values = values * whole / (shares @ centre[rows] + 1e-300)
        return np.asarray(values / values.sum(axis=1, keepdims=True))


class _OneClass:
    """Stands for the `Average` of one class's probability."""

    linear = False

    def __init__(self, averages: _Averages, k: int, largest: Array) -> None:
        self._averages, self._k, self._largest = averages, k, largest

    @property
    def level(self) -> Array:
        return self.after(np.arange(0), np.empty((1, 0)))

    def after(self, places: np.ndarray, change: Array) -> Array:
        return self._averages.after(places, change)[:, self._k]

    def slope(self, places: np.ndarray, change: Array) -> Array:
        step = STEP / ((np.abs(change) @ self._largest[places]).max() or 1.0)
        return (self.after(places, step * change) - self.after(places, -step * change)) / (2 * step)


class ClassEffects(Effects):
    """The effects of a fraction's fit, for each class's probability in turn."""

    def __init__(self, design: Design, options: Options, draws: Array, *more: Any) -> None:
        if options.family not in CLASSES:
            raise ValueError(NO_MEAN)
        self._chances = Probabilities(design, draws)
        options = replace(options, family=binomial.FAMILY.name)
        super().__init__(by_predictor(design), options, self._chances.slopes[..., 0].T, *more)
        self._for_a_fraction = self._counterfactual

    def _for_class(
        self, k: int, shared: dict[int, _Averages], turns: list[int], part: Population, cells: int
    ) -> Counterfactual:
        found, turn = self._for_a_fraction(part, cells=cells), len(turns)
        turns.append(turn)
        if turn not in shared:
            shared[turn] = _Averages(self._chances, found._average._X, found._average._shift, part)
        largest = np.abs(self._chances.slopes).max(axis=(1, 2))
        found._average = _OneClass(shared[turn], k, largest)  # type: ignore[assignment]
        return found

    def report(self, variables: Any, scale_name: str, at: Any, by: Any) -> Report:
        shared: dict[int, _Averages] = {}
        classes, reports = self._chances.classes, []
        for k in range(len(classes)):
            self._counterfactual = partial(self._for_class, k, shared, [])
            reports.append(super().report(variables, scale_name, at, by))
        first = reports[0]
        keys = first.index.repeat(len(classes))
        levels = [keys.get_level_values(j) for j in range(keys.nlevels)]
        names = pd.Index(classes * len(first.index), name=self.design.response)
        draws = np.dstack([report.draws for report in reports]).reshape(len(first.draws), -1)
        return replace(first, draws=draws, index=pd.MultiIndex.from_arrays([*levels, names]))

    @property
    def response(self) -> str:
        return f"the probability of each class of {self.design.response}"

    def marks(self, at: Mapping[str, Any] | None, by: Any) -> list[dict[str, Any]]:
        name, classes = str(self.design.response), self._chances.classes
        return [mark | {name: level} for mark in super().marks(at, by) for level in classes]
