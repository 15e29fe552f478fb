"""The `Kernel` of built-in moments, which a chain evaluates without calling Python."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pymc_bel._moments.families import mean
from pymc_bel._moments.kernel import Data, collect_at, pull_back
from pymc_bel._moments.tiles import dual_terms, jacobian, tiles
from pymc_bel._solver.rows import Rows
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Compiled:
    data: Data

    @property
    def smooth(self) -> bool:
        return self.data.smooth

    def rows(self, theta: Array) -> Rows:
        return Rows(*collect_at(self.data, np.array(theta, float), np.empty(self.data.counts.size)))

    def pull(self, theta: Array, shares: Array, vector: Array) -> Array:
        data, slopes, out = self.data, np.empty(self.data.counts.size), np.zeros(theta.size)
        collect_at(data, np.array(theta, float), slopes)
        pull_back(data, data.adapted, slopes, 0.0, shares, vector, out)
        return out

    def jacobian(self, theta: Array) -> Array:
        if (data := self.data).family != mean.CODE:
            return jacobian(data, theta)
        repeats = data.group_counts[data.groups] if data.groups.size else 1.0
        return -np.sum(repeats * data.counts * _mixing(data)[0]) * np.eye(theta.size)

    def dual_terms(self, thetas: Array, multipliers: Array) -> tuple[Array, Array]:
        return dual_terms(self.data, thetas, multipliers)

    def tiles(self) -> Iterator["Compiled"]:
        return map(Compiled, tiles(self.data))

    def regrouped(self, groups: np.ndarray | None) -> "Compiled":
        """Return the same rows in other groups, if any are given."""
        if groups is None:
            return self
        units = int(groups.max()) + 1
        return self._with(groups=groups.astype(np.int64), group_counts=np.ones(units), units=units)

    def counted(self, factor: float) -> "Compiled":
        name = "group_counts" if self.data.groups.size else "counts"
        return self if factor == 1 else self._with(**{name: factor * getattr(self.data, name)})

    def shifted(self, constants: Array) -> "Compiled":
        """Each group gets its constants as one more of its rows."""
        data, both = self.data, self.joined([self.constant(constants, np.ones(len(constants)))])
        groups = np.append(data.groups, np.arange(data.units))
        return both._with(groups=groups, group_counts=data.group_counts, units=data.units)

    def constant(self, rows: Array, counts: Array) -> "Compiled":
        like, size = self.data, len(rows)
        instruments, adapted, grouped = np.array(rows.T, order="C"), like.adapted, like.groups.size
        if adapted is not None:
            falls = np.zeros((len(adapted.falls), size))
            adapted = adapted._replace(levels=np.ones(size), falls=falls)
        shared = like.regressors is like.instruments
        return self._with(
            regressors=instruments if shared else np.zeros((len(like.regressors), size)),
            instruments=instruments,
            y=np.zeros(0 if like.family == mean.CODE else size),
            offset=np.zeros(size if like.offset.size else 0),
            counts=np.ones(size) if grouped else counts,
            groups=np.arange(size if grouped else 0),
            group_counts=counts if grouped else like.group_counts,
            mixing=np.outer([0.0, 1.0, 0.0], np.ones(size)),
            units=size,
            adapted=adapted,
        )

    def joined(self, others: Sequence["Compiled"]) -> "Compiled":
        if not others:
            return self
        first, every = self.data, [kernel.data for kernel in (self, *others)]
        fields = _side_by_side(every, "instruments", "y", "offset", "counts", "group_counts")
        shared = first.regressors is first.instruments
        fields |= (
            {"regressors": fields["instruments"]} if shared else _side_by_side(every, "regressors")
        )
        if any(data.mixing.size for data in every):
            fields["mixing"] = np.hstack([_mixing(data) for data in every])
        if first.adapted is not None:
            scores = _side_by_side([data.adapted for data in every], "levels", "falls")
            fields["adapted"] = first.adapted._replace(**scores)
        before = np.cumsum([0, *(data.units for data in every)])
        groups = np.concatenate([k + data.groups for k, data in zip(before, every, strict=False)])
        return self._with(groups=groups, units=int(before[-1]), **fields)

    def _with(self, **fields: Any) -> "Compiled":
        return Compiled(self.data._replace(**fields))


def _side_by_side(records: Sequence[Any], *names: str) -> dict[str, Any]:
    return {name: np.concatenate([getattr(x, name) for x in records], axis=-1) for name in names}


def _mixing(data: Data) -> Array:
    """Spell out, if need be, that residuals are taken as they are."""
    return data.mixing if data.mixing.size else np.outer([1.0, 0, 0], np.ones(data.counts.size))
