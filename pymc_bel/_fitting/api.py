"""The one-call fits."""

import os
from collections.abc import Callable, Iterable, Mapping
from functools import partial
from textwrap import indent
from typing import Any, TypeVar

from formulaic.utils.context import capture_context

from pymc_bel._fitting import saving
from pymc_bel._fitting.cautions import check_convergence, check_problem
from pymc_bel._fitting.estimation import check_unpenalized, estimate
from pymc_bel._fitting.options import REGRESSIONS, Options, Seed, count_workers
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.results.fit import Fit
from pymc_bel._solver.likelihoods import Likelihood
from pymc_bel._tables import Design, from_arrays, from_formula, from_sample
from pymc_bel._utils.arguments import check_flag

Function = TypeVar("Function", bound=Callable[..., Fit])

_REGRESSION_KEYWORDS = """\
intercept : bool
    Whether to fit an intercept. It is never penalised.
family : {"gaussian", "logistic", "probit", "poisson", "quantile"}
    The estimating equations. They fix the mean (or quantile) of the response, not its
    distribution: "gaussian" is least squares, and assumes no normality.
quantile : float, optional
    The quantile to fit with ``family="quantile"``; the median if not given.
offset : str or array_like, optional
    A known part of the linear predictor, such as the log of an exposure.
instruments : str, list of str or table, optional
    The instruments, among them every predictor that is its own instrument.
moments : {"linear", "adaptive"}
    "adaptive" learns the shape of the errors, for more precise coefficients when they are far
    from normal. It assumes errors independent of the predictors and of each other, and needs
    ``family="gaussian"``."""

_SHARED_KEYWORDS = """\
prior : str
    "lasso", "scad", "ridge", "elastic_net", "adaptive_lasso", "group_lasso", "horseshoe" or
    "flat".
gamma : float, "em" or "hyper"
    How much the prior shrinks; larger shrinks more. "em" chooses it by Monte Carlo EM, and
    "hyper" samples it under a Gamma prior on its square.
a : float, optional
    The shape of SCAD; 3.7 if not given.
strength : float, optional
    The factor on SCAD's penalty. If not given it is 1 with a numeric ``gamma``, and the data's
    information, which grows like n, when ``gamma`` is learned.
l1_ratio : float, optional
    The LASSO's share of the elastic net; 0.5 if not given.
gamma_shape, gamma_rate : float, optional
    The Gamma prior of ``gamma="hyper"``; shape 1 and rate 0.1 if not given.
unpenalized : str or list of str
    Columns or terms that get a flat prior, and that selection never drops.
standardize : bool
    Whether the prior and the selection thresholds refer to data scaled to standard deviation 1,
    so that units do not matter. Results are in the data's units either way.
missing : {"raise", "drop"}
    What to do about rows with missing values.
weights : str or array_like, optional
    Frequency weights: how often each row occurs.
groups : str or array_like, optional
    Cluster labels. Rows may depend on each other within a cluster.
likelihood : {"el", "tilted", "adjusted"}
    Plain, exponentially tilted or adjusted empirical likelihood.
calibrate : bool or float
    Raise the likelihood to a power, to mend intervals that are too short with few rows for each
    constraint. True chooses the power; a number gives it.
draws, tune, chains : int
    Draws kept and draws spent on tuning in each chain, and the number of chains.
n_jobs : int, optional
    Chains to run at once. If not given, as `joblib.parallel_config` says, or else one for each
    core. The draws do not depend on it.
random_seed : int or numpy.random.Generator, optional
    Makes the fit, and its folds and paths, reproducible.
progressbar : bool
    Whether to show a progress bar once the work proves long."""


def _documented(function: Function) -> Function:
    """Fill the keywords that the fits share into a docstring."""
    if doc := function.__doc__:
        margin = doc.partition("{shared}")[0].rpartition("\n")[2]
        for mark, text in [("{regression}", _REGRESSION_KEYWORDS), ("{shared}", _SHARED_KEYWORDS)]:
            doc = doc.replace(margin + mark, indent(text, margin))
        function.__doc__ = doc
    return function


@_documented
def fit(
    formula: str,
    data: Any,
    *,
    intercept: bool = True,
    family: str = Options.family,
    quantile: float | None = None,
    offset: Any = None,
    instruments: Any = None,
    moments: str = Options.moments,
    prior: str = Options.prior,
    gamma: float | str = Options.gamma,
    a: float | None = None,
    strength: float | None = None,
    l1_ratio: float | None = None,
    gamma_shape: float | None = None,
    gamma_rate: float | None = None,
    unpenalized: str | Iterable[str] = (),
    standardize: bool = Options.standardize,
    missing: str = "raise",
    weights: Any = None,
    groups: Any = None,
    likelihood: Likelihood = Options.likelihood,
    calibrate: bool | float = Options.calibrate,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    n_jobs: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Fit:
    """Fit a regression, given as a formula, by Bayesian empirical likelihood.

    Parameters
    ----------
    formula : str
        A formulaic formula, such as ``"y ~ ."`` or ``"y ~ np.log(x) + C(site) * dose"``. It is
        run as Python code.
    data : table
        A pandas or polars DataFrame, or a dictionary of columns.
    {regression}
    {shared}

    Returns
    -------
    Fit

    Examples
    --------
    >>> import pymc_bel as bel
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1)
    >>> fit.select().selected
    ['lcavol', 'lweight', 'lbph', 'svi']
    """
    keywords = dict(locals())
    options = _regression_options(keywords)
    design = from_formula(formula, data, **_table_keywords(keywords), context=capture_context(1))
    return _fit(design, options, n_jobs, progressbar)


@_documented
def fit_linear(
    X: Any,
    y: Any,
    *,
    intercept: bool = True,
    family: str = Options.family,
    quantile: float | None = None,
    offset: Any = None,
    instruments: Any = None,
    moments: str = Options.moments,
    prior: str = Options.prior,
    gamma: float | str = Options.gamma,
    a: float | None = None,
    strength: float | None = None,
    l1_ratio: float | None = None,
    gamma_shape: float | None = None,
    gamma_rate: float | None = None,
    unpenalized: str | Iterable[str] = (),
    standardize: bool = Options.standardize,
    missing: str = "raise",
    weights: Any = None,
    groups: Any = None,
    likelihood: Likelihood = Options.likelihood,
    calibrate: bool | float = Options.calibrate,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    n_jobs: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Fit:
    """Fit a regression of ``y`` on the columns of ``X`` by Bayesian empirical likelihood.

    Parameters
    ----------
    X : table or array_like of shape (n, p)
        The predictors, without a column for the intercept.
    y : array_like of shape (n,)
        The response.
    {regression}
    {shared}

    Returns
    -------
    Fit

    Examples
    --------
    >>> import numpy as np, pymc_bel as bel
    >>> rng = np.random.default_rng(0)
    >>> X = rng.normal(size=(500, 2))
    >>> fit = bel.fit_linear(X, X @ [2, -1] + rng.normal(size=500), random_seed=1)
    >>> fit.coef.round().tolist()
    [2.0, -1.0]
    """
    keywords = dict(locals())
    options = _regression_options(keywords)
    return _fit(from_arrays(X, y, **_table_keywords(keywords)), options, n_jobs, progressbar)


@_documented
def fit_mean(
    X: Any,
    *,
    prior: str = Options.prior,
    gamma: float | str = Options.gamma,
    a: float | None = None,
    strength: float | None = None,
    l1_ratio: float | None = None,
    gamma_shape: float | None = None,
    gamma_rate: float | None = None,
    unpenalized: str | Iterable[str] = (),
    standardize: bool = Options.standardize,
    missing: str = "raise",
    weights: Any = None,
    groups: Any = None,
    likelihood: Likelihood = Options.likelihood,
    calibrate: bool | float = Options.calibrate,
    draws: int = Options.draws,
    tune: int = Options.tune,
    chains: int = Options.chains,
    n_jobs: int | None = None,
    random_seed: Seed = None,
    progressbar: bool = True,
) -> Fit:
    """Fit a sparse mean vector by Bayesian empirical likelihood.

    Parameters
    ----------
    X : table or array_like of shape (n, p)
        One observation in each row. Columns are never centred: means shrink towards zero.
    {shared}

    Returns
    -------
    Fit

    Examples
    --------
    >>> import numpy as np, pymc_bel as bel
    >>> X = np.random.default_rng(0).normal([3, 1], size=(500, 2))
    >>> bel.fit_mean(X, random_seed=1).coef.round().tolist()
    [3.0, 1.0]
    """
    options = Options.from_keywords({**locals(), "family": "mean"})
    design = from_sample(X, missing=missing, weights=weights, groups=groups)
    return _fit(design, options, n_jobs, progressbar)


def load(path: str | os.PathLike[str]) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        A local file.

    Returns
    -------
    Fit

    Examples
    --------
    >>> import tempfile, pymc_bel as bel
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     fit.save(f"{folder}/fit.nc")
    ...     bel.load(f"{folder}/fit.nc").coef.equals(fit.coef)
    True
    """
    return Fit(*saving.read(path))


def _regression_options(keywords: Mapping[str, Any]) -> Options:
    if keywords["family"] not in REGRESSIONS:
        raise ValueError(f"family must be one of {REGRESSIONS}, not {keywords['family']!r}.")
    check_flag(keywords["intercept"], "intercept")
    return Options.from_keywords(keywords)


def _table_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("intercept", "missing", "offset", "weights", "groups", "instruments", "family")
    return {name: keywords[name] for name in names}


def _fit(design: Design, options: Options, n_jobs: int | None, progressbar: bool) -> Fit:
    check_unpenalized(options.unpenalized, [*design.names, *design.terms])
    workers = count_workers(n_jobs, options.chains)
    inspect = partial(check_problem, design, options)
    with progress_bar("Sampling", progressbar) as progress:
        posterior = estimate(design, options, options.stream("fit"), workers, progress, inspect)
    result = Fit(design, options, posterior)
    check_convergence(result._convergence, options)
    return result
