"""The default prior: Student's t on each coefficient, measured in its own standard errors.

A coefficient's scale is its `error_units` over gamma. So the prior does not overrule the data
merely because a column is collinear or rare, and the heavy tails leave a large effect alone.
"""

import math
from typing import Any

from numpy.random import Generator

from pymc_bel._numba.jit import inlined
from pymc_bel._priors.error_units import error_units
from pymc_bel._priors.record import Estimates, Penalty, PriorKind, Variable

CODE = 3

# These constants were chosen on the tables that `benchmarks/real_tables/textbook.csv` marks so.
TAILS = 1.5  # Degrees of freedom. More shrink nulls too little; fewer, middling effects too much.
USUAL_SCALE = 4.0  # In standard errors: the scale where the coefficients tell nothing of it.
FEW = 10  # Coefficients. Of more, most are taken to be small, and that scale falls in proportion.


@inlined
def log_density(penalty: Penalty, gamma: float, b: float, k: int) -> tuple[float, float]:
    """Return the log density of the coefficient in block ``k`` less log gamma, and its slope."""
    steepness = (gamma * penalty.factors[k]) ** 2 / TAILS
    squared = steepness * b * b
    return -(TAILS + 1) / 2 * math.log1p(squared), -(TAILS + 1) * steepness * b / (1 + squared)


@inlined
def draw_precision(penalty: Penalty, gamma: float, b: float, k: int, rng: Generator) -> float:
    """Draw the coefficient's precision as a normal prior."""
    variance = (gamma * penalty.factors[k]) ** -2
    return 2 * rng.standard_gamma((TAILS + 1) / 2) / (TAILS * variance + b * b)


def _restraint(gamma: float, count: int) -> float:
    """Return the log of a Gamma(2) density whose mode is one over the usual scale.

    It weighs as much as one coefficient. So a few weak estimates cannot drive the scale to zero,
    and their intervals with it, while many nulls can still make it small.
    """
    return math.log(gamma) - USUAL_SCALE * min(FEW / count, 1.0) * gamma


def _constants(estimates: Estimates) -> dict[str, Any]:
    return {"factors": 1 / error_units(estimates.precision, estimates.blocks)}


def _variable(wanted: Variable) -> Any:
    name, gamma, penalty, units, shape, dists = wanted
    return dists.StudentT(name, nu=TAILS, mu=0, sigma=units / penalty.factors / gamma, **shape)


KIND = PriorKind(
    "student_t",
    CODE,
    _variable,
    _constants,
    narrowest=20.0,
    restraint=_restraint,
    invariant=True,
)
