"""What `profile` returns."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy import special

from pymc_bel._profile.hypotheses import least_at, rank_of
from pymc_bel._profile.intervals import End, find_ends
from pymc_bel._profile.problem import Problem
from pymc_bel._profile.quantities import Names, Quantity, values_of
from pymc_bel._profile.search.peak import SAME, find_peak
from pymc_bel._results import display
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arguments import as_floats, check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

MOST_SHOWN = 20  # Parameters whose intervals are found just to show a profile.


@dataclass(frozen=True, repr=False)
class RatioTest:
    """Minus twice a log likelihood ratio, with its chi-squared p-value."""

    statistic: float
    df: int
    pvalue: float
    note: str = ""

    @classmethod
    def of(cls, statistic: float, df: int, note: str = "") -> Self:
        statistic = max(0.0, float(statistic))
        return cls(statistic, df, float(special.chdtrc(df, statistic)) if df else math.nan, note)

    def __repr__(self) -> str:
        text = f"statistic = {self.statistic:.5g}, df = {self.df}, pvalue = {self.pvalue:.4g}"
        return f"{text}\n{self.note}".strip()


class Interval(tuple):
    """The pair ``(lower, upper)``, with a ``note`` on any end that is not an ordinary one."""

    note = ""
    lower = property(lambda self: self[0])
    upper = property(lambda self: self[1])

    def __repr__(self) -> str:
        return f"{super().__repr__()}\n{self.note}".strip()


class Estimate(pd.Series):
    """A Series that also answers to a whole variable's name, and to other spellings."""

    _metadata: ClassVar[list[str]] = ["_name"]
    _others: Mapping[str, Any] = {}

    @property
    def _constructor(self) -> type[pd.Series]:
        return pd.Series

    def __getitem__(self, key: Any) -> Any:
        if isinstance(key, str) and key not in self.index and key in self._others:
            return self._others[key]
        return super().__getitem__(key)


@np.errstate(all="ignore")
def _by_name(names: Names, x: Array) -> dict[str, Any]:
    functions = {q.function for named in names.known.values() for q in named.quantities}
    values = {function: function.values(x) for function in functions}
    return {
        name: np.reshape([values[q.function][q.entry] for q in quantities], shape)[()]
        for name, (quantities, shape) in names.known.items()
    }


def _remarks(label: str, ends: list[End], prob: float) -> tuple[list[str], list[str]]:
    """Return what to say of an interval: the grave things, and the rest."""
    sides = list(zip(("lower", "upper"), ends, strict=True))
    what, grave = f"The {100 * prob:g}% interval of {label!r}", []
    if endless := [side for side, end in sides if math.isinf(end.value)]:
        grave.append(
            f"{what} has no finite {' or '.join(endless)} end: the data do not reject values "
            "however far out, as with weak instruments."
        )
    if islands := [f"{end.island:.4g}" for end in ends if end.island is not None]:
        grave.append(
            f"{what} is only the piece about the estimate of a disjoint confidence set: values "
            f"near {' and '.join(islands)} are not rejected either. Try them with .test()."
        )
    return grave, [
        f"{what} reaches the edge of the support at its {side} end, {end.value:.6g}."
        for side, end in sides
        if end.at_edge
    ]


class Profile:
    """Classical empirical likelihood inference. `profile` returns one.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> data = bel.datasets.load_prostate()
    >>> profile = bel.profile(bel.fit("lpsa ~ lcavol + svi", data, random_seed=1))
    >>> profile.summary().columns.tolist()
    ['estimate', 'lower', 'upper', 'statistic', 'pvalue']
    >>> profile.test({"lcavol": 0.5, "svi": 0.5}).df
    2
    """

    def __init__(self, problem: Problem) -> None:
        self._problem, self._peak = problem, find_peak(problem)
        self._found: dict[tuple[Quantity, float], list[End]] = {}
        self._x = problem.domain.snapped(self._peak.best.x)
        self._notes = list(problem.notes)
        if problem.domain.touching(self._peak.best.x).any():
            self._notes.append(
                "The estimate is on the edge of the support, where the chi-squared law of the "
                "statistics is only a rough guide."
            )
        if any(r.value < self._peak.best.value + 1e-3 for r in self._peak.rivals):
            self._notes.append(
                "Other parameter values fit just as well as the estimate. To single one out, "
                "bound or order the variables."
            )
            warn(self._notes[-1])

    @cached_property
    def estimate(self) -> pd.Series:
        """The values of highest empirical likelihood. A vector's name gives an array."""
        values, labels = _by_name(self._problem.names, self._x), self._problem.names.listed
        estimate = Estimate([values.get(k, np.nan) for k in labels], labels, name="estimate")
        estimate._others = values
        return estimate

    @property
    def overidentification(self) -> RatioTest:
        """The test that all the moment conditions hold, with ``statistic``, ``df`` and ``pvalue``.

        With no more conditions than parameters, ``df`` is zero and ``pvalue`` is NaN.
        """
        note = "There is nothing to test: there are as many parameters as constraints."
        spare = self._peak.spare
        value = self._peak.best.value
        return RatioTest.of(value if spare or value > SAME else 0.0, spare, "" if spare else note)

    def interval(self, name: str, prob: float = 0.95) -> Interval:
        """Find the values of one parameter that `test` does not reject.

        Parameters
        ----------
        name : str
            As in `estimate`. A vector's name gives the interval of each entry.
        prob : float
            The confidence level.

        Returns
        -------
        tuple
            ``(lower, upper)``. An end that does not exist is infinite, with a warning. There is
            a warning too if values apart from the interval are found that are not rejected. The
            attribute ``note`` repeats those, and tells of an end at the edge of the support.
        """
        check_between("prob", prob, 0, 1)
        quantities, shape = self._problem.names.find(name)
        found = [self._ends(quantity, prob) for quantity in quantities]
        remarks = [_remarks(q.label, e, prob) for q, e in zip(quantities, found, strict=True)]
        if grave := [text for texts, _ in remarks for text in texts]:
            warn(" ".join(grave))
        bounds = np.array([[end.value for end in ends] for ends in found]).T.reshape(2, *shape)
        interval = Interval(bounds if shape else bounds.tolist())
        interval.note = "\n".join([*grave, *(text for _, texts in remarks for text in texts)])
        return interval

    def test(self, values: Mapping[str, Any]) -> RatioTest:
        """Test that some parameters have given values, with the others free.

        Parameters
        ----------
        values : dict
            A value for each name. A vector takes one for each entry, or one for all. So does a
            formula's factor, by its term's name.

        Returns
        -------
        object
            It has the chi-squared ``statistic``, its ``df`` and its ``pvalue``. The statistic is
            infinite if no weights on the rows can meet the moment conditions at those values.
        """
        wanted = self._hypothesis(values)
        result, doubt = self._test(wanted)
        if result is None:
            raise ValueError(
                f"No parameters give {listing(values)} those values: they are outside the support, "
                "or contradict each other. Test values that the model allows."
            )
        if doubt:
            warn(doubt)
        return result

    def summary(self, prob: float = 0.95, *, tests: bool = True) -> pd.DataFrame:
        """Tabulate the estimates with their intervals.

        Parameters
        ----------
        prob : float
            The confidence level.
        tests : bool
            Whether to test each parameter against zero. It is the slower part.

        Returns
        -------
        pandas.DataFrame
            ``estimate``, ``lower`` and ``upper``; and the ``statistic`` and ``pvalue`` of zero,
            which are NaN if zero is outside the support. ``attrs["notes"]`` is shown below it.
        """
        check_between("prob", prob, 0, 1)
        columns = ["estimate", "lower", "upper", *(["statistic", "pvalue"] if tests else [])]
        table = display.RoundedFrame(np.nan, self.estimate.index, columns)
        table["estimate"], notes = self.estimate.to_numpy(), list(self._notes)
        for quantity in self._problem.names.tabled:
            label = quantity.label
            try:
                ends = self._ends(quantity, prob)
                table.loc[label, ["lower", "upper"]] = [end.value for end in ends]
                notes += [text for texts in _remarks(label, ends, prob) for text in texts]
                result, doubt = self._test({quantity: 0.0}) if tests else (None, "")
            except RuntimeError as error:
                notes.append(f"{label}: {error}")
                warn(notes[-1])
                continue
            notes += [f"{label}: {doubt}"] if doubt else []
            if result is not None:
                table.loc[label, ["statistic", "pvalue"]] = result.statistic, result.pvalue
        table.attrs["notes"] = notes
        return table

    @np.errstate(all="ignore")
    def _ends(self, quantity: Quantity, prob: float) -> list[End]:
        if not self._peak.goal([quantity]).errors[0] > 0:
            return [End(quantity.value(self._x))] * 2
        if (quantity, prob) not in self._found:
            self._found[quantity, prob] = find_ends(self._problem, self._peak, quantity, prob)
        return self._found[quantity, prob]

    def _hypothesis(self, values: Mapping[str, Any]) -> dict[Quantity, float]:
        if not (isinstance(values, Mapping | pd.Series) and len(values)):
            example = self._problem.names.tabled[0].label
            raise TypeError(f"Give the values to test by name, such as {{{example!r}: 0}}.")
        wanted: dict[Quantity, float] = {}
        for name, value in values.items():
            quantities, shape = self._problem.names.find(name)
            given = as_floats(_in_order(value, quantities), f"The value of {name!r}")
            if given.shape not in ((), shape, shape or (1,)) or not np.isfinite(given).all():
                needed = f"finite numbers of shape {shape}, or one" if shape else "a finite number"
                raise ValueError(f"The value of {name!r} must be {needed}, not {value!r}.")
            for quantity, entry in zip(quantities, np.resize(given, len(quantities)), strict=True):
                if wanted.setdefault(quantity, entry) != entry:
                    raise ValueError(f"{quantity.label!r} is given two values. Give it one.")
        return wanted

    @np.errstate(all="ignore")
    def _test(self, wanted: dict[Quantity, float]) -> tuple[RatioTest | None, str]:
        errors = self._peak.goal(list(wanted)).errors
        varying = [quantity for quantity, error in zip(wanted, errors, strict=True) if error > 0]
        fixed = [quantity for quantity in wanted if quantity not in varying]
        if not varying or (values_of(fixed, self._x) != [wanted[q] for q in fixed]).any():
            return None, ""
        goal = self._peak.goal(varying).at(np.array([wanted[quantity] for quantity in varying]))
        if (least := least_at(self._problem, self._peak, goal)) is None:
            return None, ""
        outside = "At these values zero is outside the convex hull of the moments."
        note = least.doubt or (outside if least.value == math.inf else "")
        statistic = least.value - self._peak.best.value
        return RatioTest.of(statistic, rank_of(self._peak, goal), note), least.doubt

    def _shown(self) -> tuple[list[str], display.RoundedFrame]:
        heading = [self._problem.title]
        if self._peak.spare:
            heading.append(f"Over-identification: {self.overidentification}")
        if len(self.estimate) <= MOST_SHOWN:
            return [*heading, "95% intervals, priors aside"], self.summary(tests=False)
        table = display.RoundedFrame({"estimate": self.estimate})
        table.attrs["notes"] = [*self._notes, "The intervals are in .summary()."]
        return heading, table

    def __reduce__(self) -> tuple[Any, ...]:
        raise TypeError("A profile cannot be pickled. Keep its .summary(), or save the fit.")

    def __repr__(self) -> str:
        return display.as_text(*self._shown())

    def _repr_html_(self) -> str:
        return display.as_html(*self._shown())


def _in_order(value: Any, quantities: Any) -> Any:
    """Pair a Series with a vector's entries by label, if it has their labels."""
    if isinstance(value, pd.Series):
        given = {str(label): entry for label, entry in value.items()}
        for labels in (
            [q.label for q in quantities],
            [q.label.partition("[")[2][:-1] for q in quantities],
        ):
            if sorted(labels) == sorted(given):
                return [given[label] for label in labels]
    return value
