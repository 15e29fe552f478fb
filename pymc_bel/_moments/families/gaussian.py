"""Least squares: ``residual = y - eta``. It assumes no normality."""

from typing import Any

from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import inlined

CODE = 1


@inlined
def residual(y: float, eta: float, quantile: float) -> tuple[float, float]:
    return y - eta, -1.0


def _expression(y: Any, eta: Any, quantile: float) -> Any:
    return y - eta


FAMILY = Family(
    name="gaussian",
    code=CODE,
    title="linear",
    residual=residual,
    expression=_expression,
    loss=lambda y, eta, quantile: (y - eta) ** 2,
    loss_degree=2,
    least_squares=True,
    heavy_tails=True,
)
