"""More predictors than rows: effects planted on real predictors, and time."""

import time
from collections.abc import Callable
from functools import partial

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import SERIAL, f1, peer, peers, public_table, ratio

# Package, table, and the most rows and columns to draw from it. The constants were chosen on
# permeability_qsar and on normal predictors.
TABLES = [
    ("modeldata", "pd_speech", 100, 750),
    ("dslabs", "tissue_gene_expression", 100, 500),
    ("ISLR", "NCI60", 64, 1000),
]
ERRORS = {
    "normal": lambda rng, n: rng.normal(size=n),
    "t3": lambda rng, n: rng.standard_t(3, n) / 3**0.5,
}
EFFECTS, SIGNAL_TO_NOISE = 5, 5.0
RUN = {"chains": 2, "tune": 200, "draws": 400, **SERIAL}


def planted(
    table: np.ndarray, rows: int, columns: int, errors: str, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Return standardised predictors, a response, and its coefficients, of sizes 0.5 to 1.5."""
    X = rng.permutation(table)[:rows]
    X = rng.permutation(X[:, X.std(axis=0) > 0], axis=1)[:, :columns]
    X, truth = (X - X.mean(axis=0)) / X.std(axis=0), np.zeros(X.shape[1])
    truth[:EFFECTS] = rng.uniform(0.5, 1.5, EFFECTS) * rng.choice([-1, 1], EFFECTS)
    order = rng.permutation(truth.size)  # So that no method gains by preferring early columns.
    X, truth = X[:, order], truth[order]
    noise = np.sqrt(np.var(X @ truth) / SIGNAL_TO_NOISE)
    return X, X @ truth + noise * ERRORS[errors](rng, len(X)), truth


def _scores(X: np.ndarray, y: np.ndarray, truth: np.ndarray, seed: int) -> list[dict]:
    fit = bel.fit_linear(X, y, random_seed=seed, **RUN)
    found = {"coef": fit.coef.to_numpy(), "select()": fit.select().coef.to_numpy()}
    found |= {name: coef for name, (coef, _) in peers(X, y, seed).items()}
    return [
        {"method": name, "error": np.sum((coef - truth) ** 2), "f1": f1(coef, truth)}
        for name, coef in found.items()
    ]


def _compared(rows: pd.DataFrame) -> pd.DataFrame:
    base, lines = rows[rows["method"] == "abess"].reset_index(), []
    for method, part in rows.groupby("method", sort=False):
        value, se = ratio(part["error"].reset_index(drop=True), base["error"])
        chosen = part["f1"] * (np.nan if method == "coef" else 1)
        scores = {"over_abess": value, "over_abess_se": se, "f1": chosen.mean()}
        lines.append({"method": method, **scores, "f1_se": chosen.sem()})
    return pd.DataFrame(lines)


def wide(share: float) -> dict[str, pd.DataFrame]:
    rows = []
    for package, item, n, p in TABLES:
        table = public_table(package, item).select_dtypes("number").to_numpy(float)
        for errors in ERRORS:
            rng = np.random.default_rng(0)
            for seed in range(max(round(12 * share), 2)):
                scores = _scores(*planted(table, n, p, errors, rng), seed)
                rows += [{"table": item, "errors": errors} | each for each in scores]
    frame = pd.DataFrame(rows)
    groups = pd.concat([frame, frame.assign(table="all")]).groupby(["table", "errors"], sort=False)
    return {"wide": groups[frame.columns[2:]].apply(_compared).droplevel(-1).reset_index()}


def _seconds(work: Callable[[], object]) -> float:
    start = time.process_time()
    work()
    return time.process_time() - start


def times(share: float) -> dict[str, pd.DataFrame]:
    """Time whole default calls on one core, once all is compiled."""
    rng, rows = np.random.default_rng(0), []
    for n, p in [
        (30, 40),
        (30, 5),
        *[(100, 1000), (200, 10_000)] * 5,  # A run that mixes badly is repeated, so times vary.
        (500, 20),
        (50_000, 20),
        (1000, 300),
    ]:
        X, y, _ = planted(rng.normal(size=(n, p)), n, p, "normal", rng)
        call = partial(bel.fit_linear, X, y, random_seed=0, **SERIAL)
        work = {"fit": call} if p > n else {"select()": call(chains=1, tune=5, draws=5).select}
        work |= {name: partial(peer, name, X, y, 0) for name in ("lasso_cv", "abess", "abess_cv")}
        rows += [{"n": n, "p": p, "method": k, "seconds": _seconds(w)} for k, w in work.items()]
    return {"times": pd.DataFrame(rows).query("n > 30")}  # The smallest only compile.
