"""Bayesian empirical likelihood regressions as scikit-learn estimators."""

from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, Self

import numpy as np
import pandas as pd
from scipy import special

from pymc_bel._api.fits import fit_linear
from pymc_bel._api.keywords import DEFAULTS, FitKeywords, keyword_parameters, takes
from pymc_bel._fitting.options import Seed
from pymc_bel._results.fit import Fit
from pymc_bel._results.selection import Selection
from pymc_bel._selection.rules import RULES, Rule
from pymc_bel._tables.input.lazy import check_computed
from pymc_bel._utils.arguments import as_floats
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import require

if not TYPE_CHECKING:
    require("sklearn", "sklearn")

from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

__all__ = ["BELClassifier", "BELRegressor"]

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

_CLASSIFIER_PARAMETERS = {
    key: kind for key, kind in _PARAMETERS.items() if key not in ("moments", "fit_intercept")
}


class BELRegressor(RegressorMixin, BaseEstimator):
    """A linear regression by Bayesian empirical likelihood, with variable selection.

    It calls `pymc_bel.fit_linear` and then `pymc_bel.Fit.select`, and has their defaults. It passes
    scikit-learn's estimator checks but four: three have a perfect fit, which is refused, and one
    wants weighted and repeated rows to agree beyond Monte Carlo error.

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
        selection = _fit_and_select(self, X, y, sample_weight)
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


class BELClassifier(ClassifierMixin, BaseEstimator):
    """A logistic regression by Bayesian empirical likelihood, with variable selection.

    More than two classes get ``family="multinomial"``, and a feature is then kept or dropped for
    all of them at once.

    Parameters
    ----------
    **parameters
        Those of `BELRegressor`, but for ``moments`` and ``fit_intercept``.

    Attributes
    ----------
    classes_ : ndarray of shape (n_classes,)
        The labels, sorted.
    coef_ : ndarray of shape (1, n_features) or (n_classes, n_features)
        Posterior means of the effects on the log odds against the first class, zero where a
        feature was dropped. Of more than two classes, the first has a row of zeros.
    intercept_ : ndarray of shape (1,) or (n_classes,)
        The intercepts that go with them.
    fit_, selection_, n_features_in_, feature_names_in_
        As in `BELRegressor`. If rows are weighted or repeated, ``fit_`` holds each distinct one
        once, with its count.

    Examples
    --------
    >>> import pymc_bel as bel
    >>> from pymc_bel.sklearn import BELClassifier
    >>> X = bel.datasets.load_prostate()
    >>> y = X.pop("svi")
    >>> model = BELClassifier(random_state=1).fit(X, y)
    >>> model.predict_proba(X).shape
    (97, 2)
    """

    penalty = BELRegressor.penalty

    @takes(keyword_parameters(_CLASSIFIER_PARAMETERS, DEFAULTS | {"refit": False}))
    def __init__(self, prior: str | None = None, **parameters: Any) -> None:
        self.__dict__.update(parameters, prior=prior)

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Sample the posterior and select features, as `BELRegressor.fit` does."""
        check_computed(X, "X")
        X, y = validate_data(self, X, y, dtype=float, ensure_min_samples=2)
        check_classification_targets(y)
        weights = _counts(sample_weight, len(y))
        weighed = weights is not None and weights.shape == y.shape and (weights > 0).any()
        classes = np.unique(y[weights > 0] if weighed else y)  # type: ignore[operator]
        if classes.size < 2:
            raise ValueError(f"The data hold only one class, {classes[0]!r}. Give two or more.")
        codes = np.searchsorted(classes, y).clip(max=classes.size - 1)
        X, codes, sample_weight = _as_counts(X, codes, weights)
        if classes.size == 2:
            selection = _fit_and_select(self, X, codes, sample_weight, family="logistic")
            table = np.append(selection.intercept, selection.coef)[None]
        else:
            labels = pd.Categorical.from_codes(codes, classes.tolist())
            selection = _fit_and_select(self, X, labels, sample_weight, family="multinomial")
            table = np.pad(
                selection.coef.to_numpy().reshape(X.shape[1] + 1, -1).T, [(1, 0), (0, 0)]
            )
        self.classes_, self.coef_, self.intercept_ = classes, table[:, 1:], table[:, 0]
        return self

    def decision_function(self, X: Any) -> Array:
        """Return the log odds against the first class: of the second, or else of each."""
        check_is_fitted(self, "coef_")
        check_computed(X, "X")
        scores = validate_data(self, X, dtype=float, reset=False) @ self.coef_.T + self.intercept_
        return scores[:, 0] if len(self.coef_) == 1 else scores

    def predict_log_proba(self, X: Any) -> Array:
        """Return the logarithms of `predict_proba`."""
        scores = self.decision_function(X)
        scores = np.column_stack([0 * scores, scores]) if scores.ndim == 1 else scores
        return special.log_softmax(scores, axis=1)

    def predict_proba(self, X: Any) -> Array:
        """Return each class's probability at ``coef_``. ``selection_.predict`` has intervals."""
        return np.exp(self.predict_log_proba(X))

    def predict(self, X: Any) -> np.ndarray:
        """Return each row's most probable class."""
        best = self.predict_log_proba(X).argmax(axis=1)
        return self.classes_[best]


def _fit_and_select(model: Any, X: Array, y: Any, sample_weight: Any, **more: Any) -> Selection:
    """Set an estimator's ``fit_`` and ``selection_``."""
    keywords = model.get_params()
    settings = {key: keywords.pop(key) for keys in RULES.values() for key in keys}
    rule, refit, seed = map(keywords.pop, ("rule", "refit", "random_state"))
    Rule.choose(rule, "interval", **settings)  # Refuse a wrong rule before the sampling.
    if isinstance(seed, np.random.RandomState):
        seed = seed.randint(2**31 - 1)
    fit = fit_linear(
        pd.DataFrame(X, columns=model.feature_names_in_)
        if hasattr(model, "feature_names_in_")
        else X,
        y,
        intercept=keywords.pop("fit_intercept", True),
        weights=_counts(sample_weight, len(y)),
        random_seed=seed,
        progressbar=False,
        **keywords,
        **more,
    )
    selection = fit.select(
        rule, **settings, refit=refit, n_jobs=keywords["n_jobs"], progressbar=False
    )
    model.fit_, model.selection_ = fit, selection
    return selection


def _as_counts(X: Array, codes: np.ndarray, weights: Array | None) -> tuple[Any, Any, Any]:
    """Write weighted and repeated rows as one sorted table, so that both give the same draws."""
    counts = np.ones(len(X)) if weights is None else weights
    if counts.shape != codes.shape or (counts < 0).any() or (counts % 1).any() or not counts.any():
        return X, codes, weights  # The fit says what is wrong.
    table = np.column_stack([X, codes])[counts > 0]
    rows, places = np.unique(table, axis=0, return_inverse=True)
    if len(rows) == len(X) and (counts == 1).all():
        return X, codes, None
    return rows[:, :-1], rows[:, -1].astype(int), np.bincount(places.ravel(), counts[counts > 0])


def _counts(sample_weight: Any, rows: int) -> Array | None:
    if sample_weight is None:
        return None
    weights = as_floats(sample_weight, "sample_weight")
    weights = np.full(rows, weights) if weights.ndim == 0 else weights
    even = weights.shape == (rows,) and (weights == weights[0]).all()
    return None if even and 0 < weights[0] != np.round(weights[0]) else weights
