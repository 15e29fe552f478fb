"""The probabilities that a fit's likelihood puts on its rows."""

import numpy as np
import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._results.validity import calibration
from pymc_bel._solver.likelihoods import EXACT, solve_rows, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._solver.rows import write_out
from pymc_bel._solver.solution import solve
from pymc_bel._tables.design import Design
from pymc_bel._utils.parts import only


def row_weights(design: Design, options: Options, posterior: Posterior) -> pd.Series:
    """Return the weight of each row, or group, at the posterior mean."""
    if posterior.working:
        raise ValueError(
            "With so few rows for its coefficients the fit has a working likelihood, not an "
            "empirical one, and so it has no weights."
            + ("" if design.wide else ' Name a prior, such as prior="student_t", to get one.')
        )
    likelihood = posterior.likelihood(design, options)
    (rows,) = likelihood.rows(likelihood.from_plain(posterior.scaling.to_scaled(posterior.mean)))
    units, counts, (q, n) = likelihood.extent.units, design.units.counts, rows.columns.shape
    if options.likelihood == "adjusted":
        weights = solve(write_out(rows).T, weights=counts, likelihood="adjusted").weights
    else:
        solver, ratios = solver_address(options.likelihood == "tilted"), np.empty(n)
        solve_rows(solver, rows, EXACT * units, MAX_ITER, np.zeros(q), ratios)
        weights = ratios[:units] * (1.0 if counts is None else counts)  # Of the first grouping.
        if options.blended:
            # The normal part of a row tilts it as much, to first order, as the empirical would.
            shares = only(likelihood.blends[0].parts)[1]
            weights *= np.exp(-np.clip((1 / ratios[:units] - 1) * (1 / shares - 1), -30, 30))
        weights /= weights.sum() or 1.0
    if design.outside is not None and posterior.update is not None and weights.any():
        tilted = weights * calibration(design, posterior.update)
        weights = tilted * weights.sum() / tilted.sum()
    if not weights.any():
        raise ValueError(
            "No weights meet the constraints at the posterior mean, which lies between "
            "separate parts of the posterior. Look at the draws in .idata."
        )
    labels = design.rows if design.groups is None else design.group_labels
    return pd.Series(weights, index=labels, name="weight")
