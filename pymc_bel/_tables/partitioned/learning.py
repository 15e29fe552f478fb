"""Which rows of each partition a model uses, and the passes in which its factors learn."""

from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from pymc_bel._tables.formula.expressions import UndefinedRows
from pymc_bel._tables.formula.terms import Term
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.partitioned.example_rows import learn
from pymc_bel._tables.partitioned.passes import Partitions
from pymc_bel._tables.partitioned.questions import Question
from pymc_bel._tables.roles import Tables
from pymc_bel._tables.row_filter import (
    LEARNERS,
    MAIN,
    MISSING,
    ROUNDS,
    UNDEFINED,
    Source,
    check_missing,
    endless,
    gaps_in,
)
from pymc_bel._tables.weighting import ROLES, read_weights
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

    def drop(self, gaps: Mapping[str, np.ndarray]) -> "PartitionRows":
        if not gaps:
            return self
        causes = Counter({name: int(rows.sum()) for name, rows in gaps.items()})
        lost = np.logical_or.reduce(list(gaps.values()))
        return replace(self, tally=self.tally + Tally(0, 0, int(lost.sum()), causes)).keep(~lost)


class Learned(NamedTuple):
    rows: Partitions  # Of `PartitionRows`.
    terms: dict[str, list[Term]]  # Of each role, with factors that have learnt.
    numeric: list[str]  # The columns that expressions took as numbers.
    tally: Tally


def learn_factors(tables: Partitions, sources: Mapping[str, Source], missing: str) -> Learned:
    """Drop rows and let the factors learn, to the same end as `RowFilter` in memory."""
    check_missing(missing)
    terms = {role: source.terms for role, source in sources.items()}
    rows, fault = tables.map(_complete_rows, terms), MISSING
    factors = [(role, f) for role in LEARNERS if role in sources for f in sources[role].factors]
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
                        numeric.update(end.value[1] if role == MAIN else ())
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
            terms = {
                role: [tuple(learned.get(id(f), f) for f in term) for term in given]
                for role, given in terms.items()
            }
            return Learned(rows, terms, sorted(numeric), tally)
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


def _complete_rows(tables: Tables, terms: Mapping[str, list[Term]]) -> PartitionRows:
    def sources() -> dict[str, Source]:
        return {role: Source(rows.tables[role], terms[role]) for role in terms}

    size = len(tables[MAIN])
    tables = {role: tables.get(role, tables[MAIN]) for role in terms}
    rows = PartitionRows(tables, np.ones(size), Tally(size, size))
    for role in (role for role in ROLES if role in terms):
        if (rows := rows.drop(gaps_in([sources()[role]]))).tally.used:
            weights = read_weights(sources(), role)
            rows = (replace(rows, weights=weights) if role == "weights" else rows).keep(weights > 0)
    return rows.drop(gaps_in(sources().values()))


def _defined_rows(rows: PartitionRows, undefined: Sequence[Asked]) -> PartitionRows:
    gaps = {}
    for role, label, question in undefined if rows.tally.used else ():
        try:
            question.ask(rows.tables[role], rows.weights)
        except UndefinedRows as error:
            gaps[label] = error.rows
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
