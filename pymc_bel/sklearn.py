"""Bayesian empirical likelihood regression as a scikit-learn estimator."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd

from pymc_bel._api.fits import fit_linear
from pymc_bel._api.keywords import DEFAULTS, FitKeywords, keyword_parameters, takes
from pymc_bel._fitting.options import Seed
from pymc_bel._results.fit import Fit
from pymc_bel._selection.rules import RULES, Rule
from pymc_bel._tables.input.lazy import check_computed
from pymc_bel._utils.arguments import as_floats
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import require

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, RegressorMixin
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["BELRegressor"]

# The fit's keywords that describe data, or that scikit-learn has its own way to give.
_NOT_TAKEN = {"prior", "missing", "weights", "groups", "random_seed", "progressbar"}
_PARAMETERS = {
    **{key: kind for key, kind in FitKeywords.__annotations__.items() if key not in _NOT_TAKEN},
    "moments": str,
    "focus": str | Iterable[str],
    "rule": str | None,
    **{key: Fit.select.__annotations__[key] for keys in RULES.values() for key in keys},
    "refit": bool,
    "fit_intercept": bool,
    "random_state": Seed | np.random.RandomState,
}


class BELRegressor(RegressorMixin, BaseEstimator):
    """A linear regression by Bayesian empirical likelihood, with variable selection.

    It calls `pymc_bel.fit_linear` and then `pymc_bel.Fit.select`, and has their defaults.

    Parameters
    ----------
    prior, gamma, a, strength, l1_ratio, gamma_shape, gamma_rate, unpenalized, focus, standardize
        The prior, as in `pymc_bel.fit_linear`.
    moments, likelihood, calibrate, draws, tune, chains, n_jobs
        The likelihood and the sampler, as in `pymc_bel.fit_linear`.
    rule, fdr, threshold, prob, c, delta, folds, refit
        The selection, as in `pymc_bel.Fit.select`. ``threshold=0`` keeps every feature.
    fit_intercept : bool
        Whether to fit an intercept. It is never penalised.
    random_state : int, numpy.random.RandomState or numpy.random.Generator, optional
        Makes the fit reproducible.

    Attributes
    ----------
    coef_ : ndarray of shape (n_features,)
        Posterior means in the data's units, zero where a feature was dropped.
    intercept_ : float
        The intercept that goes with them.
    fit_ : pymc_bel.Fit
        The posterior before selection, with its summary, intervals and plots.
    selection_ : pymc_bel.Selection
        The selection.
    n_features_in_ : int
        The number of features.
    feature_names_in_ : ndarray of str
        Their names, if ``X`` had any.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> from pymc_bel.sklearn import BELRegressor
    >>> X = bel.datasets.load_prostate()
    >>> y = X.pop("lpsa")
    >>> model = BELRegressor(threshold=0.4, random_state=1).fit(X, y)
    >>> model.feature_names_in_[model.coef_ != 0].tolist()
    ['lcavol']
    """

    # Not a parameter: it is how SelectFromModel knows to keep just the non-zero coefficients.
    penalty = "l1"

    @takes(keyword_parameters(_PARAMETERS, DEFAULTS | {"refit": False, "fit_intercept": True}))
    def __init__(self, prior: str | None = None, **parameters: Any) -> None:
        self.__dict__.update(parameters, prior=prior)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior and select features.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            The predictors.
        y : array_like of shape (n_samples,)
            The response.
        sample_weight : float or array_like of shape (n_samples,), optional
            Frequency weights: whole numbers that say how often each row occurs. A fraction that
            all rows share has no effect.

        Returns
        -------
        BELRegressor
        """
        check_computed(X, "X")
        X, y = validate_data(self, X, y, dtype=float, y_numeric=True, ensure_min_samples=2)
        keywords = self.get_params()
        settings = {key: keywords.pop(key) for keys in RULES.values() for key in keys}
        rule, refit, seed = map(keywords.pop, ("rule", "refit", "random_state"))
        Rule.choose(rule, "interval", **settings)  # Refuse a wrong rule before the sampling.
        if isinstance(seed, np.random.RandomState):
            seed = seed.randint(2**31 - 1)
        fit = fit_linear(
            pd.DataFrame(X, columns=self.feature_names_in_)
            if hasattr(self, "feature_names_in_")
            else X,
            y,
            intercept=keywords.pop("fit_intercept"),
            weights=_counts(sample_weight, len(y)),
            random_seed=seed,
            progressbar=False,
            **keywords,
        )
        selection = fit.select(
            rule, **settings, refit=refit, n_jobs=keywords["n_jobs"], progressbar=False
        )
        self.fit_, self.selection_ = fit, selection
        self.coef_, self.intercept_ = selection.coef.to_numpy(copy=True), selection.intercept
        return self

    def predict(self, X: Any) -> Array:
        """Predict the mean response from the selected features.

        Parameters
        ----------
        X : array_like of shape (n_samples, n_features)
            New rows.

        Returns
        -------
        ndarray of shape (n_samples,)
        """
        check_is_fitted(self, "coef_")
        check_computed(X, "X")
        return validate_data(self, X, dtype=float, reset=False) @ self.coef_ + self.intercept_


def _counts(sample_weight: Any, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = as_floats(sample_weight, "sample_weight")
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    even = weights.shape == (rows,) and (weights == weights[0]).all()
    return None if even and 0 < weights[0] != np.round(weights[0]) else weights
