"""The adaptive LASSO: ``exp(-gamma |b| / max(|estimate|, its standard error))``."""

from typing import Any

import numpy as np

from pymc_bel._priors import convex
from pymc_bel._priors.record import Clues, PriorKind


def _constants(clues: Clues) -> dict[str, Any]:
    return {"factors": 1 / np.maximum(clues.sizes, clues.errors)}


KIND = PriorKind("adaptive_lasso", convex.CODE, convex.laplace, _constants)
