"""Solving moment conditions that are known by their values alone, and saying why that fails."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from operator import methodcaller

import numpy as np

from pymc_bel._likelihood.approximation import Approximation, Moments, approximate, standardised
from pymc_bel._likelihood.expansions import summing_of
from pymc_bel._likelihood.likelihood import MANY_ROWS
from pymc_bel._likelihood.overidentification import misfit_of
from pymc_bel._likelihood.search.continuous_updating import updated
from pymc_bel._likelihood.search.newton import moment_sums, newton, scatter_of
from pymc_bel._likelihood.search.roots import Search, trial_starts
from pymc_bel._moments.function import Function
from pymc_bel._moments.protocol import Kernel
from pymc_bel._solver.rows import total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns, square_root, whitener_of
from pymc_bel._utils.parts import Parts, Whole, add

FAR_OFF = 1e-6  # The p-value below which a search may have ended at the wrong place.
NO_SOLUTION = (
    "No solution of the moment conditions was found{}. Give a start that is nearer to it. There "
    "may be none: a predictor may tell a binary response without error (separation), or the data "
    "may not reach a curve's bend."
)


def _solves(found: Approximation | None) -> bool:
    """Tell whether a search has ended. Spare moments need not be met, and steps cannot be."""
    if found is None or not found.identified:
        return False
    return found.constraints > found.mean.size or found.misfit < (1e-3 if found.smooth else 4.0)


def _descended(rows: Moments, start: Array) -> Array:
    """Go downhill in a trust region, which keeps to the solution that the start is near."""
    from scipy.optimize import least_squares

    residual = standardised(rows, start, [1.0])
    try:
        return least_squares(residual, start, x_scale="jac", max_nfev=200).x
    except (ValueError, np.linalg.LinAlgError):  # A slope is not finite.
        return start


def _on_the_starts_side(moments: Function, found: Approximation) -> Approximation:
    """Give a parameter whose sign the moments ignore, such as a scale, the sign of its start."""
    signs = np.ones(found.mean.size)
    for j in np.flatnonzero(found.mean * moments.start < 0):
        mirrored = np.where(np.arange(signs.size) == j, -found.mean, found.mean)
        sums = [np.abs(moments.evaluate(x)).sum(axis=0) for x in (found.mean, mirrored)]
        signs[j] = -1.0 if np.array_equal(sums[0], sums[1]) else 1.0
    return replace(
        found, mean=signs * found.mean, precision=np.outer(signs, signs) * found.precision
    )


def _search(moments: Function) -> Approximation | None:
    kernel, start = moments.kernel(), moments.start
    summing, (size, constraints, _) = summing_of(Whole(kernel)), moments.shape

    def rows(theta: Array) -> list:
        return [kernel.rows(theta)]

    # Iterated GMM is drawn to any point at which spare moments lose rank, so it comes second.
    found = updated(summing, _descended(rows, start)) if constraints > start.size else None
    if found is not None and misfit_of(found).p_value > FAR_OFF:
        return found
    if size >= MANY_ROWS and (found := newton(summing, start)):
        return found
    for theta in (_descended(rows, start), start):
        if _solves(found := approximate(rows, theta)):
            return found
    roots = Search(rows, start, [1.0], lambda theta: 0.0, np.zeros(start.size, bool), None)
    searched = roots.run(every=False)
    return searched.estimates[0] if searched.solved else found


def _is_smooth(kernel: Kernel, found: Approximation) -> bool:
    """Tell whether very short steps show the slopes that long ones do, in every direction."""
    theta = found.mean + 0.1 * trial_starts(0 * found.mean)[1] @ found.axes
    short, long = (
        np.array([total(kernel.rows(theta + x)) - total(kernel.rows(theta - x)) for x in steps])
        for steps in (1e-6 * found.axes, 0.5 * found.axes)
    )
    W = whitener_of(scatter_of(kernel.rows(theta))).T
    ratios = np.abs(
        np.linalg.eigvals(5e5 * np.nan_to_num(short @ W) @ np.linalg.pinv(np.nan_to_num(long @ W)))
    )
    steps = long.any(axis=0) & ~short.any(axis=0)  # A spare column may be the only one.
    return bool(ratios.min() > 0.2 and ratios.max() < 5 and not steps.any())


def _check_determined(precision: Array, names: Sequence[str]) -> None:
    """Name the parameters that the moments ignore, or in which they change only together."""
    curvatures = np.diag(precision)
    if (ignored := np.flatnonzero(curvatures <= 0)).size:
        raise ValueError(
            f"The moments do not change with {[names[j] for j in ignored[:6]]}, near the start. "
            "Use every parameter in some moment, and start where it has an effect."
        )
    values, vectors = np.linalg.eigh(precision / np.sqrt(np.outer(curvatures, curvatures)))
    loads = np.linalg.norm(vectors[:, values < max(1e-12, 2 * values[0])], axis=1)
    raise ValueError(
        f"The moments do not determine {[names[j] for j in np.flatnonzero(loads > 0.02)[:8]]}: "
        "some change in them together leaves the moments' mean as it is. Look for collinear "
        "columns, a parameter that one row decides, or separation. Leave one out, or add a moment."
    )


def _scatter(kernel: Kernel, theta: Array) -> tuple[Array]:
    return (scatter_of(kernel.rows(theta)),)


def _located(
    moments: Function, found: Approximation, columns: np.ndarray, smooth: bool
) -> Function:
    moments = replace(moments, start=found.mean, scales=found.scales, smooth=smooth)
    return moments if len(columns) == moments.shape.constraints else moments.with_columns(columns)


@np.errstate(all="ignore")
def solved(parts: Parts, like: Function, names: Sequence[str]) -> Parts:
    """Return the parts with the estimate for their start, and without redundant moments."""
    kernels, (_, constraints, size) = parts.map(methodcaller("kernel")), like.shape
    if constraints < size:
        raise ValueError(
            f"There are {constraints} moments for the {size} parameters {list(names[:8])}, too "
            "few to determine them. Add moments, or hold some parameters fixed."
        )
    if isinstance(parts, Whole):
        found = _search(parts.part)
        found = found and _on_the_starts_side(parts.part, found)
    elif (found := newton(summing_of(kernels), like.start)) is None:
        _, scatter, jacobian = kernels.reduce(add, moment_sums, like.start)
        slope = whitener_of(scatter) @ jacobian
        if np.isfinite(slope).all() and len(independent_columns(slope)) < size:
            _check_determined(slope.T @ slope, names)
    if found is not None and not found.identified:
        _check_determined(found.precision, names)
    smooth = found is None or not isinstance(kernels, Whole) or _is_smooth(kernels.part, found)
    if found is None or not _solves(replace(found, smooth=smooth)):
        raise ValueError(NO_SOLUTION.format("" if parts.local else ", by their derivatives"))
    if smooth and found.constraints > size:
        found = updated(summing_of(kernels), found.mean) or found
    (scatter,) = kernels.reduce(add, _scatter, found.mean)
    scale = np.sqrt(np.diag(scatter)) + 1e-300
    columns = independent_columns(square_root(scatter / np.outer(scale, scale)), 1e-6)
    return parts.map(partial(_located, found=found, columns=columns, smooth=smooth))
