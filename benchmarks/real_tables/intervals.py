"""Coverage, length and squared error under a flat prior."""

from typing import Any

import numpy as np

import pymc_bel as bel
from benchmarks.real_tables.peers import classical
from benchmarks.real_tables.populations import Population, load

# One short chain. Nothing here changes the posterior.
RUN: dict[str, Any] = {"chains": 1, "tune": 100, "draws": 600, "progressbar": False}


def draw(population: Population, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray | None]:
    """Return the positions of a sample's rows, drawn with replacement, and their clusters."""
    X, _, clusters = load(population)
    if clusters is None:
        return rng.integers(len(X), size=population.rows_each * (X.shape[1] + 1)), None
    chosen = rng.integers(clusters.max() + 1, size=population.rows_each)
    parts = [np.flatnonzero(clusters == g) for g in chosen]
    return np.concatenate(parts), np.repeat(np.arange(len(parts)), list(map(len, parts)))


def measure(population: Population, samples: int, **keywords: Any) -> dict[str, Any]:
    """Samples without a finite estimate of every coefficient are drawn again, and counted."""
    X, y, _ = load(population)
    X = (X - X.mean(axis=0)) / X.std(axis=0)
    truth, rng = classical(population, X, y)[0], np.random.default_rng(0)
    keywords |= {"family": population.family, "quantile": population.quantile, "prior": "flat"}
    records, redrawn = [], 0
    while len(records) < samples:
        rows, clusters = draw(population, rng)
        try:
            if np.linalg.matrix_rank(X[rows] - X[rows].mean(axis=0)) < X.shape[1]:
                raise ValueError("Separation or too few levels")
            fit = bel.fit_linear(
                X[rows], y[rows], groups=clusters, random_seed=rng, **RUN | keywords
            )
        except ValueError as error:
            if "eparation" not in str(error):
                raise
            redrawn += 1
            continue
        ours = fit.summary()[["mean", "lower", "upper"]].to_numpy()[1:].T
        records.append([*ours, *classical(population, X[rows], y[rows], clusters)])
    mean, lower, upper, theirs, reach = np.moveaxis(records, 1, 0)
    covered = 100 * ((lower < truth) & (truth < upper)).mean(axis=1)
    return {
        "table": str(population),
        "units": population.rows_each if population.cluster else len(rows),
        "coefficients": X.shape[1] + 1,
        "redrawn": redrawn,
        "coverage": covered.mean(),
        "coverage se": covered.std() / np.sqrt(samples),
        "peer coverage": 100 * np.mean(np.abs(theirs - truth) < reach),
        "length ratio": np.mean((upper - lower).mean(axis=0) / np.nanmean(2 * reach, axis=0)),
        "MSE ratio": np.square(mean - truth).sum() / np.square(theirs - truth).sum(),
    }
