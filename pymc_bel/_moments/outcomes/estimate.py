"""Where a `Model` is expanded, as `_moments.expansion.locate` finds it for one residual."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bel._moments.expansion import WEAKEST_RIDGE, Shrinking
from pymc_bel._moments.outcomes.model import Model
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import whitener_of
from pymc_bel._utils.parallel import checkpoint

CLOSE = 1e-8  # The squared standard errors that are left to climb.
RUNNING = 0.02  # A last step that moves some linear predictor so far shows separation.
SEPARATED = (
    "Separation: a combination of the predictors tells the outcome without error, in all rows or "
    "in a subgroup, as when a level has no events or lacks a class. Its coefficient is infinite, "
    'and no finite value meets the moment conditions. Use likelihood="blended" with a prior that '
    "shrinks those predictors, as the default does; or drop or merge the predictors or levels."
)


def _climb(model: Model, theta: Array, ridge: Array) -> tuple[Array, Array]:
    """Maximise the log likelihood less a ridge. Also return axes one standard error long."""

    def height(at: Array) -> float:
        return model.log_likelihood(at) - float(at @ ridge @ at) / 2

    level, axes = height(theta), np.empty((0, 0))
    for _ in range(200):
        checkpoint()
        pull = model.weights @ model.rows(theta) - ridge @ theta
        axes = whitener_of(model.curvature(theta) + ridge)
        if len(axes) < theta.size or not np.isfinite(step := axes @ pull @ axes).all():
            break
        if (gain := pull @ step) < CLOSE:
            if np.abs(model.X @ step).max() > RUNNING:
                break
            return theta + step, axes
        for halvings in range(40):  # So small a gain would be lost in the level's rounding.
            if (there := height(trial := theta + step / 2**halvings)) > level or gain < 1e4 * CLOSE:
                theta, level = trial, there
                break
        else:
            break
    raise ValueError(SEPARATED)


def _unit_ridge(model: Model, columns: np.ndarray) -> Array:
    """Return the precision under which these columns' effects are about one logit each."""
    matrix, rest = model.curvature(model.null()), ~columns
    matrix = matrix - matrix[:, rest] @ np.linalg.pinv(matrix[np.ix_(rest, rest)]) @ matrix[rest]
    return matrix * np.outer(columns, columns) / np.diag(matrix)[columns].mean()


@np.errstate(all="ignore")
def locate(model: Any, shrinking: Shrinking | None) -> tuple[Array, Model]:
    """Return the point of expansion, and the model with the offset that averages over doubt.

    The model's columns are standardised.
    """
    theta, plain = model.null(), model
    if shrinking is None or not shrinking.columns.any():
        return _climb(model, theta, np.zeros((theta.size,) * 2))[0], model
    ridge, strength, blur = _unit_ridge(model, shrinking.columns), 1.0, 0.0
    strongest = min(max(shrinking.strongest, WEAKEST_RIDGE), 1e4)
    for _ in range(40):
        model = replace(plain, offset=plain.offset + blur)
        theta, axes = _climb(model, theta, strength * ridge)
        fitted = shrinking.columns.sum() - strength * np.sum(axes @ ridge * axes)
        wanted = np.clip(fitted / (theta @ ridge @ theta + 1e-300), WEAKEST_RIDGE, strongest)
        change = plain.blur(theta, axes) - blur
        if max(abs(np.log(wanted / strength)), np.abs(change).max()) < 0.05:
            break
        # Short steps, since more blur brings less doubt, and the two would swing.
        strength, blur = wanted, blur + change / (2 + np.abs(change).max() / 2)
    return theta, model


def separated(model: Model) -> bool:
    """Tell whether the maximum of the likelihood is at infinity."""
    try:
        locate(model, None)
    except ValueError:
        return True
    return False
