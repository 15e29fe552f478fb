"""Reading a saved fit."""

import os

from pymc_bel._files import netcdf
from pymc_bel._results.fit import Fit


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
    return Fit(*netcdf.read(path))
