"""Proxies: the fit's model with the stand-ins, on the measured rows less on all rows.

That gap has a mean of zero however biased the stand-ins are (Chen and Chen 2000).
"""

import re
from collections.abc import Mapping
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np
from scipy import special

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.regression import Regression
from pymc_bel._outside.influence import OtherFit, OtherRows, unit_totals, weights_of
from pymc_bel._outside.smaller import Figures, OutOfRangeError, Smaller, parts_of
from pymc_bel._tables import Design
from pymc_bel._tables.input.lazy import is_dask_frame
from pymc_bel._tables.input.table import Table, as_table, listing, name_rows
from pymc_bel._tables.input.values import is_missing
from pymc_bel._tables.roles import paired
from pymc_bel._tables.row_filter import MAIN, Source
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.parts import add

VECTORS = ("offset", "weights", "groups", "trials", "sampling_weights")
LEVEL = 1e-3  # The chance that a random sample is taken for one that is not.
NOT_RANDOM = (
    "The measured rows must be a random sample of all, or else the result is biased. If their "
    "chances of being measured differ, give the inverses as sampling_weights=."
)


def _measured(table: Table, stand_ins: Mapping[str, str]) -> np.ndarray:
    for name in stand_ins.values():
        if (gaps := is_missing(table[name])).any():
            raise ValueError(
                f"The proxy {name!r} has missing values in {name_rows(table.index[gaps])}, and a "
                "proxy must be known in every row. Fill them in by any rule that ignores the "
                "measurement, or remove those rows."
            )
    return ~np.any([is_missing(table[name]) for name in stand_ins], axis=0)


def _swapped(table: Table, stand_ins: Mapping[str, str]) -> Table:
    columns = {name: table.columns[stand_in] for name, stand_in in stand_ins.items()}
    return replace(table, columns={**table.columns, **columns})


def _other_rows(
    table: Table, model: Smaller, stand_ins: Mapping[str, str], given: dict, missing: str
) -> OtherRows | None:
    apart = ~_measured(table, stand_ins)
    return model.other_rows(_swapped(table, stand_ins), given, missing, apart)


@dataclass(frozen=True, eq=False)
class Proxies:
    """A table that is split into the measured rows, which a design is built from, and all rows."""

    stand_ins: dict[str, str]
    data: Any  # All rows: a `Table`, or a frame on Dask.
    given: dict[str, Any]  # The keywords that hold vectors, for all rows.
    measured: Table

    @classmethod
    def split(cls, proxies: Any, data: Any, given: Mapping[str, Any]) -> tuple[Self, dict]:
        """Also return the keywords for the measured rows."""
        pairs = proxies.items() if isinstance(proxies, Mapping) else [(None, None)]
        if not all(isinstance(a, str) and isinstance(b, str) for a, b in pairs):
            raise TypeError("proxies= maps names of columns, as in {'measured': 'stand_in'}.")
        if both := [name for name in proxies.values() if name in proxies]:
            raise ValueError(f"proxies= has {both[0]!r} as a measurement and as a stand-in.")
        vectors = {role: given[role] for role in VECTORS if given.get(role) is not None}
        arrays = {role: x for role, x in vectors.items() if not np.isscalar(x)}
        if is_dask_frame(data):
            if arrays:
                raise ValueError(f"With proxies= on Dask, give {listing(arrays)} by column name.")
            as_table(data._meta, "data").require([*proxies, *proxies.values()])
            tables = {MAIN: as_table(data.dropna(subset=list(proxies)).compute(), "data")}
        else:
            tables = paired(as_table(data, "data"), arrays)
            data = tables[MAIN]
        rows = np.flatnonzero(_measured(tables[MAIN], proxies))
        if not rows.size:
            raise ValueError(f"No row has {listing(proxies)} measured, and some must.")
        tables = {role: table.take(rows) for role, table in tables.items()}
        return cls(dict(proxies), data, vectors, tables.pop(MAIN)), {**given, **tables}

    def table(self, formula: str | None) -> Table:
        """Return the measured rows. A stand-in is no predictor, unless the formula names it."""
        words = (rf"(?<![\w.]){re.escape(name)}(?!\w)" for name in self.stand_ins.values())
        named = [bool(re.search(word, formula or "")) for word in words]
        hidden = {x for x, kept in zip(self.stand_ins.values(), named, strict=True) if not kept}
        columns = {name: x for name, x in self.measured.columns.items() if name not in hidden}
        return replace(self.measured, columns=columns)

    def figures(
        self, design: Design, sources: Mapping[str, Source], keywords: Mapping[str, Any]
    ) -> Figures | None:
        """``sources`` hold the design's rows, and ``keywords`` are the fit's."""
        main, response = sources[MAIN], sources["y"]
        if unused := [x for x in self.stand_ins if x not in (*main.columns, *response.columns)]:
            raise ValueError(f"The model does not use {listing(unused)}. Leave its proxy out.")
        table = _swapped(replace(main.table, columns=self.measured.columns), self.stand_ins)
        fresh = {
            id(factor): replace(factor, expression=copy(factor.expression))
            for factor in (*response.factors, *main.factors)
        }
        terms = [tuple(fresh[id(factor)] for factor in term) for term in main.terms]
        model = Smaller.learn(table, fresh[id(response.factors[0])], terms, design.intercept)
        family = keywords["family"]
        family = "binomial" if family == "logistic" else family  # A proxy may be a probability.
        vectors = {role: sources[role] for role in ("offset", "trials") if role in sources}
        missing = keywords["missing"]
        try:
            model = model.of_family(family, keywords["quantile"])
            return self._figures(model, table, vectors, design, sources, missing)
        except OutOfRangeError:  # Or any score at all, which least squares takes.
            vectors.pop("offset", None)
            model = model.of_family("gaussian")
            return self._figures(model, table, vectors, design, sources, missing)

    def _figures(
        self,
        model: Smaller,
        table: Table,
        vectors: Mapping[str, Source],
        design: Design,
        sources: Mapping[str, Source],
        missing: str,
    ) -> Figures | None:
        own = model.influence(moments := model.moments(table, vectors, design.weights))
        given = {r: x for r, x in self.given.items() if r in (*vectors, "weights", "groups")}
        clusters = design.group_labels if "groups" in given else None
        with parts_of(self.data, _other_rows, model, self.stand_ins, given, missing) as parts:
            other = OtherFit.of(parts, FAMILIES[model.family], own.dispersion, clusters)
            sums = parts.reduce(add, _column_sums, _columns(moments).mean(axis=0))
        if not other.rows:
            warn("Every row is measured, so proxies= adds nothing.")
            return None
        # Among all rows, a measured one has its weight without the inverse of its chance.
        weights = plain = weights_of(design.units, design.n_rows)
        if "sampling_weights" in sources:
            plain = sources["trials"].numbers() if "trials" in sources else np.ones(design.n_rows)
        loads = own.loads @ own.bread - (plain / weights)[:, None] * own.loads @ other.bread
        shared = np.zeros_like(loads)
        if clusters is not None:
            firsts = np.unique(design.units.groupings[0], return_index=True)[1]
            shared[firsts] = -other.shared / weights[firsts, None]
        self._check_random(model, moments, design, plain, sums)
        gaps = own.estimate - other.estimate
        return Figures([], False, gaps, other.covariance, loads, own, shared, other.rows)

    def _check_random(
        self, model: Smaller, moments: Regression, design: Design, plain: Array, sums: tuple
    ) -> None:
        """Compare the means of the stand-ins in the measured rows with those in all rows."""
        reads: list[set[str]] = [set()] * model.intercept + [
            {name for part in block.parts for name in part.factor.columns}
            for block in model.encoder.blocks
            for _ in block.choices()
        ]
        reads = [*(reads[j] for j in model.columns), set(model.response.columns)]
        tested = [j for j, names in enumerate(reads) if names & self.stand_ins.keys()]
        total, apart, means, squares = sums[0], sums[1], sums[2] / sums[0], sums[3] / sums[0]
        columns, units = _columns(moments), design.units
        columns = (columns - columns.mean(axis=0) - means)[:, tested]
        weights, variances = weights_of(units, design.n_rows), (squares - means**2)[tested]
        shares = 1 / weights.sum() - plain / weights / total
        totals, counts = unit_totals(shares[:, None] * columns, units)
        simple = (weights if units.groups is None else weights**2) @ shares**2
        seen = np.maximum(counts @ totals**2, simple * variances) * (1 + apart / total**2 / simple)
        limit = special.stdtrit(design.n_units - 1, 1 - LEVEL / 2 / max(len(tested), 1))
        scores = np.abs(weights @ columns) / weights.sum() / np.sqrt(seen)
        if scores.max(initial=0) > limit:
            names = reads[tested[scores.argmax()]] & self.stand_ins.keys()
            warn(
                f"The proxy {listing(self.stand_ins[x] for x in sorted(names))} differs between "
                f"the measured rows and the rest, by {scores.max():.1f} standard errors. "
                + NOT_RANDOM
            )


def _columns(moments: Regression) -> Array:
    return np.column_stack([moments.X, moments.data.y])


def _column_sums(part: OtherRows, centre: Array) -> tuple:
    """Return the weight, the unmeasured rows' squared weights, and the columns' two moments."""
    weights, columns = part.moments.data.counts, _columns(part.moments) - centre
    apart = part.apart @ (weights**2 / part.repeats)
    return weights.sum(), apart, weights @ columns, weights @ columns**2
