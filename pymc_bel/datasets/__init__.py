"""Two public data sets that are classics of variable selection."""

from importlib.resources import files

import pandas as pd

__all__ = ["load_ozone", "load_prostate"]


def load_prostate() -> pd.DataFrame:
    """Load the prostate cancer data: 97 men before a radical prostatectomy.

    Returns
    -------
    pandas.DataFrame
        Eight clinical measures and the usual response, ``lpsa`` (log prostate specific antigen).

    Notes
    -----
    The data are those of Stamey et al. (1989), as distributed in the R package lasso2. In this
    copy the 32nd man has ``lweight`` 6.11; some later copies correct that value.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.datasets.load_prostate().shape
    (97, 9)
    """
    return _read("prostate.csv")


def load_ozone() -> pd.DataFrame:
    """Load the Los Angeles ozone data: the 366 days of 1976, missing values included.

    Returns
    -------
    pandas.DataFrame
        The date, nine weather measures and the usual response, ``ozone``. 203 rows are complete.

    Notes
    -----
    The data are those of Breiman and Friedman (1985), as distributed in the R package mlbench.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> bel.datasets.load_ozone().dropna().shape
    (203, 13)
    """
    return _read("ozone.csv")


def _read(name: str) -> pd.DataFrame:
    with files(__name__).joinpath(name).open("rb") as file:
        return pd.read_csv(file)
