"""The one-call fits."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any, Unpack

from formulaic.utils.context import capture_context

from pymc_bel._api.keywords import (
    MeanKeywords,
    RegressionKeywords,
    keyword_parameters,
    takes,
)
from pymc_bel._api.pipeline import (
    dask_conflicts,
    features,
    fit_in_memory,
    fit_on_dask,
    table_keywords,
)
from pymc_bel._fitting.dataset import Dataset
from pymc_bel._fitting.options import Options
from pymc_bel._moments.outcomes.table import OUTCOMES, family_named
from pymc_bel._outside.build import with_outside
from pymc_bel._results.fit import Fit
from pymc_bel._tables import Design, from_arrays, from_formula, from_sample
from pymc_bel._tables.input.lazy import is_dask_array, is_dask_frame
from pymc_bel._tables.partitioned.build import partition
from pymc_bel._tables.partitioned.pairing import Collections
from pymc_bel._tables.partitioned.passes import Runner
from pymc_bel._utils.arguments import check_flag
from pymc_bel._utils.compatibility import check_compatible


@takes(keyword_parameters(RegressionKeywords.__annotations__))
def fit(formula: str, data: Any, **keywords: Unpack[RegressionKeywords]) -> Fit:
    """Fit a regression, given as a formula, by Bayesian empirical likelihood.

    Parameters
    ----------
    formula : str
        A formulaic formula, such as ``"y ~ ."`` or ``"y ~ np.log(x) + C(site) * dose"``. It is
        run as Python code. In ``"y ~ x | firm + state:year"`` a linear model absorbs a fixed effect
        for each level of what follows the bar. Unless ``groups``, ``strata`` or ``time`` is given,
        rows are then clustered by the first of those factors that has 10 levels or more, or by
        another that widens some interval much.
    data : table
        A pandas or polars DataFrame, or a dictionary of columns. The rows of a Dask DataFrame
        stay where they are, on the active client or with Dask's local scheduler.
    {regression}
    {shared}

    Returns
    -------
    Fit

    Examples
    --------
    >>> import pymc_bel as bel
    >>> fit = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1)
    >>> fit.select(fdr=0.15).selected
    ['lcavol', 'lweight', 'svi']
    """
    context = capture_context(2)  # The caller's frame is the one above the wrapper's.
    return _fit_regression(
        partial(from_formula, formula, context=context), formula, data, keywords, context
    )


@takes(keyword_parameters(RegressionKeywords.__annotations__))
def fit_linear(X: Any, y: Any, **keywords: Unpack[RegressionKeywords]) -> Fit:
    """Fit a regression of ``y`` on the columns of ``X`` by Bayesian empirical likelihood.

    Parameters
    ----------
    X : table or array_like of shape (n, p)
        The predictors, without a column for the intercept. The rows of a Dask array or
        DataFrame stay where they are.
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
    return _fit_regression(partial(from_arrays, y=y), None, X, {**keywords, "y": y})


@takes(keyword_parameters(MeanKeywords.__annotations__))
def fit_mean(X: Any, **keywords: Unpack[MeanKeywords]) -> Fit:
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
    options = Options.from_keywords({**keywords, "family": "mean"})
    design = from_sample(X, **table_keywords(keywords), leniency=options.leniency)
    return fit_in_memory(design, options, keywords)


def _fit_regression(
    build: Callable[..., Design],
    formula: str | None,
    table: Any,
    keywords: Mapping[str, Any],
    context: Mapping[str, Any] | None = None,
) -> Fit:
    family_named(keywords["family"])
    check_flag(keywords["intercept"], "intercept")
    options, given = Options.from_keywords(keywords), table_keywords(keywords)
    build, used = partial(build, leniency=options.leniency), features(options, keywords)
    if options.family in OUTCOMES:  # Their tables cannot even be read with some keywords.
        check_compatible(used)
    # With proxies, the measured rows are taken into memory.
    if "proxies" in used or ("known" in used and not is_dask_frame(table)):
        check_compatible(used | ({"dask"} if is_dask_frame(table) and "steps" in used else set()))
        design = with_outside(build, formula, table, given, keywords, context)
        return fit_in_memory(design, options, keywords)
    # An array whose options need all rows at once goes the way of any other, with a warning.
    lazy = is_dask_array(table) and not dask_conflicts(options, keywords)
    if not (is_dask_frame(table) or lazy):
        return fit_in_memory(build(table, **given), options, keywords)
    settings = {name: given.pop(name) for name in ("intercept", "missing", "family")}
    roles = {role: x for role, x in {"y": keywords.get("y"), **given}.items() if x is not None}

    def read(runner: Runner) -> Dataset:
        collections = Collections(table, roles)
        return Dataset(*partition(runner, formula, collections, **settings, context=context))

    return fit_on_dask(read, options, keywords)
