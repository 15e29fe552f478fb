"""The comparison of models by their marginal likelihoods."""

from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
from scipy.special import softmax

from pymc_bel._comparison.blocks import Block
from pymc_bel._comparison.comparability import check_comparable
from pymc_bel._comparison.fits import integrate_fit
from pymc_bel._comparison.integration import Integral
from pymc_bel._comparison.own_union import restate_own
from pymc_bel._comparison.union import restate
from pymc_bel._fitting.options import Seed, as_seed
from pymc_bel._results.fit import Fit
from pymc_bel._tables.input.limits import check_draws
from pymc_bel._tables.outside import require_own_moments
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arguments import check_between, check_count
from pymc_bel._utils.errors import warn


def compare(
    models: Mapping[str, Any],
    *,
    prior_scale: float | None = None,
    draws: int = 1000,
    random_seed: Seed = None,
) -> pd.DataFrame:
    """Rank sets of moment conditions by marginal likelihood (Chib, Shin and Simoni 2018).

    Parameters
    ----------
    models : dict
        By name, either two or more `Fit` objects that differ in their predictors, instruments or
        own moments; or one or more model blocks, each a `pymc.Model` or a pair
        ``(model, idata)``. A model without draws is sampled.
    prior_scale : float, optional
        For fits, a multiple of the standard deviations of the priors below; 1 if not given.
    draws : int
        The draws in each of four chains, for a model that has none. For a fit, a quarter of the
        number of proposals.
    random_seed : int or numpy.random.Generator, optional
        Makes the result repeatable.

    Returns
    -------
    pandas.DataFrame
        The best model first: ``log_marginal``, its Monte Carlo standard error ``mcse``,
        ``log_bayes_factor`` against the best, and ``probability`` if all were equally likely
        beforehand. For fits, ``attrs["freed"]`` names the instruments that each does not rely on.

    Warns
    -----
    BELWarning
        If a figure is unreliable, or fits have few rows for some moment.

    Notes
    -----
    The likelihood is the ratio, the product of ``n w_i``. Subtract ``n log n`` for the product of
    the weights. The theory for moments that do not hold is that of ``likelihood="tilted"``.

    Blocks need proper priors and the same moments, rows, likelihood and power. A model frees a
    moment that it doubts by subtracting an extra parameter from it. The integral is by bridge
    sampling, and takes in any observed variables.

    Fits are put on that footing here, and their own priors, likelihoods and draws are set aside.
    Each gets the union of all their moments, under tilted EL. A control that a fit lacks has a
    coefficient of zero, and an instrument that it lacks is freed, unless it has none and so takes
    the others' as valid. Controls that all linear fits share are partialled out. Fits of your
    own moments are matched by their parameters' names, and one that a fit lacks is zero in it.
    Priors are normal with the information of one row, or group: about
    zero for a freed moment, and about the estimate without instruments for the coefficients. The
    integral is by importance sampling, and can be compared only within its table.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> data = bel.datasets.load_prostate()
    >>> formulas = ["lpsa ~ lcavol", "lpsa ~ lcavol + svi"]
    >>> fits = {formula: bel.fit(formula, data, random_seed=1) for formula in formulas}
    >>> bel.compare(fits, random_seed=1).index[0]
    'lpsa ~ lcavol + svi'
    """
    if not isinstance(models, Mapping) or not models:
        raise TypeError('models must be a dictionary by name, such as {"all": fit, "few": other}.')
    check_count(draws, "draws", 100)
    check_draws(4, draws, 1)
    streams = np.random.default_rng(as_seed(random_seed)).spawn(len(models))
    integrals, attrs = {}, {}
    if any(isinstance(entry, Fit) for entry in models.values()):
        _check_fits(models)
        scale = 1.0 if prior_scale is None else prior_scale
        check_between("prior_scale", scale, 0)
        restated = (
            restate(models) if all(map(_is_regression, models.values())) else restate_own(models)
        )
        attrs["freed"] = {name: fit.freed for name, fit in restated.items()}
        for (name, fit), rng in zip(restated.items(), streams, strict=True):
            with _naming(name):
                integrals[name] = integrate_fit(fit, scale, 4 * draws, rng)
    else:
        if prior_scale is not None:
            raise ValueError("prior_scale= is for fits. A block has its own priors: change those.")
        blocks = {name: _block(name, entry) for name, entry in models.items()}
        check_comparable(blocks)
        for (name, block), rng in zip(blocks.items(), streams, strict=True):
            with _naming(name):
                integrals[name] = block.integrate(draws, rng)
    table = _ranked(integrals)
    table.attrs.update(attrs)
    return table


@contextmanager
def _naming(name: str) -> Iterator[None]:
    try:
        yield
    except ValueError as error:
        raise ValueError(f"In {name!r}: {error}") from error


def _is_regression(fit: Fit) -> bool:
    if fit._design.own is None:
        return True
    require_rows(fit._design, "bel.compare")
    return fit._likelihood().regression is not None


def _check_fits(models: Mapping[str, Any]) -> None:
    if not all(isinstance(entry, Fit) for entry in models.values()):
        raise TypeError(
            "Fits can be compared only with fits, since they are given moments and priors in "
            "common. Write every model as a block, or every one as a fit."
        )
    for entry in models.values():
        require_own_moments(entry._design, "bel.compare")
    if len({entry._design.own is None for entry in models.values()}) > 1:
        raise TypeError(
            "A fit of your own moments can be compared only with others of its kind. Write every "
            "model for fit_moments."
        )
    if len(models) == 1:
        raise ValueError(
            "A fit has a marginal likelihood only beside others, whose moments it is given. Pass "
            "all the fits in one call; or write the model as a block, with proper priors."
        )


def _block(name: str, entry: Any) -> Block:
    paired = isinstance(entry, tuple | list) and len(entry) == 2
    model, idata = entry if paired else (entry, None)
    if not isinstance(model, pm.Model) or (paired and not hasattr(idata, "posterior")):
        raise TypeError(
            f"{name!r} must be a Fit, a pm.Model, or a pair (model, idata) with the result of "
            "pm.sample. Draws alone do not hold the model's density."
        )
    with _naming(name):
        return Block(model, idata)


def _ranked(integrals: Mapping[str, Integral]) -> pd.DataFrame:
    for name, integral in integrals.items():
        if integral.doubt:
            warn(f"The marginal likelihood of {name!r} is unreliable: {integral.doubt}.")
    values = np.array([integral.log_value for integral in integrals.values()])
    columns = {
        "log_marginal": values,
        "mcse": [integral.error for integral in integrals.values()],
        "log_bayes_factor": values - values.max(),
        "probability": softmax(values),
    }
    table = pd.DataFrame(columns, list(integrals))
    return table.sort_values("log_marginal", ascending=False, kind="stable")
