"""The warnings that a fit gives when its result may mislead."""

import numpy as np

from pymc_bel._equations.adaptive import MOST_TIES, tied_share
from pymc_bel._equations.approximation import whitener
from pymc_bel._equations.equations import Equations
from pymc_bel._equations.independence import check_independence
from pymc_bel._fitting.options import Options
from pymc_bel._mcmc.convergence import MAX_R_HAT, Convergence
from pymc_bel._solver.rows import project
from pymc_bel._tables import Design
from pymc_bel._utils.errors import warn

ROWS_PER_CONSTRAINT = 10
REJECTION_LEVEL = 0.01
HIGH_LEVERAGE = 0.85
RARE = 5
WEAK = 10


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
    if not few:  # With few rows, high leverage is the rule.
        _check_influence(design, equations)
    _check_rare_values(design, equations.data.counts)
    if (
        not equations.record.smooth
        and (ties := tied_share(equations.net_response, equations.data.counts)) > MOST_TIES
    ):
        warn(
            f"{ties:.0%} of pairs of rows have the same response. Quantile regression needs a "
            "continuous one, and its posterior means little otherwise. Add uniform noise of one "
            'unit to a discrete response, or fit its mean, for counts with family="poisson".'
        )
    if design.instruments is not None and (strength := _first_stage(equations)) < WEAK:
        warn(
            f"The instruments are weak (Cragg-Donald F = {strength:.2g}, below {WEAK}). The data "
            "then hardly bound the coefficients, and the prior decides the result. Find stronger "
            "instruments, or drop those that add nothing."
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


def _check_influence(design: Design, equations: Equations) -> None:
    """Warn of a row that alone makes up nearly all the moments' scatter in some direction."""
    (rows,) = equations.rows(equations.approximation.mean)
    W, leverages = whitener(rows), np.zeros(rows.counts.size)
    along = np.empty_like(leverages)
    for direction in np.ascontiguousarray(W):
        project(rows, direction, along)
        leverages += along**2
    if (worst := leverages.max()) > HIGH_LEVERAGE:
        kind, labels = (
            ("Row", design.rows) if design.groups is None else ("Group", design.group_labels)
        )
        warn(
            f"{kind} {np.asarray(labels, object)[leverages.argmax()]!r} dominates the moments "
            f"(leverage {worst:.2f}). Empirical likelihood cannot set an outlier aside, and may "
            "show effects that rest on it alone. Check it, transform the data, or use "
            'family="quantile".'
        )


def _check_rare_values(design: Design, counts: np.ndarray) -> None:
    rare = []
    for name, column in zip(design.names, design.X.T, strict=True):
        usual = counts @ (column == np.median(column[: 2 * RARE + 1]))
        if 0 < counts.sum() - usual < RARE < usual:
            rare.append(name)
    if rare:
        warn(
            f"{rare} differ from their usual value in fewer than {RARE} rows. Empirical likelihood "
            "knows only those rows' errors, so these intervals are far too short. Merge rare "
            "levels, or drop the columns."
        )


def _first_stage(equations: Equations) -> float:
    """Return Cragg and Donald's F, from the least canonical correlation with the instruments."""
    assert equations.instruments is not None
    roots = np.sqrt(equations.data.counts)[:, None]
    X, Z = (np.linalg.qr(roots * matrix)[0] for matrix in (equations.X, equations.instruments))
    shares = np.linalg.svd(Z.T @ X, compute_uv=False) ** 2
    exogenous = np.sum(shares > 1 - 1e-10)
    if exogenous == shares.size:
        return np.inf
    freedom = (equations.data.counts.sum() - Z.shape[1]) / (Z.shape[1] - exogenous)
    return float(freedom * shares[-1] / (1 - shares[-1]))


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
