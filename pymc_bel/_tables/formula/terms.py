"""Terms to columns: which levels get a dummy, what the columns are called, and their values."""

import itertools
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._tables.formula.factors import Factor
from pymc_bel._tables.input.limits import MAX_CONSTRAINTS, check_model, check_size
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.input.values import level_name

Term = tuple[Factor, ...]


@dataclass
class Part:
    """The columns of one factor: its numbers, indicators of some levels, or contrasts."""

    factor: Factor
    names: list[str]
    indicators: list[int] | None = None
    contrasts: list[list[float]] | None = None  # for each column, its value at each level

    def column(self, values: np.ndarray, j: int) -> np.ndarray:
        """Return column `j`, given the factor's values."""
        if self.indicators is not None:
            return values == self.indicators[j]
        if self.contrasts is not None:
            return np.array(self.contrasts[j], dtype=float)[values]
        return values if values.ndim == 1 else values[:, j]


@dataclass
class Block:
    """Every product of one column from each part."""

    term: str
    parts: list[Part]

    def choices(self) -> Iterator[list[tuple[Part, int]]]:
        """Yield the ingredients of each column; the first part varies fastest."""
        for choice in itertools.product(*(range(len(part.names)) for part in self.parts[::-1])):
            yield list(zip(self.parts, choice[::-1], strict=True))


def plan(terms: Sequence[Term], intercept: bool, rows: int) -> list[Block]:
    """Code the terms, whose factors have learnt their levels, without redundant columns."""
    blocks, width = [], 0
    spanned: set[frozenset[int]] = {frozenset()} if intercept else set()
    for term in terms:
        label = ":".join(factor.label for factor in term)
        sizes = [len(factor.levels or factor.suffixes) for factor in term]
        if math.prod(sizes) > 2 * MAX_CONSTRAINTS:
            check_size(0, math.prod(sizes), f"The term {label!r}")
        for coding in _codings(term, spanned):
            parts = [_part(term[i], full) for i, full in sorted(coding.items())]
            blocks.append(Block(label, parts))
            width += math.prod(len(part.names) for part in parts)
        check_model(rows, width, f"The terms up to {label!r}")
    return blocks


def column_names(blocks: Sequence[Block]) -> tuple[tuple[str, ...], tuple[str, ...]]:
    """Return each column's name, and the term that it came from."""
    names, terms = [], []
    for block in blocks:
        for choice in block.choices():
            names.append(":".join(part.names[j] for part, j in choice))
            terms.append(block.term)
    if len(set(names)) < len(names):
        twice = next(name for name in names if names.count(name) > 1)
        raise ValueError(f"Two predictors would both be named {twice!r}. Rename a column.")
    return tuple(names), tuple(terms)


def reference_columns(blocks: Sequence[Block]) -> set[str]:
    """Name the columns of interactions that stand for a level which the user made the reference.

    They exist when the formula lacks a lower term, which other terms may yet determine.
    """
    names: set[str] = set()
    for block in blocks:
        for part in block.parts:
            full = len(part.names) == len(part.factor.levels or ()) > 1
            if len(block.parts) > 1 and full and (base := _reference(part.factor)) is not None:
                names.update(
                    ":".join(each.names[j] for each, j in choice)
                    for choice in block.choices()
                    if any(each is part and j == base for each, j in choice)
                )
    return names


def _reference(factor: Factor) -> int | None:
    """Return the level that was named as the reference, or put first, if one was."""
    from formulaic.transforms.contrasts import TreatmentContrasts

    declared, levels = factor.declared or {}, factor.levels or []
    if isinstance(declared.get("contrasts"), TreatmentContrasts):
        coding = np.array(_part(factor, full=False).contrasts)
        return int(coding.sum(axis=0).argmin())
    numbers = pd.to_numeric(np.array(levels, object), errors="coerce")
    moved = levels[0] != min(levels) and not (numbers[0] <= numbers).all()
    return 0 if moved or declared.get("levels") is not None else None


def fill(blocks: Sequence[Block], rows: int, values: Callable[[Factor], np.ndarray]) -> np.ndarray:
    """Build the matrix, holding the values of one block's factors at a time."""
    width = sum(math.prod(len(part.names) for part in block.parts) for block in blocks)
    check_size(rows, width, "The data")
    matrix = np.empty((rows, width), order="F")
    columns = iter(matrix.T)
    for block in blocks:
        held = [values(part.factor) for part in block.parts]
        for ((first, j), *others), out in zip(block.choices(), columns, strict=False):
            out[:] = first.column(held[0], j)
            for (part, j), value in zip(others, held[1:], strict=True):
                with np.errstate(over="ignore", invalid="ignore"):
                    out *= part.column(value, j)
            if others and not np.isfinite(out).all():
                raise ValueError(f"The product {block.term!r} overflows. Use smaller units.")
    return matrix


def _codings(term: Term, spanned: set[frozenset[int]]) -> list[dict[int, bool]]:
    """Split a term into products; each maps a factor's place to whether all its levels are used.

    A factor with all its levels spans the constant and its contrasts. So a term spans one piece
    for each subset of its categorical factors. Pieces that earlier terms span are left out, and
    the rest are merged again where they can be, as R and formulaic do.
    """
    categorical = [i for i, factor in enumerate(term) if len(factor.levels or []) > 1]
    numeric = [i for i in range(len(term)) if i not in categorical]  # a lone level is the number 1
    if all(len(factor.levels or []) == 1 for factor in term):
        spanned.add(frozenset())
    codings: list[dict[int, bool]] = []
    for size in range(len(categorical) + 1):
        for subset in itertools.combinations(categorical, size):
            coding = dict.fromkeys([*numeric, *subset], False)
            piece = frozenset(id(term[i]) for i in coding)
            if piece in spanned:
                continue
            spanned.add(piece)
            while smaller := [
                (other, i)
                for other in codings
                for i in subset
                if not coding[i] and other == {k: v for k, v in coding.items() if k != i}
            ]:
                codings.remove(smaller[0][0])
                coding[smaller[0][1]] = True
            codings.append(coding)
    return codings


def _part(factor: Factor, full: bool) -> Part:
    label, levels = factor.label, factor.levels
    if levels is None:
        return Part(factor, [label + suffix for suffix in factor.suffixes])
    if len(levels) == 1:
        return Part(factor, [label], [0])
    contrasts = (factor.declared or {}).get("contrasts")
    if full:
        return Part(factor, [f"{label}[{level}]" for level in levels], list(range(len(levels))))
    if contrasts is None:
        names = [f"{label}[T.{level}]" for level in levels[1:]]
        return Part(factor, names, list(range(1, len(levels))))
    try:
        return _contrast_part(factor, levels, contrasts)
    except (ValueError, TypeError, IndexError) as error:
        raise ValueError(
            f"The contrasts of {label!r} do not fit its levels, {listing(levels)}: {error}"
        ) from error


def _contrast_part(factor: Factor, levels: list[str], contrasts: Any) -> Part:
    from formulaic.transforms.contrasts import Contrasts, CustomContrasts, TreatmentContrasts

    contrasts = contrasts() if isinstance(contrasts, type) else contrasts
    if not isinstance(contrasts, Contrasts):
        contrasts = CustomContrasts(contrasts)
    if isinstance(contrasts, TreatmentContrasts) and level_name(contrasts.base) in levels:
        contrasts = type(contrasts)(level_name(contrasts.base))
    matrix = contrasts.get_coding_matrix(levels, reduced_rank=True)
    form = contrasts.get_factor_format(levels, reduced_rank=True)
    names = [form.format(name=factor.label, field=field) for field in matrix.columns]
    return Part(factor, names, contrasts=np.asarray(matrix, dtype=float).T.tolist())
