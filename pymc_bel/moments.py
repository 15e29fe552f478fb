"""Ready moment conditions for `EmpiricalLikelihood`.

Each function returns a tensor with one row for each observation and one column for each
constraint. Data may be arrays, DataFrames or `pm.Data`; pandas objects are paired by label. No
intercept is added: give ``X`` a column of ones.
"""

from dataclasses import replace
from typing import Any

from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.independence import check_independence
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.regression import Regression
from pymc_bel._tensor.adaptive import adapted_moments
from pymc_bel._tensor.inputs import as_input, is_symbolic, known_value, shape_of
from pymc_bel._tensor.labels import labelled, pair_by_label
from pymc_bel._tensor.outcomes import class_rows, cox_rows
from pymc_bel._tensor.recipe import Recipe
from pymc_bel._units.units import Units
from pymc_bel._utils.arguments import as_counts, as_floats, check_between

__all__ = [
    "adaptive",
    "binomial",
    "cox",
    "gamma",
    "instrumental",
    "linear",
    "logistic",
    "mean",
    "multinomial",
    "ordinal",
    "poisson",
    "probit",
    "quantile",
]


def _differ(left: int | None, right: int | None) -> bool:
    return None not in (left, right) and left != right


def _matrix(value: Any, name: str) -> TensorVariable:
    matrix = as_input(value, name)
    if matrix.ndim not in (1, 2):
        raise ValueError(
            f"{name} has shape {shape_of(matrix)}. Give a matrix with a row for each observation."
        )
    return matrix[:, None] if matrix.ndim == 1 else matrix


def _vector(value: Any, name: str, X: TensorVariable, axis: int) -> TensorVariable:
    """Return a vector with one value for each row (axis 0) or column (axis 1) of ``X``."""
    vector = as_input(value, name)
    shape, wanted = shape_of(vector), shape_of(X)
    if shape[1:] not in ((), (1,)) or _differ(shape[0] if shape else 1, wanted[axis]):
        raise ValueError(
            f"{name} has shape {shape} but X has shape {wanted}. Give {name} one value for each "
            f"{'column' if axis else 'row'} of X."
        )
    return vector if vector.ndim == 1 else vector.ravel()


def _regression(
    family: str, X: Any, y: Any, beta: Any, offset: Any = None, Z: Any = None
) -> Recipe:
    """Pair the rows of a regression's data, and check them."""
    index, (X, y, offset, Z) = pair_by_label(X=X, y=y, offset=offset, Z=Z)
    record, values = FAMILIES[family], known_value(as_input(y, "y"))
    if values is not None and (bad := record.outside(values, strictly=False).ravel()).any():
        row = bad.argmax()
        raise ValueError(
            f"y has {values.ravel()[row]:g} in row {row}. It must be {record.allowed}."
        )
    X = _matrix(X, "X")
    if offset is not None:
        offset = as_input(offset, "offset")
        offset = offset if offset.ndim == 0 else _vector(offset, "offset", X, 0)
    beta, y = _vector(beta, "beta", X, 1), _vector(y, "y", X, 0)
    return Recipe(family, X, beta, y, None if Z is None else _matrix(Z, "Z"), offset, index=index)


def _moments(recipe: Recipe) -> TensorVariable:
    residuals = FAMILIES[recipe.family].expression(recipe.y, recipe.eta, recipe.quantile)
    return recipe.attach((recipe.X if recipe.Z is None else recipe.Z) * residuals[:, None])


def mean(X: Any, mu: Any) -> TensorVariable:
    """Return ``x_i - mu``: the rows of ``X`` have mean ``mu``.

    Parameters
    ----------
    X : tensor_like of shape (n, p) or (n,)
        The sample.
    mu : tensor_like of shape (p,)
        Its mean; a scalar if there is one column.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.mean([1.0, 4.0], 2.0).eval().ravel()
    array([-1.,  2.])
    """
    index, X = pair_by_label(X=X)[0], _matrix(X, "X")
    mu = _vector(mu, "mu", X, 1)
    return Recipe("mean", X, mu, index=index).attach(X - mu)


def linear(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return ``x_i (y_i - x_i'beta)``: the errors are uncorrelated with the predictors.

    Parameters
    ----------
    X : tensor_like of shape (n, p)
        The predictors.
    y : tensor_like of shape (n,)
        The response.
    beta : tensor_like of shape (p,)
        The coefficients.
    offset : tensor_like of shape (n,), optional
        Added to the linear predictor.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.linear([[1.0], [2.0]], [1.0, 1.0], [0.75]).eval().ravel()
    array([ 0.25, -1.  ])
    """
    return _moments(_regression("gaussian", X, y, beta, offset))


def adaptive(
    X: Any, y: Any, beta: Any, *, offset: Any = None, weights: Any = None
) -> TensorVariable:
    """Return regression moments that use the shape of the errors, learned from the data.

    They are more precise than `linear` when the errors are far from normal, and equal to it when
    the data show no gain. They assume errors that are independent of the predictors and of each
    other, so do not use them with ``groups``. Residuals whose spread changes with the predictors
    give a `BELWarning`.

    Parameters
    ----------
    X, y, beta, offset
        As in `linear`, but only ``beta`` may be a tensor: the rest is learned from at once.
    weights : array_like of shape (n,), optional
        The frequency weights that `EmpiricalLikelihood` is given.

    Examples
    --------
    >>> import numpy as np, pymc_bel as bel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(200, 2))
    >>> y = X @ [2, -1] + rng.standard_t(3, size=200)
    >>> bel.moments.adaptive(X, y, [2.0, -1.0]).eval().shape
    (200, 2)
    """
    for name, value in {"X": X, "y": y, "offset": offset, "weights": weights}.items():
        if is_symbolic(value):
            raise TypeError(
                f"Adaptive moments learn from the data once, so {name} must be an array or a "
                "table, not pm.Data or another tensor. Put every unknown coefficient in beta, "
                "with a column of ones in X for an intercept."
            )
    index, (X, y, offset, weights) = pair_by_label(X=X, y=y, offset=offset, weights=weights)
    linear = _regression("gaussian", X, y, beta, offset)
    rows = len(y)
    moments = Regression(
        as_floats(X, "X").reshape(rows, -1),
        as_floats(y, "y").ravel()
        - (0.0 if offset is None else as_floats(offset, "offset").ravel()),
        adaptive=True,
        units=Units(weights=None if weights is None else as_counts(weights, rows)),
    )
    check_independence(Likelihood.of(moments))
    G = adapted_moments(moments.data.adapted, linear.X, linear.y - linear.eta, linear.beta)
    return labelled(G, index)


def instrumental(X: Any, y: Any, Z: Any, beta: Any) -> TensorVariable:
    """Return ``z_i (y_i - x_i'beta)``: the errors are uncorrelated with the instruments.

    Parameters
    ----------
    X, y : tensor_like
        As in `linear`.
    Z : tensor_like of shape (n, q)
        All instruments, the exogenous predictors among them; ``q >= p``.
    beta : tensor_like of shape (p,)
        The coefficients.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.instrumental([[1.0], [2.0]], [1.0, 1.0], [[4.0], [1.0]], [0.75]).eval().ravel()
    array([ 1. , -0.5])
    """
    recipe = _regression("gaussian", X, y, beta, Z=Z)
    if recipe.Z is None:
        raise TypeError("Z must hold the instruments. Without any, use bel.moments.linear.")
    (n, p), (rows, q) = shape_of(recipe.X), shape_of(recipe.Z)
    if _differ(n, rows) or (p is not None and q is not None and q < p):
        raise ValueError(
            f"Z has shape {(rows, q)} but X has shape {(n, p)}. Z needs the same rows and at least "
            "as many columns: include the exogenous predictors in it."
        )
    return _moments(recipe)


def logistic(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return ``x_i (y_i - expit(x_i'beta))``, the score of logistic regression.

    Parameters
    ----------
    X, y, beta, offset : tensor_like
        As in `linear`, with ``y`` zero or one. Proportions are better served by `binomial`.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.logistic([[1.0], [2.0]], [1, 0], [0.0]).eval().ravel()
    array([ 0.5, -1. ])
    """
    return _moments(_regression("logistic", X, y, beta, offset))


def binomial(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return the moments of `logistic` for fractions.

    Under ``likelihood="blended"`` their dispersion is learned, where `logistic` takes it to be one.

    Parameters
    ----------
    X, y, beta, offset : tensor_like
        As in `linear`, with ``y`` between zero and one. For counts, give the share of successes,
        and multiply each row of the result by its number of trials.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.binomial([[1.0], [2.0]], [0.75, 0.0], [0.0]).eval().ravel()
    array([ 0.25, -1.  ])
    """
    return _moments(_regression("binomial", X, y, beta, offset))


def probit(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return the score of probit regression.

    Parameters
    ----------
    X, y, beta, offset : tensor_like
        As in `linear`, with ``y`` zero or one, or a proportion.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.probit([[1.0], [2.0]], [1, 0], [0.0]).eval().ravel().round(3)
    array([ 0.798, -1.596])
    """
    return _moments(_regression("probit", X, y, beta, offset))


def poisson(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return ``x_i (y_i - exp(x_i'beta))``, which holds under over-dispersion too.

    Parameters
    ----------
    X, y, beta, offset : tensor_like
        As in `linear`, with ``y`` zero or more. The offset is the log of the exposure.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.poisson([[1.0], [2.0]], [3, 0], [0.0]).eval().ravel()
    array([ 2., -2.])
    """
    return _moments(_regression("poisson", X, y, beta, offset))


def gamma(X: Any, y: Any, beta: Any, *, offset: Any = None) -> TensorVariable:
    """Return ``x_i (y_i / exp(x_i'beta) - 1)``, the score of Gamma regression with a log link.

    Parameters
    ----------
    X, y, beta, offset : tensor_like
        As in `linear`, with ``y`` above zero.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.gamma([[1.0], [2.0]], [3.0, 0.5], [0.0]).eval().ravel()
    array([ 2., -1.])
    """
    return _moments(_regression("gamma", X, y, beta, offset))


def quantile(X: Any, y: Any, beta: Any, quantile: float = 0.5) -> TensorVariable:
    """Return ``x_i (quantile - [y_i < x_i'beta])`` (Yang and He 2012).

    These are step functions. `NormalApproxMH` samples them; NUTS and ADVI cannot.

    Parameters
    ----------
    X, y, beta : tensor_like
        As in `linear`.
    quantile : float
        Between zero and one.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.quantile([[1.0], [1.0]], [-1.0, 1.0], [0.0], 0.25).eval().ravel()
    array([-0.75,  0.25])
    """
    check_between("quantile", quantile, 0, 1)
    return _moments(replace(_regression("quantile", X, y, beta), quantile=quantile))


def cox(
    X: Any,
    time: Any,
    event: Any,
    beta: Any,
    *,
    entry: Any = None,
    strata: Any = None,
    offset: Any = None,
    weights: Any = None,
) -> TensorVariable:
    """Return the score residuals of Cox's proportional hazards model, with Efron's ties.

    Parameters
    ----------
    X, beta, offset
        As in `linear`. The baseline hazard stands for the intercept, so ``X`` has no ones.
    time, event : array_like of shape (n,)
        When each row left, and whether by the event (1) or by censoring (0). These, and the
        keywords below, fix the risk sets once, and so cannot be tensors.
    entry : array_like of shape (n,), optional
        When each row came to be at risk.
    strata : array_like of shape (n,), optional
        Labels of the rows that share a baseline hazard.
    weights : array_like of shape (n,), optional
        The weights that `EmpiricalLikelihood` is given, since they count in the risk sets too.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.cox([[1.0], [0.0]], [1, 2], [1, 0], [0.0]).eval().ravel()
    array([0.25, 0.25])
    """
    fixed = {"time": time, "event": event, "entry": entry, "strata": strata, "weights": weights}
    index, (X, offset, *paired) = pair_by_label(X=X, offset=offset, **fixed)
    X = _matrix(X, "X")
    shift = 0.0 if offset is None else _vector(offset, "offset", X, 0)
    given = dict(zip(fixed, paired, strict=True))
    return labelled(cox_rows(X, _vector(beta, "beta", X, 1), shift, given), index)


def multinomial(X: Any, y: Any, beta: Any) -> TensorVariable:
    """Return ``x_i (1[y_i = k] - p_ik)`` for each class but the first, whose logit is zero.

    Parameters
    ----------
    X : tensor_like of shape (n, p)
        The predictors.
    y : array_like of shape (n,)
        Each row's class, numbered from zero, or a pandas categorical. It cannot be a tensor.
    beta : tensor_like of shape (p, classes - 1)
        The coefficients of each class's log odds against the first.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.multinomial([1.0, 1.0, 1.0], [0, 1, 2], [[0.0, 0.0]]).eval().round(2)[1]
    array([ 0.67, -0.33])
    """
    index, (X, y) = pair_by_label(X=X, y=y)
    return labelled(class_rows("multinomial", _matrix(X, "X"), y, as_input(beta, "beta")), index)


def ordinal(X: Any, y: Any, beta: Any, cuts: Any) -> TensorVariable:
    """Return the scores of proportional odds, ``logit P(y_i <= k) = cuts[k] - x_i'beta``.

    Parameters
    ----------
    X, beta
        As in `linear`. The cuts stand for the intercept, so ``X`` has no ones.
    y : array_like of shape (n,)
        Each row's class, numbered from zero, or an ordered categorical. It cannot be a tensor.
    cuts : tensor_like of shape (classes - 1,)
        They must rise, or the moments are NaN: give their prior PyMC's ``ordered`` transform.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.moments.ordinal([1.0, 2.0], [0, 1], [0.0], [0.0]).eval()
    array([[ 0.5, -0.5],
           [-0.5,  1. ]])
    """
    index, (X, y) = pair_by_label(X=X, y=y)
    X = _matrix(X, "X")
    rows = class_rows("ordinal", X, y, _vector(beta, "beta", X, 1), as_input(cuts, "cuts"))
    return labelled(rows, index)
