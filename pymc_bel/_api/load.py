"""Reading a saved fit."""

import os
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from pymc_bel._files import netcdf
from pymc_bel._results.fit import Fit
from pymc_bel._tables.partitioned.rowless import require_rows


def load(
    path: str | os.PathLike[str], *, function: Callable[..., Any] | None = None, data: Any = None
) -> Fit:
    """Read a fit that `Fit.save` wrote. No code in the file is run.

    Parameters
    ----------
    path : str or path-like
        A local file.
    function : callable, optional
        After `fit_moments`, the function of the moments, which a file does not hold. Summaries,
        contrasts and plots of the draws do without it. Selection, weights and profiles need it.
        It is checked against the moments that were fitted.
    data : optional
        That function's data, if they were of a kind that a file cannot hold.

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
    design, options, posterior = netcdf.read(path)
    if function is not None or data is not None:
        if design.own is None or function is None:
            raise ValueError("function=, and data= with it, are for a fit that fit_moments made.")
        require_rows(design, "function=")
        design = replace(design, own=design.own.with_function(function, data))
    return Fit(design, options, posterior)
