"""The methods that we compare with. Those for regression fit an intercept unless told not to."""

from collections.abc import Callable, Iterator

import numba
import numpy as np
from scipy import stats

from benchmarks.studies.scenarios import Data

Result = dict[str, np.ndarray]

FOLDS = 5
MEAN_THRESHOLD = 0.2
SCAD_GRID = 20


def sample_mean(data: Data) -> Result:
    return {"coef": data.X.mean(axis=0)}


def soft_threshold(data: Data) -> Result:
    mean = data.X.mean(axis=0)
    return {"coef": np.sign(mean) * np.maximum(np.abs(mean) - MEAN_THRESHOLD, 0)}


def hard_threshold(data: Data) -> Result:
    mean = data.X.mean(axis=0)
    return {"coef": mean * (np.abs(mean) > MEAN_THRESHOLD)}


def _arrays(data: Data, intercept: bool) -> tuple[np.ndarray, np.ndarray]:
    """Return X and y, with any intercept taken out by centring."""
    assert data.y is not None
    return data.X - intercept * data.X.mean(axis=0), data.y - intercept * data.y.mean()


def ols(data: Data, *, intercept: bool = True, robust: bool = False) -> Result:
    """Least squares, with 95% t intervals from classical or, if ``robust``, HC3 errors."""
    X, y = _arrays(data, intercept)
    solver, freedom = np.linalg.pinv(X), len(X) - X.shape[1] - intercept
    coef = solver @ y
    squares = (y - X @ coef) ** 2
    if robust:
        variances = squares / (1 - intercept / len(X) - (X * solver.T).sum(axis=1)) ** 2
    else:
        variances = np.full(len(X), squares.sum() / freedom)
    margin = stats.t.ppf(0.975, freedom) * np.sqrt(solver**2 @ variances)
    return {"coef": coef, "lower": coef - margin, "upper": coef + margin}


def oracle(data: Data, *, intercept: bool = True) -> Result:
    """Least squares that is told the true subset."""
    X, y = _arrays(data, intercept)
    coef, kept = np.zeros_like(data.truth), data.truth != 0
    coef[kept] = np.linalg.lstsq(X[:, kept], y)[0]
    return {"coef": coef}


def _splits(data: Data) -> Iterator[tuple[np.ndarray, np.ndarray]]:
    fold = np.random.default_rng(data.seed).permutation(len(data.X)) % FOLDS
    return ((np.flatnonzero(fold != k), np.flatnonzero(fold == k)) for k in range(FOLDS))


def _held_out_error(data: Data, intercept: bool, fit: Callable[[Data], np.ndarray]) -> np.ndarray:
    """Sum the squared errors of each row of coefficients that ``fit`` makes from training rows."""
    assert data.y is not None
    X, y, errors = data.X, data.y, []
    for train, test in _splits(data):
        residuals = y[:, None] - X @ fit(data._replace(X=X[train], y=y[train])).T
        residuals -= intercept * residuals[train].mean(axis=0)
        errors.append((residuals[test] ** 2).sum(axis=0))
    return np.sum(errors, axis=0)


def lasso(data: Data, *, intercept: bool = True) -> Result:
    """scikit-learn's LASSO, with the penalty of least cross-validated error."""
    from sklearn.linear_model import LassoCV

    model = LassoCV(cv=list(_splits(data)), fit_intercept=intercept)
    return {"coef": model.fit(data.X, data.y).coef_}


def scad(data: Data, *, intercept: bool = True) -> Result:
    """skglm's SCAD along a warm-started path, with the penalty of least cross-validated error."""
    from skglm.penalties import SCAD
    from skglm.solvers import GramCD

    X, y = _arrays(data, intercept)
    alphas = np.abs(X.T @ y).max() / len(X) * np.geomspace(1, 0.01, SCAD_GRID)
    solver = GramCD(greedy_cd=False)

    def path(part: Data) -> np.ndarray:
        X, y = _arrays(part, intercept)
        coefs = [np.zeros(X.shape[1])]
        for alpha in alphas:
            coefs.append(solver.solve(X, y, None, SCAD(alpha, 3.7), coefs[-1].copy())[0])
        return np.array(coefs[1:])

    return {"coef": path(data)[_held_out_error(data, intercept, path).argmin()]}


@numba.njit(cache=True)
def _gibbs(
    gram: np.ndarray, xy: np.ndarray, yy: float, n: int, draws: int, rng: np.random.Generator
) -> np.ndarray:
    p = len(xy)
    precisions, variance, rate = np.full(p, 1e-3), yy / n, 1.0
    chain = np.empty((draws, p))
    for t in range(draws):
        A = gram + np.diag(precisions)
        noise = np.linalg.cholesky(A) @ rng.standard_normal(p)
        beta = chain[t] = np.linalg.solve(A, xy + np.sqrt(variance) * noise)
        variance = (yy - 2 * beta @ xy + beta @ A @ beta) / 2 / rng.gamma((n + p) / 2)
        for j in range(p):
            precisions[j] = rng.wald(np.sqrt(rate * variance) / abs(beta[j]), rate)
        rate = rng.gamma(p + 1.0) / (0.1 + (1 / precisions).sum() / 2)
    return chain


def bayesian_lasso(data: Data, *, intercept: bool = True, draws: int = 2000) -> Result:
    """The Gaussian Bayesian LASSO of Park and Casella (2008): posterior means and 95% intervals.

    Predictors are scaled to mean square one, and the squared penalty is Gamma(1, rate 0.1).
    """
    X, y = _arrays(data, intercept)
    scale, burn = np.sqrt((X**2).mean(axis=0)), 50
    X, rng = X / scale, np.random.default_rng(data.seed)
    chain = _gibbs(X.T @ X, X.T @ y, y @ y, len(X) - intercept, burn + draws, rng)[burn:] / scale
    lower, upper = np.quantile(chain, [0.025, 0.975], axis=0)
    return {"coef": chain.mean(axis=0), "lower": lower, "upper": upper}


def thresholded_bayesian_lasso(
    data: Data, *, intercept: bool = True, draws: int = 300, largest: float = np.inf
) -> Result:
    """`bayesian_lasso`, cut at a cross-validated threshold that is at most ``largest``."""

    def mean(part: Data) -> np.ndarray:
        return bayesian_lasso(part, intercept=intercept, draws=draws)["coef"]

    coef = mean(data)
    sizes = np.sort(np.abs(coef))[::-1]
    thresholds = np.r_[np.inf, (sizes[1:] + sizes[:-1]) / 2, 0].clip(max=largest)[:, None]

    def cut(values: np.ndarray) -> np.ndarray:
        return values * (np.abs(values) > thresholds)

    errors = _held_out_error(data, intercept, lambda part: cut(mean(part)))
    return {"coef": cut(coef)[errors.argmin()]}
