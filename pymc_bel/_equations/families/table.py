"""The table of families, and the one dispatch to their compiled residuals."""

from typing import Any

from pymc_bel._equations.families import gaussian, logistic, mean, poisson, probit, quantile
from pymc_bel._equations.families.record import Family
from pymc_bel._numba.jit import compiled
from pymc_bel._utils.arrays import Array

FAMILIES: dict[str, Family] = {
    family.name: family
    for family in (
        mean.FAMILY,
        gaussian.FAMILY,
        logistic.FAMILY,
        probit.FAMILY,
        poisson.FAMILY,
        quantile.FAMILY,
    )
}


def regression_family(name: Any) -> Family:
    """Return the record of a regression that the user named."""
    known = tuple(key for key, family in FAMILIES.items() if family.regression)
    if not (isinstance(name, str) and name in known):
        raise ValueError(f"family must be one of {known}, not {name!r}.")
    return FAMILIES[name]


@compiled
def fill_residuals(code: int, level: float, y: Array, values: Array, slopes: Array) -> None:
    """Overwrite the linear predictor with the residual, and set ``slopes`` to its derivative."""
    if code == gaussian.CODE:  # A loop of its own, which vectorises.
        for i in range(y.size):
            values[i], slopes[i] = gaussian.residual(y[i], values[i], level)
        return
    for i in range(y.size):
        if code == logistic.CODE:
            values[i], slopes[i] = logistic.residual(y[i], values[i], level)
        elif code == probit.CODE:
            values[i], slopes[i] = probit.residual(y[i], values[i], level)
        elif code == poisson.CODE:
            values[i], slopes[i] = poisson.residual(y[i], values[i], level)
        elif code == quantile.CODE:
            values[i], slopes[i] = quantile.residual(y[i], values[i], level)
        else:
            raise ValueError("The family's code has no branch in fill_residuals.")
