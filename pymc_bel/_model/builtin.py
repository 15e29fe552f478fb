"""The PyMC model that a one-call fit is equivalent to.

Where controls are partialled out of instrumental moments, the prior acts on ``beta_at_estimate``:
the controls' coefficients with the instrumented ones held at their estimate. Blended fits always
partial out, and the others only in linear models.
"""

from collections.abc import Sequence
from types import SimpleNamespace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._model.scad import SCAD
from pymc_bel._model.term import add_term
from pymc_bel._moments.function import Function
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.record import Variable
from pymc_bel._tables.own import Own
from pymc_bel._tensor.function_op import FunctionRows
from pymc_bel._tensor.kernels import symbolic_rows
from pymc_bel._utils.arrays import Array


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
    dists = SimpleNamespace(**vars(pm), SCAD=SCAD)
    return prior.record.variable(Variable(name, gamma, prior.penalty(), units, shape, dists))


def _add_entries(own: Own, sampled: TensorVariable) -> None:
    """Name the parts of a dict of parameters, but for those that hold a derived one."""
    places = np.setdiff1d(own.free, own.derived)
    flags = own.parameters.split(np.isin(np.arange(own.start.size), places))
    parts = own.parameters.split(pt.as_tensor(own.start)[places].set(sampled))
    for key, shape, _ in own.parameters.entries:
        if flags[key].all():
            pm.Deterministic(key, parts[key].reshape(shape))


def build_model(
    likelihood: Likelihood,
    prior: Prior,
    *,
    names: Sequence[str],
    intercept: bool,
    to_user: Array,
    shift: Array,
    own: Own | None = None,
) -> pm.Model:
    """Build the model in the user's units, which are ``to_user @ theta + shift``.

    Apart from any intercepts' rows, which come first, ``to_user`` is diagonal and ``shift`` zero.
    """
    first = int(intercept)
    units, shrunk = np.diag(to_user)[first:], prior.block_codes[first:] >= 0
    tilted = likelihood.partialled and bool((~likelihood.instrumented[first:]).any())
    keyed = own is not None and own.parameters.keyed
    plain_name = "parameters_" if keyed else "beta"  # A key may well be "beta".
    name = f"{plain_name}_at_estimate" if tilted else plain_name  # See `_moments.instruments`.
    centred = not intercept and bool(np.triu(to_user, 1).any())  # The classes' own intercepts.
    name += "_centred" * centred
    with pm.Model(coords={"predictor": list(names)}) as model:
        if not shrunk.any():
            beta = _unpenalised(name, prior, 0.0, units, dims="predictor")
        elif shrunk.all():
            beta = _penalised(name, prior, units, dims="predictor")
        else:
            parts = [
                _penalised("beta_penalized", prior, units[shrunk], shape=units[shrunk].size),
                _unpenalised("beta_free", prior, 0.0, units[~shrunk], shape=units[~shrunk].size),
            ]
            order = np.argsort(np.argsort(~shrunk, kind="stable"))
            beta = pm.Deterministic(name, pt.concatenate(parts)[order], dims="predictor")
        theta = beta / units
        if centred:
            pm.Deterministic(plain_name, to_user @ theta, dims="predictor")
        if intercept:
            level = shift[0] + theta @ to_user[0, 1:]
            label = "intercept_at_estimate" if tilted else "intercept"
            constant = _unpenalised(label, prior, level, to_user[0, 0])
            theta = pt.concatenate([[(constant - level) / to_user[0, 0]], theta])
        if tilted:
            plain = to_user @ likelihood.to_plain(theta) + shift
            beta = pm.Deterministic(plain_name, plain[first:], dims="predictor")
            if intercept:
                pm.Deterministic("intercept", plain[0])
        if own is not None and keyed:
            _add_entries(own, beta)
        moments = likelihood.moments
        express = FunctionRows(moments) if isinstance(moments, Function) else None
        rows = symbolic_rows(likelihood.kernel, theta, express)
        add_term("el", rows, likelihood.name, calibrate=likelihood.power)
    return model
