"""A mean vector: the moments are ``x_i - theta``, with no response and no residual."""

from pymc_bel._moments.families.record import Family

CODE = 0

FAMILY = Family(
    name="mean",
    code=CODE,
    title="mean",
    residual=None,
    expression=lambda x, theta, quantile: x - theta,
    loss=lambda x, theta, quantile: ((x - theta) ** 2).mean(axis=1),
    regression=False,
)
