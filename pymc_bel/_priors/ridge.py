"""Ridge: ``exp(-gamma^2 b^2 / 2)``."""

from typing import Any

from pymc_bel._priors import convex
from pymc_bel._priors.record import PriorKind, Variable


def _variable(wanted: Variable) -> Any:
    return wanted.dists.Normal(wanted.name, 0, wanted.units / wanted.gamma, **wanted.shape)


KIND = PriorKind("ridge", convex.CODE, _variable, l1_ratio=0.0)
