"""The probabilities that a fit's likelihood puts on its rows."""

import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._solver.solution import solve
from pymc_bel._tables.design import Design


def row_weights(design: Design, options: Options, posterior: Posterior) -> pd.Series:
    """Return the weight of each row, or group, at the posterior mean."""
    equations = posterior.scaling.equations(design, options)
    G = equations.moments(posterior.scaling.to_scaled(posterior.mean))
    solution = solve(G, weights=equations.counts, likelihood=options.likelihood)
    if not solution.feasible:
        raise ValueError(
            "No weights meet the constraints at the posterior mean, which lies between "
            "separate parts of the posterior. Look at the draws in .idata."
        )
    labels = design.rows if design.groups is None else design.group_labels
    return pd.Series(solution.weights, index=labels, name="weight")
