"""The warnings that a fit gives when its result may mislead."""

import math
from functools import partial

import numpy as np

from pymc_bel._fitting.checks.influence import (
    check_clusters,
    check_leverage,
    check_rare_values,
    informing_clusters,
)
from pymc_bel._fitting.checks.instruments import check_instruments
from pymc_bel._fitting.options import Options
from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.checks.convergence import MAX_R_HAT, Convergence
from pymc_bel._mcmc.checks.drift import check_drift
from pymc_bel._mcmc.sampling import Run
from pymc_bel._moments.adaptive import MOST_TIES, tied_share
from pymc_bel._moments.independence import check_independence
from pymc_bel._tables import Design
from pymc_bel._utils.errors import warn
from pymc_bel._utils.frequencies import check_frequencies

ROWS_PER_CONSTRAINT = 10
NO_SIGNAL = (
    "EM found no more signal than noise would give, and stopped gamma at its limit. The intervals "
    "are pulled hard towards zero, so they do not show that effects are absent. For intervals, fit "
    'with gamma="hyper" or prior="flat".'
)


def check_problem(design: Design, options: Options, equations: Equations) -> None:
    """Warn of what can be seen before sampling."""
    few = design.n_units < ROWS_PER_CONSTRAINT * (design.n_constraints - design.intercept)
    if not options.blended:
        if few and options.calibrate is False:
            warn(
                f"There are only {design.n_units:g} {'rows' if design.groups is None else 'groups'}"
                f" for {design.n_constraints} constraints. With fewer than about "
                f"{ROWS_PER_CONSTRAINT} for each, empirical likelihood is overconfident and "
                'intervals will be too short. Use likelihood="blended", or pass calibrate=True.'
            )
        if not few:  # With few rows, high leverage is the rule.
            check_leverage(design, equations)
        check_rare_values(design, equations.data.counts)
    # Blending pools for lone rows, whether or not weights have made each row a group.
    if design.groups is not None and (
        design.weighting == "frequency" or design.n_units < design.n_rows
    ):
        check_clusters(
            design, informing_clusters(equations), options.blended, bool(options.calibrate)
        )
    check_weights(design)
    if (
        not equations.record.smooth
        and (ties := tied_share(equations.net_response, equations.data.counts)) > MOST_TIES
    ):
        warn(
            f"{ties:.0%} of pairs of rows have the same response. Quantile regression needs a "
            "continuous one, and its posterior means little otherwise. Add uniform noise of one "
            'unit to a discrete response, or fit its mean, for counts with family="poisson".'
        )
    if design.instruments is not None:
        check_instruments(design, equations)
    if equations.adaptive:
        check_independence(equations)


def check_weights(design: Design) -> None:
    if design.weights is not None and design.groups is None:
        data = [part for part in (design.y, design.X, design.instruments) if part is not None]
        check_frequencies(design.weights, np.column_stack(data))


def check_convergence(convergence: Convergence, options: Options) -> None:
    if not convergence.passed:
        warn(
            f"The chains may not have converged: {convergence}, where R-hat should be at most "
            f"{MAX_R_HAT} and ESS at least {convergence.needed_ess}. Run longer, for instance with "
            f"draws={max(4 * options.draws, Options.draws)} and "
            f"tune={max(2 * options.tune, Options.tune)}. If that does not help, use fewer "
            f"predictors{' or a smaller gamma' * ('gamma' in options.prior_record.keywords)}."
        )


def check_run(
    design: Design, normal: Approximation, run: Run, blended: bool, partialled: bool = False
) -> None:
    """Warn of what the draws show."""
    if run.no_signal and not partialled:  # There the prior is on the controls alone.
        warn(NO_SIGNAL)
    prior = run.prior
    gamma = prior.gamma if run.gamma is None else np.median(run.gamma)
    cure = "Look for weak instruments and outliers."
    if not blended:
        cure = 'Use likelihood="blended", which does not level off in this way.'
    check_drift(
        run.theta,
        normal.mean,
        normal.standard_errors / math.sqrt(run.power),
        partial(prior.rough_log_density, 1.0 if isinstance(gamma, str) else float(gamma)),
        [repr(name) for name in ["(intercept)"] * design.intercept + list(design.names)],
        cure,
    )
