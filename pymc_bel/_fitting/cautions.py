"""The warnings that a fit gives when its result may mislead."""

from pymc_bel._core.equations import Equations
from pymc_bel._core.independence import check_independence
from pymc_bel._errors import warn
from pymc_bel._fitting.convergence import MAX_R_HAT, Convergence
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design

ROWS_PER_CONSTRAINT = 10
REJECTION_LEVEL = 0.01


def check_problem(design: Design, options: Options, equations: Equations) -> None:
    """Warn of what can be seen before sampling."""
    few = design.n_units < ROWS_PER_CONSTRAINT * (design.n_constraints - design.intercept)
    if few and options.calibrate is False:
        warn(
            f"There are only {design.n_units:g} {'rows' if design.groups is None else 'groups'} "
            f"for {design.n_constraints} constraints. With fewer than about "
            f"{ROWS_PER_CONSTRAINT} for each, empirical likelihood is overconfident and intervals "
            "will be too short. Pass calibrate=True to widen them."
        )
    if equations.adaptive:
        check_independence(equations)
    if is_overidentified(design):
        statistic, df, p_value = equations.overidentification()
        if p_value < REJECTION_LEVEL:
            warn(
                f"The data reject the over-identifying restrictions (statistic {statistic:.1f} on "
                f"{df} degrees of freedom, p = {p_value:.2g}), so the posterior cannot be trusted. "
                "Some instrument is related to the errors: remove it, or make it a predictor."
            )


def is_overidentified(design: Design) -> bool:
    return design.n_constraints > len(design.names) + design.intercept


def check_convergence(convergence: Convergence, options: Options) -> None:
    if not convergence.passed:
        warn(
            f"The chains may not have converged: {convergence}, where R-hat should be at most "
            f"{MAX_R_HAT} and ESS at least {convergence.needed_ess}. Run longer, for instance with "
            f"draws={max(4 * options.draws, Options.draws)} and "
            f"tune={max(2 * options.tune, Options.tune)}. If that does not help, use fewer "
            "predictors or a smaller gamma."
        )
