"""The LASSO: ``exp(-gamma |b|)``."""

from pymc_bel._priors import convex
from pymc_bel._priors.record import PriorKind

KIND = PriorKind("lasso", convex.CODE, convex.laplace)
