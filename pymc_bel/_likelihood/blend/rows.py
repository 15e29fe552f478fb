"""Turning a model's data into those whose plain empirical likelihood is the blended one."""

import numpy as np

from pymc_bel._likelihood.blend.expansion import Expansion, offset_of
from pymc_bel._likelihood.blend.shares import Scatter
from pymc_bel._moments.families import gaussian
from pymc_bel._moments.families.record import Family
from pymc_bel._moments.kernel import Data
from pymc_bel._moments.stacking import constant_rows
from pymc_bel._solver.blended import normal_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import over

# A smaller share of the curved residual changes little, and a line is quicker to sample.
LEAST_CURVED = 0.1
WORST_CONDITION = 300.0  # Of the instruments, beyond which they are made orthonormal.


def caution_of(constraints: int, size: float) -> float:
    """Return about how much blending overstates a regression's scatter if its errors are normal."""
    return 1 + 1.5 * min(constraints / size, 1.0)


def curved_share(least_trust: float) -> float:
    """Return how much of a curved residual is kept beside its line."""
    return least_trust if least_trust >= LEAST_CURVED else 0.0


def _orthonormal(instruments: Array, root: Array) -> Array:
    if np.linalg.cond(root / np.linalg.norm(root, axis=0)) <= WORST_CONDITION:
        return instruments
    return np.ascontiguousarray(over(instruments.T, root).T)


def trusted_rows(data: Data, family: Family, expansion: Expansion | None, scatter: Scatter) -> Data:
    """Scale each row by its trust. A regression's matrices are seldom copied.

    A bounded residual would let the log ratio level off. So it is mixed with its line through the
    expansion, and keeps the share of the row that is trusted least.
    """
    trust = scatter.trust[data.groups] if data.groups.size else scatter.trust
    mixing = np.zeros((3, trust.size))
    mixing[0] = trust
    if (
        expansion is None
    ):  # A mean's rows are the instruments less the first mixing factor times it.
        scaled = data.instruments * trust
        data = data._replace(regressors=scaled, instruments=scaled)
    elif not family.least_squares:
        curved = curved_share(scatter.least)
        eta = expansion.theta @ data.regressors + offset_of(data)
        mixing[0] *= curved
        mixing[1] = (1 - curved) * trust * (expansion.residuals + expansion.slopes * eta)
        mixing[2] = (curved - 1) * trust * expansion.slopes
        data = data if curved else data._replace(family=gaussian.CODE, smooth=True)
    if (adapted := data.adapted) is not None:
        adapted = adapted._replace(levels=trust * adapted.levels, falls=trust * adapted.falls)
    elif expansion is not None:
        data = data._replace(instruments=_orthonormal(data.instruments, scatter.root))
    if data.groups.size:
        return data._replace(mixing=mixing, adapted=adapted, group_counts=1 / scatter.trust)
    return data._replace(mixing=mixing, adapted=adapted, counts=data.counts / trust)


def made_up_rows(like: Data, root: Array) -> Data:
    """Return the rows of the normal part, in the form of some `trusted_rows`."""
    rows, repeats = normal_rows(root)
    if like.adapted is None and like.y.size:
        rows = _orthonormal(np.ascontiguousarray(rows.T), root).T
    return constant_rows(like, rows, repeats)
