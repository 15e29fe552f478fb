"""The one-call fits."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any, Unpack

from formulaic.utils.context import capture_context

from pymc_bel._api.keywords import (
    DESIGN_KEYWORDS,
    MeanKeywords,
    RegressionKeywords,
    keyword_parameters,
    takes,
)
from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.checks.influence import check_trials
from pymc_bel._fitting.distributed.estimation import estimate_on_dask
from pymc_bel._fitting.distributed.refusals import stays_on_dask
from pymc_bel._fitting.estimation import Posterior, check_unpenalized, estimate
from pymc_bel._fitting.focus import with_confounders
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.time_blocks import with_blocks
from pymc_bel._moments.families.table import regression_family
from pymc_bel._priors import spike_slab
from pymc_bel._results.fit import Fit
from pymc_bel._tables import Design, from_arrays, from_formula, from_sample
from pymc_bel._utils.arguments import check_flag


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
    options = _regression_options(keywords)
    context = capture_context(2)  # The caller's frame is the one above the wrapper's.
    if stays_on_dask(data, options, keywords):
        return _fit_on_dask(formula, data, options, keywords, context)
    design = from_formula(
        formula,
        data,
        **_table_keywords(keywords),
        leniency=options.leniency,
        context=context,
    )
    return _fit(design, options, keywords)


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
    options = _regression_options(keywords)
    if stays_on_dask(X, options, keywords):
        return _fit_on_dask(None, X, options, {**keywords, "y": y})
    return _fit(
        from_arrays(X, y, **_table_keywords(keywords), leniency=options.leniency), options, keywords
    )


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
    return _fit(
        from_sample(X, **_table_keywords(keywords), leniency=options.leniency), options, keywords
    )


def _regression_options(keywords: Mapping[str, Any]) -> Options:
    regression_family(keywords["family"])
    check_flag(keywords["intercept"], "intercept")
    return Options.from_keywords(keywords)


def _table_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("intercept", "missing", "offset", "weights", "groups", "instruments", "family")
    return {name: keywords[name] for name in (*names, *DESIGN_KEYWORDS) if name in keywords}


def _fit(design: Design, options: Options, keywords: Mapping[str, Any]) -> Fit:
    check_unpenalized(options.unpenalized, [*design.all_names, *design.terms])
    check_unpenalized(options.focus, [*design.all_names, *design.terms], "focus")
    if options.likelihood == "adjusted" and (design.periods is not None or design.absorbed):
        raise ValueError(
            'likelihood="adjusted" cannot be used with times or absorbed effects, as its added row '
            'counts on whole observations. Use "blended", which also has no hull.'
        )
    if design.periods is not None:
        design = with_blocks(design, options, keywords["block_length"])
    if design.wide and options.default_prior:
        options = replace(options, prior=spike_slab.KIND.name)
    if options.focus:
        options = with_confounders(design, options)
    workers = count_workers(keywords["n_jobs"], options.chains)
    with progress_bar("Sampling", keywords["progressbar"]) as progress:
        posterior = estimate(
            design, options, options.stream("fit"), workers, progress, inspect=True
        )
    return _checked(design, options, posterior)


def _fit_on_dask(
    formula: str | None,
    table: Any,
    options: Options,
    keywords: Mapping[str, Any],
    context: Mapping[str, Any] | None = None,
) -> Fit:
    design, posterior = estimate_on_dask(formula, table, options, keywords, context)
    return _checked(design, options, posterior)


def _checked(design: Design, options: Options, posterior: Posterior) -> Fit:
    result = Fit(design, options, posterior)
    check_convergence(result._convergence, options)
    check_trials(design, options.family_record, posterior.pooled)
    return result
