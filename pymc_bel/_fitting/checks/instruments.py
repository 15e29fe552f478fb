"""What a fit says of its instruments."""

import math

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.overidentification import misfit_of
from pymc_bel._tables.design import Design
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

REJECTION_LEVEL = 0.01
WEAK = 10
FORGOTTEN = " A predictor that needs no instrument must itself be listed in instruments=."


def is_overidentified(design: Design) -> bool:
    return design.n_constraints > len(design.names) + design.intercept


def instrument_strengths(design: Design, found: Array) -> dict[str, float]:
    """Name the first-stage F of each instrumented predictor, given that of each parameter."""
    pairs = zip(
        design.names, (design.units.freedom * found[int(design.intercept) :]).tolist(), strict=True
    )
    return {name: F for name, F in pairs if not math.isnan(F)}


def check_instruments(design: Design, likelihood: Likelihood) -> None:
    strengths = instrument_strengths(design, likelihood.strengths)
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


def check_restrictions(design: Design, likelihood: Likelihood) -> None:
    # Where there are too few units for Hansen's test, the blend's own misfit is a cautious one.
    statistic, df = test = likelihood.overidentification or misfit_of(likelihood.normal)
    if (p_value := test.p_value) < REJECTION_LEVEL:
        cure = "Some instrument is related to the errors: remove it, or make it a predictor."
        if design.instruments is None:
            cure = "Some moment does not hold: remove it, or subtract a parameter of its own."
        warn(
            f"The data reject the over-identifying restrictions (statistic {statistic:.1f} on "
            f"{df} degrees of freedom, p = {p_value:.2g}), so the posterior cannot be trusted. "
            + cure
        )
