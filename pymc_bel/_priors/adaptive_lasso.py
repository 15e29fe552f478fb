"""The adaptive LASSO: ``exp(-gamma |b| / max(|estimate|, its standard error))``."""

from typing import Any

import numpy as np

from pymc_bel._priors import convex
from pymc_bel._priors.record import Estimates, PriorKind


def _constants(estimates: Estimates) -> dict[str, Any]:
    return {"factors": 1 / np.maximum(estimates.sizes, estimates.errors)}


KIND = PriorKind("adaptive_lasso", convex.CODE, convex.laplace, _constants)
