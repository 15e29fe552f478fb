"""The table of a fit's posterior."""

from typing import Any

import numpy as np

from pymc_bel._fitting.checks.cautions import NO_SIGNAL
from pymc_bel._fitting.checks.instruments import instrument_strengths
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._mcmc.checks.convergence import Convergence
from pymc_bel._moments.outcomes.estimate import separated
from pymc_bel._moments.separation import overlaps
from pymc_bel._results.display import RoundedFrame
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.outcomes.layout import scores_of
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import Draws, nonzero_shares
from pymc_bel._utils.statistics import interval

CHUNK = 256  # Parameters at a time, to bound memory.


def monitored(design: Design, posterior: Posterior) -> tuple[Draws, list[str]]:
    """Return the draws of all that was sampled, and its names."""
    names = ["(intercept)"] * design.intercept + list(design.names)
    if posterior.gamma_draws is None:
        return posterior.held, names
    return np.dstack([posterior.draws, posterior.gamma_draws]), [*names, "(gamma)"]


def _describe(pooled: Array, prob: float) -> Array:
    size = np.abs(pooled).max(axis=0) + np.finfo(float).tiny  # Squares must not overflow.
    sd = size * (pooled / size).std(axis=0, ddof=int(len(pooled) > 1))
    return np.vstack([sd, interval(pooled, prob), (pooled != 0).mean(axis=0)])


def summarise(
    design: Design, posterior: Posterior, convergence: Convergence, prob: float
) -> RoundedFrame:
    draws, names = monitored(design, posterior)
    used, described = np.flatnonzero(nonzero_shares(draws).any(axis=0)), np.zeros((4, len(names)))
    for part in np.split(used, range(CHUNK, used.size, CHUNK)):
        described[:, part] = _describe(np.concatenate(draws[..., part]), prob)
    columns = dict(zip(["sd", "lower", "upper", "inclusion"], described, strict=True))
    if not posterior.prior.record.exact_zeros:
        del columns["inclusion"]
    gamma = [] if posterior.gamma_draws is None else [posterior.gamma_draws.mean()]
    columns = {"mean": np.append(posterior.mean, gamma), **columns}
    columns |= {"ess_bulk": convergence.ess, "r_hat": convergence.r_hat}
    if design.left_out is not None:
        first, last = int(design.intercept), design.intercept + len(design.names)
        names[first:last] = design.all_names
        for key, values in columns.items():
            middle = design.with_left_out(values[first:last], np.nan)
            columns[key] = np.concatenate([values[:first], middle, values[last:]])
    return RoundedFrame(columns, index=names)


def _is_separated(design: Design, options: Options, posterior: Posterior) -> bool:
    family, rows = options.family_record, len(design.X)
    if design.outcome is not None:
        return (
            options.leniency.separation and not design.wide and separated(scores_of(design).model)
        )
    if not (family.bounded and options.leniency.separation and rows > design.n_constraints):
        return False
    moments = posterior.scaling.moments(design, options)
    return not overlaps(moments.X, moments.data.y, family)


def _first_stage(design: Design, options: Options, posterior: Posterior) -> Array:
    if isinstance(design, Rowless):
        assert design.sketch is not None and design.sketch.strengths is not None
        return design.sketch.strengths
    likelihood = posterior.likelihood(design, options)
    return likelihood.strengths


def caveats(posterior: Posterior) -> list[str]:
    """Return what goes with every table of these draws."""
    return [NO_SIGNAL] if posterior.no_signal and not posterior.partialled else []


def remarks(design: Design, options: Options, posterior: Posterior) -> dict[str, Any]:
    """Return the table's ``attrs``. Its ``notes`` are shown below it."""
    found: dict[str, Any] = {
        "notes": []
        if design.left_out is None
        else [design.left_out.note(design.absorbed is not None)]
    }
    found["notes"] += caveats(posterior)
    if design.own is not None and design.own.derived.size:
        derived = listing(design.names[j] for j in design.own.derived)
        found["notes"].append(
            f"Derived from the others, and neither shrunk nor selected: {derived}"
        )
    if _is_separated(design, options, posterior):
        found["notes"].append(
            "Separation: some predictors tell the response without error, in all rows or in a "
            "subgroup. The data bound their coefficients on one side only; they may be far larger."
        )
    if design.instruments is not None:
        strengths = instrument_strengths(design, _first_stage(design, options, posterior))
        found["first_stage_f"] = strengths
        listed = ", ".join(f"{F:.1f} for {name}" for name, F in strengths.items())
        found["notes"].append(f"First-stage F: {listed or 'no predictor is instrumented'}")
        if options.shrinks and posterior.partialled and isinstance(options.gamma, str):
            found["notes"].append("Instrumented predictors are not shrunk.")
    return found
