"""The elastic net: ``exp(-l gamma |b| - (1 - l) gamma^2 b^2 / 2)``, with l the ``l1_ratio``."""

from functools import partial

from pymc_bel._priors import convex
from pymc_bel._priors.record import PriorKind

KIND = PriorKind(
    "elastic_net",
    convex.CODE,
    partial(convex.potential, "elastic_net"),
    keywords=("gamma", "l1_ratio"),
    l1_ratio=None,
)
