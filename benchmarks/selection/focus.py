"""A treatment's effect among many controls, by ``focus=`` and by ``unpenalized=``."""

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.selection.common import SERIAL, averaged

EFFECT = 0.5
RUN = {"chains": 1, "tune": 150, "draws": 400, **SERIAL}
# The design, rows, controls and prior.
CASES = [
    ("confounded", 150, 40, "student_t"),
    ("confounded", 150, 300, "spike_slab"),
    ("decaying", 100, 200, "spike_slab"),
]


def draw(design: str, n: int, p: int, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """Return the treatment and the controls as one matrix, and the response.

    In "confounded", five controls predict the treatment strongly and the response weakly, and five
    others predict the response alone. In "decaying", neighbouring controls are correlated, and
    control j has an effect of 1 / j^2 on both.
    """
    X, on_treatment, on_response = rng.normal(size=(n, p)), np.zeros(p), np.zeros(p)
    if design == "confounded":
        on_treatment[:5], on_response[:5], on_response[5:10] = 0.8, 0.2, 1.0
    else:
        for j in range(1, p):
            X[:, j] = 0.5 * X[:, j - 1] + 0.75**0.5 * X[:, j]
        on_treatment = on_response = np.arange(1.0, p + 1) ** -2
    treatment = X @ on_treatment + rng.normal(size=n)
    y = EFFECT * treatment + X @ on_response + rng.normal(size=n)
    return np.column_stack([treatment, X]), y


def focus(share: float) -> dict[str, pd.DataFrame]:
    rows = []
    for design, n, p, prior in CASES:
        rng = np.random.default_rng(0)
        for seed in range(max(round(60 * share), 2)):
            X, y = draw(design, n, p, rng)
            for keyword in ("focus", "unpenalized"):
                fit = bel.fit_linear(X, y, prior=prior, random_seed=seed, **{keyword: "x0"}, **RUN)
                mean, _, lower, upper = fit.summary().loc["x0"].iloc[:4]
                case = {"design": design, "n": n, "p": p, "prior": prior, "keyword": keyword}
                scores = {"coverage": 100.0 * (lower <= EFFECT <= upper), "bias": mean - EFFECT}
                rows.append(case | scores | {"length": upper - lower})
    return {"focus": averaged(pd.DataFrame(rows), ["design", "n", "p", "prior", "keyword"])}
