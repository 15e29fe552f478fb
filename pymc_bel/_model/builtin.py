"""The PyMC model that a one-call fit is equivalent to."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel import moments
from pymc_bel._equations.equations import Equations
from pymc_bel._model.scad import SCAD
from pymc_bel._model.term import EmpiricalLikelihood
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.likelihoods import Likelihood
from pymc_bel._tensor.adaptive import adapted_moments
from pymc_bel._utils.arrays import Array


def _moments(equations: Equations, theta: TensorVariable) -> TensorVariable:
    X, family, offset = equations.X, equations.family, equations.offset
    if family == "mean":
        return moments.mean(X, theta)
    # The moments of a lone constant are the family's residuals.
    ones, eta = np.ones(len(X)), pt.as_tensor(X) @ theta + (0.0 if offset is None else offset)
    if family == "quantile":
        residuals = moments.quantile(ones, equations.y - eta, 0.0, equations.quantile)
    else:
        condition = moments.linear if family == "gaussian" else getattr(moments, family)
        residuals = condition(ones, equations.y, 0.0, offset=eta)
    if equations.adaptive:
        return adapted_moments(equations.data.adapted, pt.as_tensor(X), residuals[:, 0], theta)
    return residuals * (X if equations.instruments is None else equations.instruments)


def _unpenalised(name: str, prior: Prior, mu: Any, unit: Any, **shape: Any) -> TensorVariable:
    if prior.free_scale is None:
        return pm.Flat(name, **shape)
    return pm.Normal(name, mu, prior.free_scale * unit, **shape)


def _penalised(name: str, prior: Prior, units: Array, **shape: Any) -> TensorVariable:
    """Add the prior on the penalised coefficients, which are ``units`` times the scaled ones."""
    gamma: Any = prior.gamma
    if gamma == "hyper":
        square = pm.Gamma("gamma_squared", prior.gamma_shape, prior.gamma_rate)
        gamma = pm.Deterministic("gamma", pt.sqrt(square))
    penalty = prior.penalty()
    blocks = penalty.blocks[prior.penalized]
    if prior.kind in ("lasso", "adaptive_lasso"):
        return pm.Laplace(name, 0, units / penalty.factors[blocks] / gamma, **shape)
    if prior.kind == "ridge":
        return pm.Normal(name, 0, units / gamma, **shape)
    if prior.kind == "scad":
        bound = None if prior.bound is None else prior.bound * units
        return SCAD(name, gamma * units, prior.a, penalty.strength / units**2, bound, **shape)
    if prior.kind == "horseshoe":
        local = pm.HalfCauchy("local_scale", 1, **shape)
        return pm.Normal(
            name, 0, units / pt.sqrt((gamma / local) ** 2 + penalty.bound**-2), **shape
        )
    beta = pm.Flat(name, **shape)
    squares = pt.zeros(penalty.factors.size)[blocks].inc((gamma * beta / units) ** 2)
    share, sizes = penalty.l1_ratio, pt.sqrt(squares + 1e-200)
    cost = share * (sizes @ penalty.factors) + (1 - share) * squares.sum() / 2
    pm.Potential(prior.kind, units.size * pt.log(gamma) - cost)
    return beta


def build_model(
    equations: Equations,
    prior: Prior,
    *,
    likelihood: Likelihood,
    power: float,
    names: Sequence[str],
    intercept: bool,
    to_user: Array,
    shift: Array,
) -> pm.Model:
    """Build the model in the user's units, which are ``to_user @ theta + shift``.

    Apart from the intercept's row, which comes first, ``to_user`` is diagonal and ``shift`` zero.
    """
    first = int(intercept)
    units, shrunk = np.diag(to_user)[first:], prior.block_codes[first:] >= 0
    with pm.Model(coords={"predictor": list(names)}) as model:
        if not shrunk.any():
            beta = _unpenalised("beta", prior, 0.0, units, dims="predictor")
        elif shrunk.all():
            beta = _penalised("beta", prior, units, dims="predictor")
        else:
            parts = [
                _penalised("beta_penalized", prior, units[shrunk], shape=shrunk.sum()),
                _unpenalised("beta_free", prior, 0.0, units[~shrunk], shape=(~shrunk).sum()),
            ]
            order = np.argsort(np.argsort(~shrunk, kind="stable"))
            beta = pm.Deterministic("beta", pt.concatenate(parts)[order], dims="predictor")
        theta = beta / units
        if intercept:
            level = shift[0] + theta @ to_user[0, 1:]
            constant = _unpenalised("intercept", prior, level, to_user[0, 0])
            theta = pt.concatenate([[(constant - level) / to_user[0, 0]], theta])
        EmpiricalLikelihood(
            "el",
            _moments(equations, theta),
            weights=equations.weights,
            groups=equations.groups,
            likelihood=likelihood,
            calibrate=power != 1 and power,
        )
    return model
