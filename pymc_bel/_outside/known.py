"""What another source says of a smaller model."""

from collections.abc import Mapping
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.table import regression_family
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arguments import check_between, check_flag
from pymc_bel._utils.arrays import Array


class Known:
    """Means, or coefficients of a smaller regression, that are known from another source.

    The source must describe the sample's population, and share no rows with it. Give at most one
    of ``cov``, ``se`` and ``n``; with none, the figures are exact.

    Parameters
    ----------
    formula : str
        The smaller model, in columns of the fit's table. ``"y ~ 1"`` is a mean, and
        ``"y ~ 0 + region"`` gives means by group.
    coef : float, dict, pandas.Series or array_like, optional
        The coefficients, named as here or as in statsmodels; means by group may go by the bare
        levels. Leave out those that were not reported. An array has them all, in the formula's
        order after the intercept, with NaN for those.
    cov : pandas.DataFrame or array_like, optional
        Their covariance.
    se : float, dict, pandas.Series or array_like, optional
        Their standard errors. Their correlations are then taken from the sample.
    n : float, optional
        The source's number of rows. Its covariance is then the sample's, scaled to that size.
    data : table, optional
        In place of all those, the source's rows, in memory or on Dask. Columns that the fit names
        as its offset, trials, weights or groups are read here too, if the table has them.
    family : str, optional
        As in `fit`, but for "quantile". If not given, the fit's own for a regression of the fit's
        response, and "gaussian" for means and for anything else.
    suspect : bool
        Whether each figure may be wrong. If so, it counts by its probability in `Fit.validity`.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> paper = bel.Known("lpsa ~ lcavol", {"lcavol": 0.7}, se=0.02)
    >>> fit = bel.fit("lpsa ~ lcavol + svi", bel.datasets.load_prostate(), known=[paper])
    >>> bool(fit.validity.loc["lcavol", "probability"] > 0.9)
    True
    """

    def __init__(
        self,
        formula: str,
        coef: Any = None,
        *,
        cov: Any = None,
        se: Any = None,
        n: float | None = None,
        data: Any = None,
        family: str | None = None,
        suspect: bool = True,
    ) -> None:
        if not isinstance(formula, str):
            raise TypeError(f"The formula must be text such as 'y ~ 1', not {formula!r}.")
        check_flag(suspect, "suspect")
        if family is not None and not regression_family(family).smooth:
            raise ValueError(f"Known takes a linear or generalised linear model, not {family!r}.")
        if (coef is None) == (data is None):
            raise ValueError("Give Known either coef=, or data= to compute the coefficients from.")
        sources = {"cov=": cov, "se=": se, "n=": n, "data=": data}
        if len(given := [name for name, value in sources.items() if value is not None]) > 1:
            raise ValueError(f"{' and '.join(given)} each give the uncertainty. Keep one of them.")
        if n is not None:
            check_between("n", n, 0)
        self.formula, self.n, self.data, self.family = formula, n, data, family
        self.suspect = bool(suspect)
        self.coef = None if coef is None else _as_series(coef, "coef")
        self.cov = self.se = None
        if self.coef is not None:
            if np.isinf(self.coef).any() or self.coef.isna().all():
                raise ValueError("coef= must hold finite numbers, and NaN only for some.")
            self.cov = None if cov is None else _covariance(cov, self.coef)
            self.se = None if se is None else _errors(se, self.coef)

    def __repr__(self) -> str:
        figures = "data=..." if self.coef is None else self.coef.dropna().to_dict()
        return f"Known({self.formula!r}, {figures})"


def _as_series(values: Any, name: str) -> pd.Series:
    try:
        labelled = isinstance(values, Mapping | pd.Series)
        series = pd.Series(values if labelled else np.atleast_1d(values)).astype(float)
    except (TypeError, ValueError):
        raise TypeError(f"{name}= must be a number, or a dict, Series or list of them.") from None
    if series.index.has_duplicates:
        raise ValueError(f"{name}= names {listing(series.index[series.index.duplicated()])} twice.")
    series.attrs = {"labelled": labelled}
    return series


def _places(labels: pd.Index, by_name: bool, coef: pd.Series, name: str) -> np.ndarray:
    """Find the reported coefficients among the entries of another argument."""
    reported = np.flatnonzero(coef.notna())
    if not (by_name and coef.attrs["labelled"]):
        if len(labels) not in (len(coef), len(reported)):
            raise ValueError(f"{name}= has {len(labels)} entries, but coef= has {len(coef)}.")
        return reported if len(labels) == len(coef) else np.arange(len(labels))
    places = labels.get_indexer(coef.index[reported])
    if (places < 0).any():
        raise ValueError(f"{name}= has no entry for {listing(coef.index[reported][places < 0])}.")
    return places


def _errors(se: Any, coef: pd.Series) -> Array:
    series = _as_series(np.full(len(coef), se) if isinstance(se, Real) else se, "se")
    series = series.iloc[_places(series.index, series.attrs["labelled"], coef, "se")]
    if (bad := ~(np.isfinite(series) & (series >= 0))).any():
        names = coef.dropna().index[bad.to_numpy()]
        raise ValueError(f"se= must be finite and not negative, but is not for {listing(names)}.")
    return series.to_numpy()


def _covariance(cov: Any, coef: pd.Series) -> Array:
    named = isinstance(cov, pd.DataFrame)
    frame = cov if named else pd.DataFrame(np.atleast_2d(cov))
    rows, columns = (_places(labels, named, coef, "cov") for labels in frame.axes)
    matrix, names = frame.to_numpy(float)[np.ix_(rows, columns)], coef.dropna().index
    if (bad := ~(np.isfinite(matrix).all(axis=1) & (np.diag(matrix) > 0))).any():
        raise ValueError(
            f"cov= is not positive definite: it has no finite, positive variance for "
            f"{listing(names[bad])}. Correct it; for exact figures, leave cov= out."
        )
    correlations = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
    if not np.allclose(correlations, correlations.T, atol=1e-4):
        raise ValueError("cov= is not symmetric, as a covariance is. Correct it.")
    values, vectors = np.linalg.eigh(correlations)
    if values[0] <= 0:
        raise ValueError(
            f"cov= is not positive definite, along {listing(names[np.abs(vectors[:, 0]) > 0.1])}. "
            "Give it with more digits, or give the standard errors as se=."
        )
    return (matrix + matrix.T) / 2
