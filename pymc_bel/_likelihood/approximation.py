"""The estimate, and the normal approximation to the log ratio around it.

Near the estimate the log ratio is -(t - t0)'P(t - t0) / 2 with P = J'S^-1 J, where J is the
Jacobian of the summed moments and S the sum of their outer products. J is taken from secants
about one standard error long. That needs no derivatives, is exact for linear moments, and sees
the trend of step functions.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from pymc_bel._solver.hessian import weighted_gram
from pymc_bel._solver.rows import Rows, total
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of

# The moments at a parameter value: one matrix for each likelihood term.
Moments = Callable[[Array], Sequence[Rows]]
Residual = Callable[[Array], Array]


@dataclass(frozen=True, eq=False)
class Approximation:
    mean: Array
    precision: Array
    misfit: float  # The summed moments' squared length, in standard errors.
    constraints: int  # How many of them are independent.
    identified: bool  # Whether the moments alone pin down every parameter.
    smooth: bool  # Whether their derivatives tell their trend.

    @property
    def scales(self) -> Array:
        """Each parameter's standard error given the others; one if the moments ignore it."""
        curvature = np.diag(self.precision)
        return 1 / np.sqrt(np.where(curvature > 0, curvature, 1.0))

    @property
    def axes(self) -> Array:
        """Uncorrelated moves of one standard error, one to a row."""
        scale = self.scales
        return np.linalg.inv(np.linalg.cholesky(self.precision * np.outer(scale, scale))) * scale

    @property
    def standard_errors(self) -> Array:
        scale = np.sqrt(np.diag(self.precision))
        return np.sqrt(np.diag(np.linalg.inv(self.precision / np.outer(scale, scale)))) / scale


def whitener(rows: Rows) -> Array:
    """Return W such that W times the rows' sum has independent components of variance one."""
    q, n = rows.columns.shape
    mean = total(rows) / rows.counts.sum()
    scatter = weighted_gram(rows._replace(shift=rows.shift + mean), np.ones(n))[:q, :q]
    # The mean's own square keeps a column that is constant, far from the estimate, in play.
    return whitener_of(scatter + np.outer(mean, mean))


def _length(vector: Array) -> float:
    length = math.sqrt(vector @ vector)
    return length if math.isfinite(length) else math.inf


def _secant(residual: Residual, theta: Array, here: Array, step: Array) -> tuple[Array, Array]:
    """Stretch ``step`` until it changes the residual by about two; return it and that change."""
    low, high, stretch = 0.0, math.inf, 1.0
    best, best_size = (step, np.zeros_like(here)), 0.0
    for _ in range(40):
        up, down = residual(theta + stretch * step), residual(theta - stretch * step)
        size = max(_length(up - here), _length(down - here))
        if size > 4:
            high = stretch
        elif 0 < size < 1.1 * best_size and high == math.inf:
            break  # The moments have stopped responding.
        elif size > 0:
            best, best_size = (stretch * step, (up - down) / 2), size
        if 1 <= size <= 4:
            break
        if size < 1:
            low = stretch
        stretch *= min(max(2 / size, 1e-3), 1e3) if size else 16
        if not low < stretch < high:
            stretch = math.sqrt(low * high)
    return best


def _descend(residual: Residual, theta: Array, here: Array, step: Array) -> Array | None:
    """Return the first of the step's halvings that shortens the residual."""
    for halvings in range(30):
        trial = theta + step / 2**halvings
        if _length(residual(trial)) < _length(here):
            return trial
    return None


def _tangents(residual: Residual, theta: Array, here: Array, steps: Array) -> Array:
    return np.nan_to_num([(residual(theta + 1e-5 * step) - here) / 1e-5 for step in steps]).T


def standardised(moments: Moments, theta: Array, powers: Sequence[float]) -> Residual:
    maps = [math.sqrt(a) * whitener(rows) for a, rows in zip(powers, moments(theta), strict=True)]
    return lambda t: np.concatenate([W @ total(r) for W, r in zip(maps, moments(t), strict=True)])


@np.errstate(all="ignore")
def approximate(
    moments: Moments, start: Array, powers: Sequence[float] = (1.0,)
) -> Approximation | None:
    """Find the iterated GMM estimate by Gauss-Newton; None if the moments overflow at ``start``."""
    if not start.size:
        return Approximation(start, np.zeros((0, 0)), 0.0, 0, identified=True, smooth=True)
    theta, steps = start, np.diag(0.1 * np.maximum(np.abs(start), 1.0))
    for iteration in range(100):
        residual = standardised(moments, theta, powers)
        here = residual(theta)
        if _length(here) == math.inf:
            return None
        secants = [_secant(residual, theta, here, step) for step in steps]
        steps = np.array([step for step, _ in secants])
        changes = np.array([change for _, change in secants]).T
        move, _, rank, _ = np.linalg.lstsq(changes, -here, rcond=1e-9)
        if iteration == 99 or (iteration > 0 and _length(changes @ move) < 1e-6):
            break
        better = _descend(residual, theta, here, move @ steps)
        if better is None and _length(here) > 1:
            move = np.linalg.lstsq(_tangents(residual, theta, here, steps), -here, rcond=1e-6)[0]
            for step in (move @ steps, *steps, *-steps):
                if _length(residual(theta + step)) < _length(here) - 1e-3:
                    better = theta + step
                    break
            else:
                better = _descend(residual, theta, here, move @ steps)
        if better is None and iteration > 0:
            break
        theta = theta if better is None else better
        if rank == theta.size:  # Probe along the approximation's own axes from now on.
            _, sizes, axes = np.linalg.svd(changes, full_matrices=False)
            steps = (2 * axes / sizes[:, None]) @ steps
    trend = np.linalg.norm(changes, axis=0)
    slope = np.linalg.norm(_tangents(residual, theta, here, steps), axis=0)
    jacobian = np.linalg.solve(steps, changes.T)
    return Approximation(
        mean=theta,
        precision=jacobian @ jacobian.T,
        misfit=float(here @ here),
        constraints=here.size,
        identified=rank == theta.size,
        smooth=bool(np.all(slope >= 0.02 * trend)),
    )
