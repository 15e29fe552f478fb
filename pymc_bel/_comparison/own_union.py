"""Fits of a user's own moments, restated as restrictions of the union of those moments.

Parameters are matched by name, and one that a fit lacks is zero in it. A moment that it lacks is
taken from another fit, and freed.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from pymc_bel._comparison.union import Restated, check_rows
from pymc_bel._fitting.derived_parameters import sampled_part
from pymc_bel._likelihood.search.solving import solved
from pymc_bel._moments.function import Function
from pymc_bel._results.fit import Fit
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns
from pymc_bel._utils.parts import Whole, only


@dataclass(frozen=True, eq=False)
class _Stacked:
    """The moments of several fits, side by side, at the parameters of one."""

    names: Sequence[str]
    fits: Sequence[tuple[Sequence[str], Function]]

    def __call__(self, theta: Array) -> Array:
        values = dict(zip(self.names, theta, strict=True))
        return np.hstack(
            [f.evaluate(np.array([values.get(x, 0.0) for x in names])) for names, f in self.fits]
        )


def _function(fit: Fit) -> Function:
    design = sampled_part(fit._design)
    require_rows(design, "bel.compare")
    assert design.own is not None
    raw = design.own.function(design.units)
    return only(solved(Whole(raw), raw, design.names))


def restate_own(fits: Mapping[str, Fit]) -> dict[str, Restated]:
    stated = {name: (sampled_part(fit._design).names, _function(fit)) for name, fit in fits.items()}
    check_rows(fits, {name: moments for name, (_, moments) in stated.items()})
    first_names, first = next(iter(stated.values()))
    shared = [all(x in names for names, _ in stated.values()) for x in first_names]
    ways = np.cos(np.outer([1.0, 2.0], np.arange(len(shared)) + 1.0))
    probes = shared * (first.start + 3 * ways * first.scales)
    restated = {}
    for name, (names, own) in stated.items():
        order = [name, *(other for other in stated if other != name)]
        every = [stated[other] for other in order]
        G = [_Stacked(first_names, every)(theta) for theta in probes]
        if not np.isfinite(G).all():
            raise ValueError(
                "The moments are not finite where the parameters that only some fits have are "
                "zero. Give the same parameters the same names, or write each model as a block."
            )
        size = own.shape.constraints
        kept = independent_columns(np.vstack([x - x.mean(axis=0) for x in G]), 1e-6)
        columns = np.union1d(np.arange(size), kept)
        labels = [
            f"moment {j} of {x}" for x in order for j in range(stated[x][1].shape.constraints)
        ]
        union = replace(own, evaluate=_Stacked(names, every)).with_columns(columns)
        freed = [labels[j] for j in columns[size:]]
        restated[name] = Restated(union, own, len(freed), 1.0, freed)
    if all(own.shape.constraints == own.shape.parameters for _, own in stated.values()):
        raise ValueError(
            "Each fit has as many parameters as moments, so each meets its own exactly and the "
            "data cannot choose. To test a parameter, hold it at zero and keep its moment."
        )
    return restated
