"""The paper's two figures, and the theorems at work."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

import pymc_bel as bel
from benchmarks.studies import real_data
from benchmarks.studies.scenarios import LARGE


def samplers(draws: int = 5000) -> tuple[Figure, pd.DataFrame]:
    """Draw Figure 1, with the default step added, and tabulate the effective sample sizes."""
    import arviz as az
    import pymc as pm

    rng = np.random.default_rng(0)
    X = rng.normal(size=(100, 20))
    y = X[:, :5] @ LARGE + rng.normal(size=100)
    plain = {"likelihood": "el", "intercept": False, "standardize": False}
    gamma = bel.fit_linear(X, y, **plain, chains=1, random_seed=1).gamma
    with pm.Model() as model:
        beta = pm.Laplace("beta", 0, 1 / gamma, shape=20)
        bel.EmpiricalLikelihood("el", bel.moments.linear(X, y, beta))
        steps = {
            "Algorithm 1": bel.RandomWalkMH(),
            "Algorithm 2": bel.NormalApproxMH(adapt=False),
            "Default step": bel.NormalApproxMH(),
        }
    figure, records = Figure((8, 5.5), layout="constrained"), []
    axes = figure.subplots(3, sharex=True, sharey=True)
    for ax, (name, step) in zip(axes, steps.items(), strict=True):
        with model:
            idata = pm.sample(
                draws, step=step, chains=1, random_seed=1, compute_convergence_checks=False
            )
        ess = az.ess(idata)["beta"].to_numpy()
        accepted = idata.sample_stats["accepted"].mean().item()
        records.append((name, accepted, ess[0], np.median(ess), ess.min()))
        ax.plot(idata.posterior["beta"][0, :, 0], linewidth=0.5)
        ax.set(title=f"{name}: effective sample size {ess[0]:.0f}", ylabel=r"$\beta_1$")
    axes[-1].set_xlabel("Draw")
    columns = ["sampler", "accepted", "ess_first", "ess_median", "ess_least"]
    return figure, pd.DataFrame(records, columns=columns)


def paths(n_jobs: int) -> Figure:
    """Draw Figure 2: solution paths on the prostate data."""
    from sklearn.linear_model import lasso_path

    X, y = problem = real_data.prostate()
    coefs = {
        title: real_data.paper_fit(problem, method, n_jobs).path(n_jobs=n_jobs).coef.to_numpy()
        for method, title in [("bel_lasso", "BEL LASSO"), ("bel_scad", "BEL SCAD")]
    }
    coefs["LASSO"] = lasso_path(X, y)[1].T
    figure = Figure((9, 3.5), layout="constrained")
    for ax, (title, coef) in zip(figure.subplots(1, 3, sharey=True), coefs.items(), strict=True):
        norms = np.linalg.norm(coef, axis=1)
        lines = ax.plot(norms / norms.max(), coef)
        ax.set(title=title, xlabel="L2 norm / largest L2 norm")
    figure.axes[0].set_ylabel("Coefficient")
    figure.legend(lines, X.columns, loc="outside right center", frameon=False)
    return figure


def theorems(table: pd.DataFrame) -> Figure:
    """Plot the summary of `accuracy.theorems`, with bars of one standard error."""
    figure = Figure((10, 3.5), layout="constrained")
    panels = [
        ("posterior_mean", "mse_x1000", "Posterior mean: MSE x 1000"),
        ("theory", "exact", 'Rule "theory": exact subset, %'),
        ("default", "exact", "Default rule: exact subset, %"),
    ]
    for ax, (method, measure, title) in zip(figure.subplots(1, 3), panels, strict=True):
        for scenario, part in table[table["method"] == method].groupby("scenario"):
            ax.errorbar(part["n"], part[measure], part[f"{measure}_se"], marker="o", label=scenario)
        scale = {"ylim": (-3, 103)} if measure == "exact" else {"yscale": "log"}
        ax.set(title=title, xscale="log", xlabel="n (p)", **scale)
        ax.set_xticks(part["n"], [f"{n} ({p})" for n, p in zip(part["n"], part["p"], strict=True)])
        ax.set_xticks([], minor=True)
    figure.axes[0].legend(frameon=False)
    return figure
