"""Public tables with a row-shuffled copy of every predictor: how many decoys are kept."""

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import UNREAD, peers, public_table, ratio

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


def _with_decoys(X: np.ndarray, rng: np.random.Generator) -> np.ndarray:
    return np.hstack([X, rng.permutation(X)])


def _kept(X: np.ndarray, y: np.ndarray, seed: int) -> dict[str, np.ndarray]:
    ours = bel.fit_linear(X, y, random_seed=seed, **UNREAD).select().coef.to_numpy()
    return {"select()": ours, **{name: coef for name, (coef, _) in peers(X, y, seed).items()}}


def tables(share: float) -> dict[str, pd.DataFrame]:
    decoys, shuffles = [], max(round(10 * share), 2)
    for package, item, response, leave_out in TABLES:
        table = public_table(package, item, leave_out)
        y = table.pop(response).to_numpy(float)
        real = pd.get_dummies(table, drop_first=True).to_numpy(float)
        rng, counts = np.random.default_rng(0), []
        for seed in range(shuffles):
            X = _with_decoys(real, rng)
            for method, coef in _kept(X, y, seed).items():
                counts.append((method, np.sum(coef != 0), np.sum(coef[real.shape[1] :] != 0)))
        size = {"table": item, "n": len(y), "p": real.shape[1]}
        found = pd.DataFrame(counts, columns=["method", "kept", "decoys"])
        for method, part in found.groupby("method", sort=False):
            value, se = ratio(100 * part["decoys"], part["kept"])
            scores = {"kept": part["kept"].mean(), "decoy_percent": value, "se": se}
            decoys.append(size | {"method": method} | scores)
    return {"decoys": pd.DataFrame(decoys)}
