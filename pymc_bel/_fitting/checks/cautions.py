"""The warnings that a fit gives when its result may mislead."""

import math
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_bel._fitting.checks.influence import (
    check_clusters,
    check_leverage,
    check_rare_values,
    informing_clusters,
)
from pymc_bel._fitting.checks.instruments import (
    check_instruments,
    check_restrictions,
    is_overidentified,
)
from pymc_bel._fitting.options import Options
from pymc_bel._likelihood.independence import check_independence
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.checks.convergence import MAX_R_HAT, Convergence
from pymc_bel._mcmc.checks.drift import check_drift
from pymc_bel._mcmc.checks.sandwich import check_spread
from pymc_bel._mcmc.sampling import Run
from pymc_bel._moments.adaptive import MOST_TIES, tied_share
from pymc_bel._moments.function import Function
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.regression import Regression
from pymc_bel._tables import Design
from pymc_bel._utils.errors import warn
from pymc_bel._utils.frequencies import look_like_a_surveys, warn_of_survey
from pymc_bel._utils.parts import add

ROWS_PER_CONSTRAINT = 10
BACKED = 0.1  # The least empirical share that the blend may give a unit, if plain EL is to serve.
NO_SIGNAL = (
    "EM found no more signal than noise would give, and stopped gamma at its limit. The intervals "
    "are pulled hard towards zero, so they do not show that effects are absent. For intervals, fit "
    'with gamma="hyper" or prior="flat".'
)


def check_problem(design: Design, options: Options, likelihood: Likelihood) -> None:
    """Warn of what can be seen before sampling."""
    moments = likelihood.regression
    if not options.blended:
        _check_unblended(design, options, likelihood)
    # Blending pools for lone rows, whether or not weights have made each row a group.
    if design.groups is not None and (
        design.weighting == "frequency" or design.n_units < design.n_rows
    ):
        informing = informing_clusters(likelihood)
        check_clusters(design, informing, options.blended, bool(options.calibrate))
    repeated = design.units.counts is not None
    if repeated and 2 * likelihood.parts.reduce(add, _rows_like_a_surveys)[0] > design.n_rows:
        warn_of_survey(design.n_rows, design.total_weight)
    if moments is not None and not moments.smooth:
        _check_ties(tied_share(moments.net_response, moments.data.counts))
    if moments is not None and moments.instruments is not None:
        check_instruments(design, likelihood)
    if is_overidentified(design):
        check_restrictions(design, likelihood)
    if moments is not None and moments.adaptive:
        check_independence(likelihood)


def _check_unblended(design: Design, options: Options, likelihood: Likelihood) -> None:
    few = design.n_units < ROWS_PER_CONSTRAINT * (design.n_constraints - design.intercept)
    if few and options.calibrate is False:
        warn(
            f"There are only {design.n_units:g} {'rows' if design.groups is None else 'groups'}"
            f" for {design.n_constraints} constraints. With fewer than about "
            f"{ROWS_PER_CONSTRAINT} for each, empirical likelihood is overconfident and "
            'intervals will be too short. Use likelihood="blended", or pass calibrate=True.'
        )
    if not likelihood.whole:  # No row can be named, so the blend judges them.
        if likelihood.expansions.blend(None).least < BACKED:
            raise ValueError(
                'likelihood="el" cannot be used on this Dask collection: one row or cluster all '
                "but decides some coefficient, as a rare level or an outlier does, and its "
                'interval would be falsely short. Use likelihood="blended".'
            )
        return
    if not few:  # With few rows, high leverage is the rule.
        check_leverage(design, likelihood)
    if design.X.size:
        check_rare_values(
            design, np.ones(design.n_rows) if design.weights is None else design.weights
        )


def _rows_like_a_surveys(part: Function | Regression) -> tuple[int]:
    if isinstance(part, Scores):
        data = [part.model.X, part.model.y]
    elif isinstance(part, Function):
        data = [part.evaluate(part.start)]
    else:
        data = [part.y, part.X, part.instruments]
    rows = np.column_stack([columns for columns in data if columns is not None])
    return (look_like_a_surveys(np.asarray(part.units.weights), rows) * len(rows),)


def _check_ties(ties: float) -> None:
    if ties > MOST_TIES:
        warn(
            f"{ties:.0%} of pairs of rows have the same response. Quantile regression needs a "
            "continuous one, and its posterior means little otherwise. Add uniform noise of one "
            'unit to a discrete response, or fit its mean, for counts with family="poisson".'
        )


def check_convergence(convergence: Convergence, options: Options) -> None:
    if not convergence.passed:
        warn(
            f"The chains may not have converged: {convergence}, where R-hat should be at most "
            f"{MAX_R_HAT} and ESS at least {convergence.needed_ess}. Run longer, for instance with "
            f"draws={max(4 * options.draws, Options.draws)} and "
            f"tune={max(2 * options.tune, Options.tune)}. If that does not help, use fewer "
            f"predictors{' or a smaller gamma' * ('gamma' in options.prior_record.keywords)}."
        )


def check_run(design: Design, likelihood: Likelihood, run: Run) -> None:
    """Warn of what the draws show."""
    if run.no_signal and not likelihood.partialled:  # There the prior is on the controls alone.
        warn(NO_SIGNAL)
    prior, names = run.prior, np.array(["(intercept)"] * design.intercept + list(design.names))
    cure = "Look for weak instruments and outliers."
    if not likelihood.blended:
        cure = 'Use likelihood="blended", which does not level off in this way.'
    if prior.record.exact_zeros:  # Zeros explain any distance, but instrumented ones stay in.
        judged, log_prior = likelihood.instrumented, lambda theta: 0.0
    else:
        gamma = prior.gamma if run.gamma is None else np.median(run.gamma)
        gamma = 1.0 if isinstance(gamma, str) else float(gamma)
        judged, log_prior = np.ones(names.size, bool), partial(prior.rough_log_density, gamma)
    if judged.any():
        normal = likelihood.normal
        errors = normal.standard_errors[judged] / math.sqrt(likelihood.power)
        labels = list(map(repr, names[judged].tolist()))
        draws = run.theta[..., judged].reshape(-1, errors.size)
        drifted = check_drift(draws, normal.mean[judged], errors, log_prior, labels, cure)
        rough_prior = prior.record.exact_zeros or prior.record.local_scales
        if isinstance(likelihood.moments, Function) and not (drifted or rough_prior):
            normal = replace(normal, precision=likelihood.power * normal.precision)
            check_spread(draws, normal, lambda _: log_prior, labels)
