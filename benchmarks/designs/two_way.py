"""Clusters in two ways: spread beside pyfixest's, and coverage."""

import numpy as np
import pandas as pd

import pymc_bel as bel


def panel(rng: np.random.Generator, firms: int, years: int, shared: float = 1.0) -> pd.DataFrame:
    """The predictor and the error each have a firm's part, a year's, and their own."""
    firm, year = np.divmod(np.arange(firms * years), years)

    def draw() -> np.ndarray:
        parts = rng.normal(size=firms)[firm] + rng.normal(size=years)[year]
        return shared * parts + rng.normal(size=firm.size)

    x = draw()
    return pd.DataFrame({"firm": firm, "year": year, "x": x, "y": 1 + x + draw()})


def run(samples: int, seed: int) -> dict[str, pd.DataFrame]:
    import pyfixest

    rng, rows = np.random.default_rng(seed), []
    for shared, firms, years in [(1.0, 20, 20), (0.3, 20, 20), (0.0, 20, 20), (1.0, 100, 6)]:
        for _ in range(samples):
            data = panel(rng, firms, years, shared)
            settings = {"prior": "flat", "chains": 1, "tune": 200, "random_seed": rng}
            ours = bel.fit("y ~ x", data, groups=["firm", "year"], **settings).summary()
            with np.errstate(invalid="ignore"):  # Its variance may be negative.
                peer = pyfixest.feols("y ~ x", data, vcov={"CRV1": "firm + year"})
            low, high = peer.confint().to_numpy().T
            for j, name in enumerate(ours.index):
                rows.append(
                    {
                        "clusters": f"{firms} x {years}",
                        "shared": shared,
                        "parameter": name,
                        "coverage": 100 * (ours["lower"].iloc[j] < 1 < ours["upper"].iloc[j]),
                        "pyfixest": 100 * (low[j] < 1 < high[j]),
                        "sd ratio": ours["sd"].iloc[j] / peer.se().iloc[j],
                    }
                )
    how = {"coverage": "mean", "pyfixest": "mean", "sd ratio": "median"}
    cells = pd.DataFrame(rows).groupby(
        ["clusters", "shared", "parameter"], sort=False, as_index=False
    )
    return {"two_way": cells.agg(how)}
