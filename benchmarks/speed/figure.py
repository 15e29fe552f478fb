"""The plot of the speed benchmark."""

from pathlib import Path
from typing import Any

import matplotlib.pyplot as plt
import pandas as pd


def draw(results: dict[str, Any], path: Path) -> None:
    figure, (left, right) = plt.subplots(1, 2, figsize=(11, 3.8), layout="constrained")
    solve = pd.DataFrame(results["solve"])
    solve.index = [f"{n:,} x {q}" for n, q in zip(solve.pop("n"), solve.pop("q"), strict=True)]
    times = solve[["pymc-bel", "gmm", "melt", "statsmodels"]].dropna(axis=1)
    times.div(times["pymc-bel"], axis=0).plot.bar(ax=left, logy=True, rot=0, width=0.8)
    for bars in left.containers:
        left.bar_label(bars, fmt="%.2g", fontsize=7)
    left.set(title="One cold solve (lower is better)", ylabel="time / pymc-bel's", ylim=(0.5, 400))
    left.legend(ncols=4, fontsize=8, loc="upper center", frameon=False)

    rates = pd.DataFrame(results["sampling"]).set_index("sampler")["ESS/s"].dropna()[::-1]
    right.bar_label(right.barh(rates.index, rates, log=True), fmt="{:,.0f}", padding=3)
    right.set(
        title="Sampling, n = 100, p = 20 (higher is better)", xlabel="least bulk ESS a second"
    )
    right.set_xlim(1, 5 * rates.max())
    figure.savefig(path, dpi=110)
