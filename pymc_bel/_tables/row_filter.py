"""Which rows a model uses: those with some weight and no missing value."""

from collections import Counter
from collections.abc import Iterable

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.formula.terms import Term
from pymc_bel._tables.input.table import Table, listing, name_rows
from pymc_bel._tables.input.values import as_numbers, check_finite, is_missing, read
from pymc_bel._tables.weighting import ROLES, read_weights
from pymc_bel._utils.errors import warn

MAIN = "X"  # The role of the predictors, beside "y" and those that a fit's keywords name.
LEARNERS = ("y", MAIN, "instruments")  # The roles that a formula may give.
ROUNDS = 4  # dropping rows can change a transform, which can leave further rows undefined
_FEW = 10  # the most columns that a message advises leaving out
# What is wrong with a row that cannot be used, and the cure.
MISSING = ("has missing values (NaN)", "Fill them in")
UNDEFINED = ("is not a number", "Correct the data or the formula")


class Source:
    """Some terms, and the table that they are read from."""

    def __init__(self, table: Table, terms: list[Term]) -> None:
        self.table, self.terms = table, terms
        self.factors = list({id(factor): factor for term in terms for factor in term}.values())
        self.columns = list(dict.fromkeys(name for f in self.factors for name in f.columns))
        self._held: dict[int, np.ndarray] = {}
        table.require(self.columns)

    def learn(self, factor: Factor, weights: np.ndarray | None) -> None:
        """Let a factor learn. Plain numbers are read again later, so as not to hold two copies."""
        values = factor.learn(self.table, weights)
        if factor.expression is not None or factor.levels is not None:
            self._held[id(factor)] = values

    def values(self, factor: Factor) -> np.ndarray:
        """Return the numbers or codes of a factor that has learnt."""
        if id(factor) in self._held:
            return self._held[id(factor)]
        return read(factor.label, self.table[factor.columns[0]])

    def numbers(self) -> np.ndarray:
        """Return a copy of the only column, which must hold finite numbers."""
        (name,) = self.columns
        values = as_numbers(name, read(name, self.table[name])).astype(float)
        check_finite(name, values, self.table.index)
        return values


class RowFilter:
    """Narrows every source to the usable rows, and has the factors learn from those."""

    def __init__(self, sources: dict[str, Source], missing: str) -> None:
        check_missing(missing)
        predictors, learners = sources[MAIN], [sources[r] for r in LEARNERS if r in sources]
        vectors = {role: s for role, s in sources.items() if role not in (MAIN, "instruments")}
        self._sources = learners + [source for role, source in vectors.items() if role != "y"]
        self._main, self._missing = predictors, missing
        self._causes: Counter[str] = Counter()
        self._advice = ""
        self._roles = {name for source in vectors.values() for name in source.columns}
        self.dropped = 0
        self.weights: np.ndarray | None = None
        if not len(predictors.table):
            raise ValueError("The table has no rows.")
        for role in (role for role in ROLES if role in vectors):
            self._drop_missing([vectors[role]])
            weights = read_weights(vectors, role)
            self.weights = weights if role == "weights" else None
            self._keep(weights > 0)
        self._drop_missing(self._sources)
        for _ in range(ROUNDS):
            undefined = {}
            for source in learners:
                for factor in source.factors:
                    try:
                        source.learn(factor, self.weights)
                    except UndefinedRows as error:
                        undefined[factor.label] = error.rows
            if not undefined:
                return
            self._drop(undefined, *UNDEFINED)
        raise endless(undefined)

    def report(self) -> None:
        """Say how many rows went for missing values."""
        if self.dropped:
            warn(dropped_note(self.dropped, self._causes, len(self._main.table)) + self._advice)

    def _drop_missing(self, sources: list[Source]) -> None:
        if gaps := gaps_in(sources):
            self._drop(gaps, *MISSING)

    def _drop(self, gaps: dict[str, np.ndarray], fault: str, cure: str) -> None:
        index: pd.Index = self._main.table.index
        lost = np.logical_or.reduce(list(gaps.values()))
        for name, rows in gaps.items():
            if rows.all():
                cure = cure if name in self._roles else "Leave it out"
                raise ValueError(f"Column {name!r} {fault} in every row. {cure}.")
        advice = self._costly_columns(gaps)
        if self._missing == "raise":
            first, *others = gaps
            raise ValueError(
                f"Column {first!r} {fault} in {name_rows(index[gaps[first]])}"
                + (f"; likewise {listing(others, 12)}" if others else "")
                + f". {cure}, or pass missing='drop' to leave out {lost.sum():,} of the "
                f"{len(index):,} rows.{advice}"
            )
        self._advice = advice or self._advice
        self._causes.update({name: int(rows.sum()) for name, rows in gaps.items()})
        self.dropped += int(lost.sum())
        self._keep(~lost)

    def _costly_columns(self, gaps: dict[str, np.ndarray]) -> str:
        """Name the few predictors, if there are such, to which most rows are lost."""
        holes = np.sum(list(gaps.values()), axis=0)
        now = int((holes == 0).sum())
        if 2 * now >= len(holes):
            return ""
        names = sorted((n for n in gaps if n not in self._roles), key=lambda n: -gaps[n].sum())
        kept = []
        for name in names[: min(_FEW, len(self._main.columns) - 1)]:
            holes -= gaps[name]
            kept.append(int((holes == 0).sum()))
        if not kept or kept[-1] <= 1.25 * now:
            return ""
        last = next(i for i, rows in enumerate(kept) if rows - now >= 0.8 * (kept[-1] - now))
        return (
            f" Leaving out {listing(names[: last + 1], _FEW)} would keep {kept[last]:,} of the "
            f"{len(holes):,} rows."
        )

    def _keep(self, kept: np.ndarray) -> None:
        if not kept.any():
            raise ValueError(
                "No rows are left: each has a missing value or a weight of zero."
                + (self._advice or " Leave out the columns with most gaps, or correct the weights.")
            )
        if not kept.all():
            positions = np.flatnonzero(kept)
            for source in self._sources:
                source.table = source.table.take(positions)
            if self.weights is not None:
                self.weights = self.weights[positions]


def gaps_in(sources: Iterable[Source]) -> dict[str, np.ndarray]:
    """Flag the missing values of each column that has some, and may have none."""
    gaps: dict[str, np.ndarray] = {}
    for source in sources:
        for name in dict.fromkeys(name for f in source.factors for name in f.complete):
            if (missing := is_missing(source.table[name])).any():
                gaps[name] = missing | gaps.get(name, False)
    return gaps


def check_missing(missing: str) -> None:
    if missing not in ("raise", "drop"):
        raise ValueError(f"missing must be 'raise' or 'drop', not {missing!r}.")


def dropped_note(dropped: int, causes: Counter[str], remaining: int) -> str:
    listed = ", ".join(f"{name!r}: {count:,}" for name, count in causes.most_common(5))
    return (
        f"Dropped {dropped:,} rows with missing values ({listed}"
        f"{', ...' if len(causes) > 5 else ''}); {remaining:,} remain."
    )


def endless(terms: Iterable[str]) -> ValueError:
    return ValueError(
        f"{listing(terms)} leaves new rows undefined whenever some are dropped. "
        "Compute it as a column of the table first."
    )
