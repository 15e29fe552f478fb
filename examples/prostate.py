"""Fit the paper's prostate model with a Laplace and with a SCAD prior, and print the summaries."""

import arviz as az
import pymc as pm

import pymc_bel as bel


def main() -> None:
    data = bel.datasets.load_prostate()
    y = data["lpsa"] - data["lpsa"].mean()
    X = data.drop(columns="lpsa")
    X = (X - X.mean()) / X.std()

    for prior in ("Laplace", "SCAD"):
        with pm.Model(coords={"predictor": X.columns}):
            if prior == "Laplace":
                beta = pm.Laplace("beta", mu=0, b=0.25, dims="predictor")
            else:
                beta = bel.SCAD("beta", gamma=0.15, strength=40, dims="predictor")
            bel.EmpiricalLikelihood("el", bel.moments.linear(X, y, beta))
            idata = pm.sample(chains=4, random_seed=1)
        print(f"\n{prior} prior\n{az.summary(idata).to_string()}\n")


if __name__ == "__main__":
    main()
