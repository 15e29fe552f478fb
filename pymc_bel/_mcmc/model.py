"""A prior times a likelihood, as a chain sees it."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.search.hull import log_ratio_of
from pymc_bel._mcmc.callee import Callee
from pymc_bel._mcmc.density import ChainTarget
from pymc_bel._mcmc.outline import Outline
from pymc_bel._moments.compiled import Compiled
from pymc_bel._moments.kernel import NO_DATA
from pymc_bel._moments.summed import Summed
from pymc_bel._numba import calls
from pymc_bel._priors.prior import Prior
from pymc_bel._solver.likelihoods import solver_address
from pymc_bel._utils.arrays import Array

# A wider "flat" prior lets the far plateau of instruments drag the mean. One that is this many
# times narrower than usual shrinks by a twelfth of a standard error at most.
NARROWER = 3.0
# This many standard errors out, a likelihood with light tails exceeds the normal one by no larger a
# factor than Student's t with 12 degrees of freedom does.
FAR, HEAVIEST = 4.0, 2.5


def settled(prior: Prior, likelihood: Likelihood) -> Prior:
    """Fill in a prior's constants, and make it proper if the likelihood calls for that."""
    if prior.factors is not None:
        return prior
    prior = prior.settled(likelihood.feasible_normal, proper=likelihood.levels_off)
    if likelihood.partialled and prior.free_scale is not None:
        return replace(prior, free_scale=prior.free_scale / NARROWER)
    return prior


@dataclass(frozen=True, eq=False)
class Model:
    """All that a chain needs, in a form that can be sent to another process."""

    likelihood: Likelihood
    outline: Outline

    @classmethod
    def of(cls, likelihood: Likelihood, prior: Prior) -> "Model":
        """The prior is settled."""
        normal = likelihood.feasible_normal
        return cls(likelihood, Outline(normal, prior, likelihood.power, likelihood.caution))

    @property
    def far_points(self) -> Array:
        """The estimate, and points `FAR` standard errors to either side in each parameter."""
        normal = self.outline.approximation
        errors = normal.standard_errors
        profiles = np.linalg.inv(normal.precision * np.outer(errors, errors)) * errors
        return normal.mean + FAR * np.vstack([0 * errors, profiles, -profiles])

    @property
    def heavy_tailed(self) -> bool:
        """Whether the likelihood begins to level off within the posterior's reach."""
        if not self.likelihood.levels_off:
            return False
        peak, *far = (log_ratio_of(self.likelihood.rows(theta)[0]) for theta in self.far_points)
        return bool(np.any(np.array(far) > peak - FAR**2 / 2 + HEAVIEST))

    @cached_property
    def _callee(self) -> Callee:
        assert isinstance(self.likelihood.kernel, Summed)
        return Callee(self.likelihood.kernel)

    def posterior(self, gamma: float) -> ChainTarget:
        """The target lives no longer than this model."""
        likelihood, kernel = self.likelihood, self.likelihood.kernel
        constraints, tilted = likelihood.moments.shape.constraints, likelihood.name == "tilted"
        if isinstance(kernel, Compiled):
            data, callback = kernel.data, (0, 0)
        else:
            # Differences would cost more than their gradient gains.
            counts, smooth = self._callee.kernel.counts, not self._callee.kernel.curved
            data = NO_DATA._replace(counts=counts, units=counts.size, smooth=smooth)
            callback = calls.CALLBACK, calls.register(self._callee)
        return self.outline.surrogate(gamma)._replace(
            data=data,
            callback=callback,
            normal=np.zeros((0, 0)),
            solver=solver_address(tilted),
            tilted=tilted,
            adjustment=likelihood.adjustment,
            multiplier=np.zeros(constraints),
        )
