"""The spike-and-slab prior: a coefficient is exactly zero, or else has a heavy-tailed prior.

It has no density, so it has a sampler of its own, `_mcmc.subsets`, and no PyMC form. Its
mathematics is in `slab`.
"""

from typing import Any

from pymc_bel._priors.record import PriorKind, Variable

NO_MODEL = (
    'prior="spike_slab" has exact zeros and no density, so the fit has no PyMC model. Its draws '
    'are in .idata. For a model to extend, fit with prior="horseshoe".'
)


def _variable(wanted: Variable) -> Any:
    raise ValueError(NO_MODEL)


KIND = PriorKind(
    "spike_slab",
    code=-1,  # The compiled densities refuse it.
    variable=_variable,
    keywords=("whole_factors", "hierarchy"),
    normal_mixture=False,
    exact_zeros=True,
)
