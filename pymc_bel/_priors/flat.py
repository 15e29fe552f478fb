"""No prior: a constant density. It takes no gamma, so no coefficient counts as penalised."""

from typing import Any

from pymc_bel._priors import convex
from pymc_bel._priors.record import PriorKind, Variable


def _variable(wanted: Variable) -> Any:
    return wanted.dists.Flat(wanted.name, **wanted.shape)


KIND = PriorKind("flat", convex.CODE, _variable, keywords=())
