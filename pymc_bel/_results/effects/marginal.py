"""Average marginal effects: what happens to the average response as one variable changes."""

from collections.abc import Callable, Mapping
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.options import Options, as_names
from pymc_bel._results.effects.averaging import CELLS, derivative
from pymc_bel._results.effects.counterfactual import Counterfactual
from pymc_bel._results.effects.estimable import NoAnswer
from pymc_bel._results.effects.population import Population, values_of
from pymc_bel._results.effects.report import Report, unanswered
from pymc_bel._results.effects.resampling import VCOVS
from pymc_bel._results.effects.scales import SCALES, Scale, scale_named
from pymc_bel._results.effects.variables import Variable
from pymc_bel._tables import Design
from pymc_bel._tables.input.values import level_name
from pymc_bel._utils.arrays import Array

Question = tuple[tuple[Any, ...], Callable[[], Array]]  # Its labels, and how to answer it.


class Effects:
    """The averages that one fit gives over one population."""

    def __init__(
        self,
        design: Design,
        options: Options,
        draws: Array,
        data: Any,
        weights: Any,
        offset: Any,
        context: Mapping[str, Any] | None,
        vcov: str = "conditional",
    ) -> None:
        if not (isinstance(vcov, str) and vcov in VCOVS):
            raise ValueError(f'vcov must be "conditional" or "unconditional", not {vcov!r}.')
        if not options.family_record.regression:
            raise TypeError(
                "A fit of the mean, or of your own moments, has no predictors. Use .contrast()."
            )
        if not design.encoder.blocks:
            raise ValueError("The fit has no predictors, and so no effects. Use .summary().")
        self.design, self.options, self.context = design, options, context
        self.population = Population.of(design, data, weights, offset, context)
        if vcov == "unconditional":
            rng = np.random.default_rng(options.stream("effects"))
            self.population = self.population.as_sample(design, len(draws), rng)
        self._counterfactual = partial(
            Counterfactual, design, options.family_record, draws, context=context
        )
        self._nothing = np.full(len(draws), np.nan)

    def report(self, variables: Any, scale_name: str, at: Any, by: Any) -> Report:
        """Answer for each variable, in each part of the population."""
        scale = scale_named(scale_name, self.options.family_record, str(self.design.response))
        means = scale is SCALES["mean"]
        asked = self._asked(variables)
        marks, parts = self.population.split(at, by)
        if means:
            asked = [
                (variable, given) for variable, given in asked if variable.name not in (at or ())
            ]
            if not asked:
                raise ValueError(
                    "at= holds the very variable whose means are wanted. Give its values with its "
                    'name instead, as in {"x": [1, 2]}.'
                )
        found: dict[tuple[Any, ...], list[Array]] = {}
        reasons, answered = {}, set()
        for part in parts:
            changed = self._counterfactual(part, cells=CELLS // len(marks))
            for variable, given in asked:
                probe = _Probe(changed, variable, scale)
                for labels, answer in probe.means(given) if means else probe.effects(given):
                    try:
                        if variable.name in part.withheld:
                            raise NoAnswer(part.withheld[variable.name])
                        values = answer()
                        answered.add(variable.name)
                    except NoAnswer as error:
                        values, reasons[variable.name] = self._nothing, str(error)
                    found.setdefault(labels, []).append(values)
        if variables is not None:
            for name in (name for name in reasons if name not in answered):
                raise ValueError(f"There is no answer for {name!r}: {reasons[name]}.")
        keys = [(*labels, *mark.values()) for labels in found for mark in marks]
        names = ["term", *["value"] * means, *marks[0]]
        index = pd.MultiIndex.from_arrays(
            [_level(values) for values in zip(*keys, strict=True)], names=names
        )
        draws = np.column_stack([values for each in found.values() for values in each])
        sloped = not means and any(term in self.population.variables for (term,) in found)
        return Report(
            np.exp(scale.unit * draws) if scale.is_ratio else draws,
            index if len(names) > 1 else pd.Index([key for (key,) in keys], name="term"),
            [*self._notes(scale, sloped), *unanswered(reasons)],
            None if means else float(scale.is_ratio),
        )

    def _asked(self, variables: Any) -> list[tuple[Variable, Any]]:
        if variables is None:
            variables = [x for x in self.population.variables if x not in self.population.absorbed]
        if not isinstance(variables, Mapping):
            variables = dict.fromkeys(as_names(variables))
        if not variables:
            raise ValueError("variables is empty. Name some, or leave it out for all.")
        return [(self.population.variable(name), given) for name, given in variables.items()]

    def marks(self, at: Any, by: Any) -> list[dict[str, Any]]:
        """Return what tells apart the answers to one question."""
        return self.population.split(at, by)[0]

    @property
    def response(self) -> str:
        """What is averaged, in words."""
        quantile = self.options.quantile
        if "quantile" not in self.options.family_record.keywords:
            return f"{self.design.response}{' per trial' * (self.design.weighting == 'trials')}"
        return f"{self.design.response} at the {0.5 if quantile is None else quantile:g} quantile"

    def _notes(self, scale: Scale, sloped: bool) -> list[str]:
        slopes = "; a bare name is a slope, per unit" * sloped
        notes = [f"{scale.title} of {self.response}{slopes}. {self.population.note}."]
        if scale is SCALES["odds_ratio"] and scale.is_link_of(self.options.family_record):
            notes.append(
                "These compare average probabilities. For exp(coefficient), which holds the other "
                "predictors fixed, use .contrast(exponentiate=True)."
            )
        return notes


class _Probe:
    """The questions about one variable in one population. A ratio is answered by its logarithm."""

    def __init__(self, changed: Counterfactual, variable: Variable, scale: Scale) -> None:
        self.counterfactual, self.variable, self.scale = changed, variable, scale
        self.now = variable.encode(changed.rows)

    def means(self, given: Any) -> list[Question]:
        values = self.variable.grid() if given is None else values_of(self.variable, given)
        return [((self.variable.name, value), partial(self._mean, value)) for value in values]

    def effects(self, given: Any) -> list[Question]:
        variable, name = self.variable, self.variable.name
        if given is None and variable.levels is None:
            if variable.smooth or not variable.whole:
                return [((name,), self._slope)]
            given = 1
        if given is None:
            low, *others = variable.reference_first()
            if not others:
                return [((name,), self._constant)]
        else:
            low, *others = values_of(variable, given)
            if not others and (variable.levels is not None or pd.api.types.is_list_like(given)):
                raise ValueError(f"Give two different values of {name!r} to compare, or more.")
            if not others:
                return [((f"{name}[{low:+g}]",), partial(self._increase, low))]
        sign, base = "/" if self.scale.is_ratio else "-", cache(partial(self._mean, low))
        return [
            ((f"{name}[{_text(x)} {sign} {_text(low)}]",), partial(self._compare, x, low, base))
            for x in others
        ]

    def _change(self, value: Any) -> Array:
        rows = self.counterfactual.rows
        return self.variable.encode(rows, self.variable.filled(value, len(rows))) - self.now

    def _mean(self, value: Any) -> Array:
        return self.scale.link(self.counterfactual.after(self.variable, self._change(value)))

    @property
    def _additive(self) -> bool:
        """Whether a difference does not depend on the level, which may not be estimable."""
        return self.counterfactual.linear and self.scale.linked_as is None

    def _compare(self, high: Any, low: Any, base: Callable[[], Array]) -> Array:
        if self._additive:
            return self.counterfactual.slope(self.variable, self._change(high) - self._change(low))
        return self._mean(high) - base()

    def _increase(self, amount: float) -> Array:
        variable, changed = self.variable, self.counterfactual
        try:
            change = (
                variable.encode(changed.rows, variable.numbers(changed.rows) + amount) - self.now
            )
        except ValueError as error:
            raise NoAnswer(
                f"adding {amount:g} takes it where the formula has no value ({error}) Compare two "
                "of its values instead"
            ) from None
        if self._additive:
            return changed.slope(variable, change)
        return self.scale.link(changed.after(variable, change)) - self.scale.link(changed.level())

    def _slope(self) -> Array:
        variable, spread = self.variable, self.variable.spread
        if not variable.smooth:
            raise variable.no_slope()
        slope = (
            self.counterfactual.slope(
                variable, spread * variable.derivative(self.counterfactual.rows)
            )
            / spread
        )
        if self.scale.linked_as is None:
            return slope
        return slope / derivative(
            self.scale.linked_as, self.scale.link(self.counterfactual.level())
        )

    def _constant(self) -> Array:
        raise NoAnswer("it has one level only. Fit to rows in which it varies")


def _level(values: tuple[Any, ...]) -> pd.Index:
    """Show whole numbers as such, though the fit may hold them as floats."""
    index = pd.Index(values, object)
    whole = all(isinstance(x, float) and x.is_integer() and abs(x) < 1e15 for x in values)
    return index.astype(int) if whole else index


def _text(value: Any) -> str:
    return f"{value:.10g}" if isinstance(value, float | np.floating) else level_name(value)
