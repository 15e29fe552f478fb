"""The probabilities that a fit's likelihood puts on its rows."""

import numpy as np
import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.spike_slab import needs_working
from pymc_bel._solver.likelihoods import EXACT, solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import write_out
from pymc_bel._solver.solution import solve
from pymc_bel._tables.design import Design


def row_weights(design: Design, options: Options, posterior: Posterior) -> pd.Series:
    """Return the weight of each row, or group, at the posterior mean."""
    if options.prior_record.exact_zeros and needs_working(design, options):
        raise ValueError(
            "With so few rows for its coefficients the fit has a working likelihood, not an "
            "empirical one, and so it has no weights."
        )
    equations = posterior.equations(design, options)
    (rows,) = equations.rows(equations.from_plain(posterior.scaling.to_scaled(posterior.mean)))
    if options.blended:
        units, (q, n) = equations.data.units, rows.columns.shape
        ratios = np.empty(n)
        solve_rows(solver_address(False), rows, EXACT * units, MAX_ITER, np.zeros(q), ratios)
        # The normal part of a row tilts it as much, to first order, as the empirical part would.
        trust, ratios = equations.scatter.trust, ratios[:units]
        tilts = np.clip((1 / ratios - 1) * (1 / trust - 1), -30, 30)
        weights = ratios * np.exp(-tilts) * (1.0 if equations.counts is None else equations.counts)
        weights /= weights.sum()
    else:
        G, likelihood = write_out(rows).T, options.likelihood
        weights = solve(G, weights=equations.counts, likelihood=likelihood).weights
        if equations.scheme.shifted and weights.any():  # Keep one set of blocks, end to end.
            weights = weights[: design.n_units] / weights[: design.n_units].sum()
    if not weights.any():
        raise ValueError(
            "No weights meet the constraints at the posterior mean, which lies between "
            "separate parts of the posterior. Look at the draws in .idata."
        )
    labels = design.rows if design.groups is None else design.group_labels
    return pd.Series(weights, index=labels, name="weight")
