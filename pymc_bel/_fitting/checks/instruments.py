"""What a fit says of its instruments."""

import numpy as np

from pymc_bel._likelihood.equations import Equations
from pymc_bel._moments.instruments import first_stage
from pymc_bel._tables.design import Design
from pymc_bel._utils.errors import warn

REJECTION_LEVEL = 0.01
WEAK = 10
FORGOTTEN = " A predictor that needs no instrument must itself be listed in instruments=."


def is_overidentified(design: Design) -> bool:
    return design.n_constraints > len(design.names) + design.intercept


def instrument_strengths(design: Design, equations: Equations) -> dict[str, float]:
    """Return the first-stage F of each instrumented predictor."""
    flags = equations.instrumented
    if not flags.any():
        return {}
    names = np.array(design.names, object)[flags[int(design.intercept) :]]
    strengths = equations.scheme.freedom * first_stage(equations.data, flags)
    return dict(zip(names, strengths.tolist(), strict=True))


def check_instruments(design: Design, equations: Equations) -> None:
    strengths = instrument_strengths(design, equations)
    if not strengths:
        warn(
            "No predictor is instrumented: each is among the instruments, or a combination of "
            "them, so all are taken as unrelated to the errors. In instruments=, list the outside "
            "instruments and the controls, and leave out the predictors that need instrumenting."
        )
    if weak := [f"{F:.2g} for {name!r}" for name, F in strengths.items() if F < WEAK]:
        warn(
            f"The instruments are weak (first-stage F = {', '.join(weak)}, below {WEAK}). The data "
            "then hardly bound the coefficients, and the prior decides the result. Find stronger "
            "instruments, or drop those that add nothing." + FORGOTTEN * (len(strengths) > 1)
        )
    if is_overidentified(design):
        statistic, df, p_value = equations.overidentification()
        if p_value < REJECTION_LEVEL:
            warn(
                f"The data reject the over-identifying restrictions (statistic {statistic:.1f} on "
                f"{df} degrees of freedom, p = {p_value:.2g}), so the posterior cannot be trusted. "
                "Some instrument is related to the errors: remove it, or make it a predictor."
            )
