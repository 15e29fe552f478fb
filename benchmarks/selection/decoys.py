"""Public tables with a row-shuffled copy of every predictor: decoys kept, and held-out error."""

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import SHORT, UNREAD, peers, public_table, ratio

# Package, table, response, and columns that are left out. The prior's constants were chosen on
# other tables: Boston, Hitters, College, mtcars, swiss, UScrime, concrete, CPS1985, birthwt, cpus
# and attitude.
TABLES = [
    ("ISLR", "Auto", "mpg", "name"),
    ("ISLR", "Carseats", "Sales", ""),
    ("ISLR", "Credit", "Balance", "ID"),
    ("ISLR", "Wage", "logwage", "wage region"),
    ("datasets", "airquality", "Ozone", ""),
    ("datasets", "LifeCycleSavings", "sr", ""),
    ("carData", "Prestige", "prestige", ""),
    ("carData", "Salaries", "salary", ""),
    ("AER", "HousePrices", "price", ""),
    ("AER", "CASchools", "math", "district school county read"),
    ("AER", "TeachingRatings", "eval", "prof"),
    ("wooldridge", "wage1", "lwage", "wage"),
    ("mosaicData", "SaratogaHouses", "price", ""),
    ("openintro", "births14", "weight", "lowbirthweight"),
]
FOLDS = 5


def _with_decoys(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.hstack([X, rng.permutation(X)])


def _kept(X: np.ndarray, y: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    ours = bel.fit_linear(X, y, random_seed=seed, **UNREAD).select().coef.to_numpy()
    return {"select()": ours, **{name: coef for name, (coef, _) in peers(X, y, seed).items()}}


def _errors(X: np.ndarray, y: np.ndarray, test: np.ndarray, seed: int) -> dict[str, float]:
    fits = peers(X[~test], y[~test], seed)
    for prior in ("spike_slab", "lasso"):
        fit = bel.fit_linear(X[~test], y[~test], prior=prior, random_seed=seed, **SHORT)
        fits[prior] = fit.coef.to_numpy(), fit.intercept
    return {name: np.sum((y[test] - X[test] @ b - a) ** 2) for name, (b, a) in fits.items()}


def tables(share: float) -> dict[str, pd.DataFrame]:
    decoys, errors, shuffles = [], [], max(round(10 * share / FOLDS), 1) * FOLDS
    for package, item, response, leave_out in TABLES:
        table = public_table(package, item, leave_out)
        y = table.pop(response).to_numpy(float)
        real = pd.get_dummies(table, drop_first=True).to_numpy(float)
        rng, counts, losses = np.random.default_rng(0), [], []
        for seed in range(shuffles):  # Each fold has decoys of its own.
            if seed % FOLDS == 0:
                fold = rng.permutation(len(y)) % FOLDS
            X = _with_decoys(real, rng)
            losses.append(_errors(X, y, fold == seed % FOLDS, seed))
            for method, coef in _kept(X, y, seed).items():
                counts.append((method, np.sum(coef != 0), np.sum(coef[real.shape[1] :] != 0)))
        size = {"table": item, "n": len(y), "p": real.shape[1]}
        found = pd.DataFrame(counts, columns=["method", "kept", "decoys"])
        for method, part in found.groupby("method", sort=False):
            value, se = ratio(100 * part["decoys"], part["kept"])
            scores = {"kept": part["kept"].mean(), "decoy_percent": value, "se": se}
            decoys.append(size | {"method": method} | scores)
        for method, loss in (frame := pd.DataFrame(losses)).drop(columns="lasso_cv").items():
            value, se = ratio(loss, frame["lasso_cv"])
            errors.append(size | {"method": method, "over_lasso_cv": value, "se": se})
    return {"decoys": pd.DataFrame(decoys), "held_out": pd.DataFrame(errors)}
