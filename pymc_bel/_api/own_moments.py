"""The one-call fit of a user's own moments."""

from collections.abc import Callable
from typing import Any, Unpack

from pymc_bel._api.keywords import DEFAULTS, MeanKeywords, keyword_parameters, takes
from pymc_bel._api.pipeline import fit_in_memory, fit_on_dask, table_keywords
from pymc_bel._fitting.dataset import Dataset
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.own_moments import stated_moments
from pymc_bel._moments.families import own
from pymc_bel._moments.parameters import Parameters
from pymc_bel._results.fit import Fit
from pymc_bel._tables.from_function import from_function
from pymc_bel._tables.input.lazy import is_dask_frame
from pymc_bel._tables.partitioned.functions import functions_on_dask
from pymc_bel._tables.partitioned.passes import Runner


@takes(keyword_parameters(MeanKeywords.__annotations__, DEFAULTS | {"prior": "flat"}))
def fit_moments(
    function: Callable[..., Any], start: Any, data: Any = None, **keywords: Unpack[MeanKeywords]
) -> Fit:
    """Fit any moment conditions, given as a NumPy function, by Bayesian empirical likelihood.

    No derivatives are needed, and step functions work. The prior is flat unless ``prior`` says
    otherwise. A prior then measures each parameter in the standard error that one observation
    would give it, so that units do not matter. Moments that equal a built-in regression's, with an
    intercept as the first or last column, get exactly its likelihood. The selection rule "cv" needs
    ``data``, and scores a fold by the size of its mean moments.

    Parameters
    ----------
    function : callable
        ``function(parameters)``, or ``function(parameters, data)`` if ``data`` is given, returns
        the moments, whose mean is zero at the true parameters: a row for each observation and a
        column for each moment, or the transpose. There may be more moments than parameters. Where
        parameters are out of range it may return NaN.
    start : array_like or dict
        Where the search for the estimate begins: an array, or a dict of numbers and arrays. The
        function gets the parameters in this form. ``unpenalized`` takes the dict's keys.
    data : table, optional
        The rows, passed on as they are. Keywords may name its columns. The rows of a Dask
        DataFrame stay where they are, and the function gets one partition at a time.
    {shared}

    Returns
    -------
    Fit

    Examples
    --------
    >>> import numpy as np, pymc_bel as bel
    >>> def spread(p, data):
    ...     error = data["lpsa"].to_numpy() - p["mean"]
    ...     return np.column_stack([error, error**2 - p["sd"] ** 2])
    >>> data = bel.datasets.load_prostate()
    >>> fit = bel.fit_moments(spread, {"mean": 0.0, "sd": 1.0}, data, random_seed=1)
    >>> fit.coef.round(1).to_dict()
    {'mean': 2.5, 'sd': 1.2}
    """
    options = Options.from_keywords({**keywords, "family": own.FAMILY.name})
    parameters, values = Parameters.read(start)
    given: dict[str, Any] = table_keywords(keywords)
    if not is_dask_frame(data):
        design = from_function(function, parameters, values, data, **given)
        # A Python function holds the interpreter's lock, and may not bear several threads.
        return fit_in_memory(design, options, {**keywords, "n_jobs": keywords["n_jobs"] or 1})

    def read(runner: Runner) -> Dataset:
        design, parts = functions_on_dask(runner, function, parameters, values, data, **given)
        return Dataset(design, stated_moments(parts, design, []), design)

    return fit_on_dask(read, options, keywords)
