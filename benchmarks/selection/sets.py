"""Credible sets beside susieR's, for effects planted on the genotypes that it ships."""

import subprocess
import tempfile
import time
import warnings
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import SERIAL, ratio

SCRIPT = Path(__file__).with_name("susie.R")
GENOTYPES, SEED = "N3finemapping", 2020  # Constants were chosen on N2finemapping, with seed 0.
SCENARIOS = ("normal", "t3", "variance", "logistic", "skewed")
EFFECTS, REPLICATES = 3, 200
EXPLAINED = 0.2  # The effects' share of the variance, as in the example of that package.
# A variant that changes the variance: its least and most share of rows, and its factor on errors.
NOISIER = {"variance": (0.01, 0.05, 5.0), "skewed": (0.2, 0.5, 2.0)}


class Answer(NamedTuple):
    sets: list[list[int]]
    seconds: float
    warned: bool = False


def _in_r(task: str, folder: str, name: str) -> None:
    subprocess.run(["Rscript", SCRIPT, task, folder, name], check=True)


def genotypes(name: str) -> np.ndarray:
    with tempfile.TemporaryDirectory() as folder:
        _in_r("genotypes", folder, name)
        return np.loadtxt(f"{folder}/X")


def planted(X: np.ndarray, scenario: str, rng: np.random.Generator) -> tuple[np.ndarray, set[int]]:
    """Return a response, and the columns that act on its mean. Their effects are normal."""
    n, true = len(X), rng.choice(X.shape[1], EFFECTS, replace=False)
    signal = (X[:, true] / X[:, true].std(axis=0)) @ rng.normal(size=EFFECTS)
    signal *= np.sqrt(EXPLAINED / (1 - EXPLAINED)) / signal.std()
    if scenario == "logistic":  # The share is that of the latent variable.
        return 1.0 * (signal * np.pi / 3**0.5 > rng.logistic(size=n)), set(true)
    errors = rng.standard_t(3, n) / 3**0.5 if scenario == "t3" else rng.normal(size=n)
    if scenario == "skewed":
        errors = rng.exponential(size=n) - 1
    if scenario in NOISIER:
        (*shares, factor), carriers = NOISIER[scenario], np.abs(X - np.median(X, axis=0)) > 0.5
        such = np.flatnonzero(np.digitize(carriers.mean(axis=0), shares) == 1)
        scales = np.where(carriers[:, rng.choice(np.setdiff1d(such, true))], factor, 1.0)
        errors *= scales / np.sqrt(np.mean(scales**2))
    return signal + errors, set(true)


def susie(name: str, responses: list[np.ndarray]) -> Iterator[Answer]:
    """Run it with its defaults. It has no logistic model, and takes zeros and ones as numbers."""
    with tempfile.TemporaryDirectory() as folder:
        np.savetxt(f"{folder}/Y", np.column_stack(responses))
        _in_r("fit", folder, name)
        for line in Path(folder, "sets").read_text().splitlines():
            seconds, *found = line.split(",")
            yield Answer([list(map(int, each.split())) for each in found], float(seconds))


def ours(X: np.ndarray, y: np.ndarray, scenario: str, seed: int) -> Answer:
    family, start = "logistic" if scenario == "logistic" else "gaussian", time.process_time()
    with warnings.catch_warnings(record=True, action="always") as said:
        found = bel.fit_linear(X, y, family=family, random_seed=seed, **SERIAL).select().sets
    members = [[int(name[1:]) for name in names] for names in found["members"]]
    return Answer(members, time.process_time() - start, bool(said))


def scores(answer: Answer, true: set[int]) -> dict[str, float]:
    return {
        "sets": len(answer.sets),
        "right": sum(bool(true.intersection(each)) for each in answer.sets),
        "found": len(true & {j for each in answer.sets for j in each}),
        "members": sum(map(len, answer.sets)),
        "seconds": answer.seconds,
        "warned": answer.warned,
    }


def compared(own: pd.DataFrame, peer: pd.DataFrame) -> Iterator[dict]:
    for method, rows in [("sets", own), ("susieR", peer)]:
        line = {"method": method, "replicates": len(rows), "sets": rows["sets"].sum()}
        line["coverage"], line["coverage_se"] = ratio(100 * rows["right"], rows["sets"])
        line["found"] = rows["found"].sum()
        line["over_susie"], line["over_susie_se"] = ratio(rows["found"], peer["found"])
        line["size"] = rows["members"].sum() / rows["sets"].sum()
        line["seconds"], line["warned"] = rows["seconds"].mean(), rows["warned"].sum()
        line["time_over_susie"] = rows["seconds"].sum() / peer["seconds"].sum()
        yield line | {"median_over_susie": rows["seconds"].median() / peer["seconds"].median()}


def sets(share: float) -> dict[str, pd.DataFrame]:
    """Time whole default calls on one core, in turns of a few, so that both meet the same load."""
    X, lines, count = genotypes(GENOTYPES), [], max(round(REPLICATES * share), 2)
    for number, scenario in enumerate(SCENARIOS):
        rng, own, peer = np.random.default_rng([SEED, number]), [], []
        cases = [planted(X, scenario, rng) for _ in range(count)]
        ours(X, cases[0][0], scenario, 0)  # The first call loads and compiles.
        for start in range(0, count, 25):
            turn = cases[start : start + 25]
            for k, answer in enumerate(susie(GENOTYPES, [y for y, _ in turn])):
                y, true = turn[k]
                own.append(scores(ours(X, y, scenario, start + k), true))
                peer.append(scores(answer, true))
        lines += [{"errors": scenario} | x for x in compared(pd.DataFrame(own), pd.DataFrame(peer))]
    return {"sets": pd.DataFrame(lines)}
