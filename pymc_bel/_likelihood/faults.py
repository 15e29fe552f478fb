"""Faults of hand-written moments that leave a posterior looking right."""

from collections.abc import Iterable, Mapping, Sequence
from itertools import combinations

import numpy as np
from scipy import linalg, special

from pymc_bel._likelihood.approximation import Approximation, Moments, whitener
from pymc_bel._solver.rows import total, write_out
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

LEVEL = 1e-3  # The chance that a test here faults a sound model.
# Unknowns that change the rows by less than this share of their spread add 1% to their variance.
SLIGHT = 0.1
# The scatter of derived columns, at the median draw over that at the least twentieth, if it
# vanishes within about 2.5 standard errors of the estimate.
HOLE = 2.0


def check_independent(terms: Mapping[str, Array]) -> None:
    """Warn if the moments of two terms, at the estimate, are correlated row by row."""
    centred = {name: G - G.mean(axis=0) for name, G in terms.items()}
    pairs = [(a, b) for a, b in combinations(terms, 2) if len(terms[a]) == len(terms[b])]
    tests = sum(terms[a].shape[1] * terms[b].shape[1] for a, b in pairs)
    for a, b in pairs:
        left, right = centred[a], centred[b]
        scores = left.T @ right / np.sqrt(np.square(left).T @ np.square(right) + 1e-300)
        if np.abs(scores).max() > -special.ndtri(LEVEL / tests / 2):
            warn(
                f"The terms {a!r} and {b!r} seem to be about the same {len(left)} rows, since "
                "their moments are correlated row by row. Separate terms count as independent "
                "samples, so the posterior's spread is wrong. Put their columns side by side in "
                "one term, with pm.math.concatenate or pm.math.stack."
            )
            return


@np.errstate(all="ignore")
def check_no_hole(name: str, here: Array, moved: Iterable[Array], drawn: Iterable[Array]) -> None:
    """Warn if a term still holds derived quantities whose scatter all but vanishes.

    Its moments are given at one draw, with each parameter moved from there, and at many draws.
    """
    shifted = np.zeros(here.shape[1], dtype=bool)
    for change in (G - here for G in moved):
        shifted |= np.ptp(change, axis=0) < 1e-6 * np.abs(change[0])
    if not shifted.any():
        return
    volumes = [np.linalg.slogdet(np.atleast_2d(np.cov(G[:, shifted].T)))[1] / 2 for G in drawn]
    if np.ptp(np.quantile(volumes, [0.05, 0.5], method="nearest")) > np.log(HOLE):
        warn(
            f"Columns {np.flatnonzero(shifted).tolist()} of {name!r} define means of functions of "
            "other variables, and their scatter all but vanishes near the draws. That pushes the "
            "posterior away, as from no effect in a g-formula. Put them in one term with the "
            "columns that determine the other variables, with no discrete variable and with each "
            "mean a variable of its own; or compute the means with pm.Deterministic."
        )


def check_spare_moments(estimate: Approximation, units: float) -> bool:
    """Tell, and warn, if Hansen's test rejects the moments that the parameters do not use up."""
    precision = estimate.precision * np.outer(estimate.scales, estimate.scales)
    spare = estimate.constraints - np.linalg.matrix_rank(precision)
    # The misfit is in the centred scatter, which rejects too often with few units.
    statistic = estimate.misfit / (1 + estimate.misfit / units)
    rejected = spare > 0 and (p_value := special.chdtrc(spare, statistic)) < LEVEL
    if rejected:
        warn(
            f"The data reject the over-identifying restrictions (statistic {statistic:.1f} on "
            f"{spare} degrees of freedom, p = {p_value:.2g}): no parameter value meets all the "
            "moments at once, so the posterior cannot be trusted. Leave out the moment that you "
            "doubt, or free it by subtracting a parameter of its own."
        )
    return bool(rejected)


@np.errstate(all="ignore")
def check_told_apart(moments: Moments, draws: Array, names: Sequence[str]) -> None:
    """Warn if the draws, one a row, move where the rows change and their sums do not.

    The spare variables of a non-centred hierarchy change neither, and do no harm.
    """
    theta, spreads, short = draws[-1], draws.std(axis=0), 1e-3
    maps = [whitener(rows) for rows in moments(theta)]

    def sums(x: Array) -> Array:
        return np.concatenate([W @ total(rows) for W, rows in zip(maps, moments(x), strict=True)])

    slopes = np.array([sums(theta + x) - sums(theta - x) for x in np.diag(short * spreads)]).T
    if not (np.isfinite(slopes).all() and (blind := linalg.null_space(slopes, 1e-6)).size):
        return
    moves = (draws - draws.mean(axis=0)) / (spreads + 1e-300) @ blind @ blind.T
    step = short * spreads * moves[np.argsort(np.square(moves).sum(axis=1))[len(moves) // 2]]
    ends = zip(maps, moments(theta + step), moments(theta - step), strict=True)
    changes = [np.square(W @ (write_out(a) - write_out(b))) @ a.counts for W, a, b in ends]
    in_rows = np.sqrt(np.concatenate(changes).max())
    in_sums = np.linalg.norm(sums(theta + step) - sums(theta - step))
    if not (in_rows > 2 * short * SLIGHT and in_sums < in_rows / 100):
        return
    involved = (
        names[int(j)].partition("[")[0] for j in np.flatnonzero(np.square(blind).sum(1) > 0.01)
    )
    warn(
        f"The moments cannot tell apart the unknowns in {', '.join(dict.fromkeys(involved))}: "
        f"{blind.shape[1]} of their combinations change the rows but no column's mean, so only the "
        "priors decide those, and their noise widens the rest. Give each unknown a column of its "
        "own, such as the residual times its group's indicator; or leave random effects out of "
        "the residual, and pass groups=."
    )
