"""The group LASSO: ``exp(-gamma sqrt(m) |b|)``, for the vector b of a term's m coefficients."""

from functools import partial
from typing import Any

import numpy as np

from pymc_bel._priors import convex
from pymc_bel._priors.record import Estimates, PriorKind


def _constants(estimates: Estimates) -> dict[str, Any]:
    return {"factors": np.sqrt(np.bincount(estimates.blocks + 1)[estimates.blocks + 1])}


KIND = PriorKind(
    "group_lasso", convex.CODE, partial(convex.potential, "group_lasso"), _constants, by_term=True
)
