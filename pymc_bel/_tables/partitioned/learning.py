"""Which rows of each partition a model uses, and the passes in which its factors learn."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.input.values import is_missing
from pymc_bel._tables.partitioned.example_rows import learn
from pymc_bel._tables.partitioned.pairing import Tables
from pymc_bel._tables.partitioned.passes import Partitions
from pymc_bel._tables.partitioned.questions import Question
from pymc_bel._tables.row_filter import (
    MISSING,
    ROUNDS,
    UNDEFINED,
    Source,
    check_missing,
    endless,
)
from pymc_bel._tables.weighting import read_weights
from pymc_bel._utils.arrays import Array


class Asked(NamedTuple):
    """A question about a factor, which reads the table of this role."""

    role: str
    label: str
    question: Question


@dataclass(frozen=True)
class Tally:
    """How many rows were given, are in use, and were dropped; and how many each column lacks."""

    given: int
    used: int
    dropped: int = 0
    causes: Counter[str] = field(default_factory=Counter)

    def __add__(self, other: "Tally") -> "Tally":
        return Tally(*(mine + vars(other)[key] for key, mine in vars(self).items()))


@dataclass(frozen=True)
class PartitionRows:
    """The rows of one partition that are in use."""

    tables: Tables
    weights: Array
    tally: Tally

    def keep(self, kept: np.ndarray) -> "PartitionRows":
        if kept.all():
            return self
        places = np.flatnonzero(kept)
        tables = {role: table.take(places) for role, table in self.tables.items()}
        return PartitionRows(tables, self.weights[places], replace(self.tally, used=len(places)))

    def drop(self, gaps: Sequence[tuple[str, np.ndarray]]) -> "PartitionRows":
        causes = Counter({name: int(rows.sum()) for name, rows in gaps if rows.any()})
        if not causes:
            return self
        lost = np.logical_or.reduce([rows for _, rows in gaps])
        return replace(self, tally=self.tally + Tally(0, 0, int(lost.sum()), causes)).keep(~lost)


class Learned(NamedTuple):
    rows: Partitions  # Of `Rows`.
    factors: dict[int, Factor]  # By the `id` of the factor as it was given.
    numeric: list[str]  # The columns that expressions took as numbers.
    tally: Tally


def learn_factors(tables: Partitions, sources: Mapping[str, Source], missing: str) -> Learned:
    """Drop rows and let the factors learn, to the same end as `RowFilter` in memory."""
    check_missing(missing)
    complete = {
        role: list(dict.fromkeys(name for factor in source.factors for name in factor.complete))
        for role, source in sources.items()
    }
    rows, fault = tables.map(_complete_rows, complete), MISSING
    factors = [(role, f) for role in sources if role in ("y", "X") for f in sources[role].factors]
    for _ in range(ROUNDS):
        learners = {id(factor): learn(factor) for _, factor in factors}
        answers: dict[int, Any] = dict.fromkeys(learners)
        learned, numeric, undefined = {}, set[str](), []
        while True:
            asked = {}
            for role, factor in factors:
                if (key := id(factor)) in answers:
                    try:
                        asked[key] = Asked(role, factor.label, learners[key].send(answers[key]))
                    except StopIteration as end:
                        learned[key] = end.value[0]
                        numeric.update(end.value[1] if role == "X" else ())
            if not asked:
                break
            questions = list(asked.values())
            tally, found = rows.reduce(partial(_merge, questions), _answer, questions)
            _check(tally, missing, *fault)
            answers = dict(zip(asked, found, strict=True))
            for key in [key for key, answer in answers.items() if answer is UndefinedRows]:
                undefined.append(asked[key])
                del answers[key]
        if not undefined:
            return Learned(rows, learned, sorted(numeric), tally)
        rows, fault = rows.map(_defined_rows, undefined), UNDEFINED
    raise endless(item.label for item in undefined)


def _check(tally: Tally, missing: str, fault: str, cure: str) -> None:
    if not tally.given:
        raise ValueError("The table has no rows.")
    for name, count in tally.causes.items():
        if count == tally.given:
            raise ValueError(f"Column {name!r} {fault} in every row. {cure}, or leave it out.")
    if tally.dropped and missing == "raise":
        (first, count), *others = tally.causes.most_common()
        raise ValueError(
            f"Column {first!r} {fault} in {count:,} row{'s' * (count > 1)}"
            + (f"; likewise {listing((name for name, _ in others), 12)}" if others else "")
            + f". {cure}, or pass missing='drop' to leave out {tally.dropped:,} of the "
            f"{tally.given:,} rows."
        )
    if not tally.used:
        raise ValueError(
            "No rows are left: each has a missing value or a weight of zero. Leave out the "
            "columns with most gaps, or correct the weights."
        )


def _complete_rows(tables: Tables, complete: Mapping[str, list[str]]) -> PartitionRows:
    def gaps(roles: Any) -> list[tuple[str, np.ndarray]]:
        return [(n, is_missing(rows.tables[role][n])) for role in roles for n in complete[role]]

    size = len(tables["X"])
    rows = PartitionRows(tables, np.ones(size), Tally(size, size))
    if "weights" in tables and (rows := rows.drop(gaps(["weights"]))).tally.used:
        (name,) = complete["weights"]
        weights = read_weights(Source(rows.tables["weights"], [(Factor(name, [name]),)]))
        rows = replace(rows, weights=weights).keep(weights > 0)
    return rows.drop(gaps(complete))


def _defined_rows(rows: PartitionRows, undefined: Sequence[Asked]) -> PartitionRows:
    gaps = []
    for role, label, question in undefined if rows.tally.used else ():
        try:
            question.ask(rows.tables[role], rows.weights)
        except UndefinedRows as error:
            gaps.append((label, error.rows))
    return rows.drop(gaps)


def _answer(rows: PartitionRows, questions: Sequence[Asked]) -> tuple[Tally, list[Any]]:
    """An answer is None if these rows have none, and the class `UndefinedRows` if some fail."""
    answers: list[Any] = []
    for role, _, question in questions:
        try:
            answers.append(
                question.ask(rows.tables[role], rows.weights) if rows.tally.used else None
            )
        except UndefinedRows:
            answers.append(UndefinedRows)
    return rows.tally, answers


def _merge(questions: Sequence[Asked], left: tuple, right: tuple) -> tuple[Tally, list[Any]]:
    merged = []
    for asked, first, second in zip(questions, left[1], right[1], strict=True):
        if first is UndefinedRows or second is None:
            merged.append(first)
        elif second is UndefinedRows or first is None:
            merged.append(second)
        else:
            merged.append(asked.question.merge(first, second))
    return left[0] + right[0], merged
