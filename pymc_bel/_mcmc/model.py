"""A built-in model as a chain sees it, and the EM that settles its gamma."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from pymc_bel._equations.approximation import Approximation
from pymc_bel._equations.equations import Equations
from pymc_bel._mcmc.chain import Chain
from pymc_bel._mcmc.density import ChainTarget
from pymc_bel._mcmc.em import Objective, maximise, monte_carlo_em
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.table import log_prior, mean_log_prior
from pymc_bel._solver.adjusted import adjustment
from pymc_bel._solver.likelihoods import Likelihood, solver_address
from pymc_bel._utils.arrays import Array

EM_BATCH = 25


@dataclass(frozen=True, eq=False)
class Model:
    """All that a chain needs, in a form that can be sent to another process."""

    equations: Equations
    approximation: Approximation
    prior: Prior
    likelihood: Likelihood
    power: float

    def posterior(self, gamma: float) -> ChainTarget:
        tilted, data = self.likelihood == "tilted", self.equations.sampled
        return ChainTarget(
            data=data,
            solver=solver_address(tilted),
            tilted=tilted,
            adjustment=float(adjustment(self.equations.size)) * (self.likelihood == "adjusted"),
            power=float(self.power),
            penalty=self.prior.penalty(),
            conditional=False,
            gamma=np.array([float(gamma)]),
            scales=np.abs(self.approximation.mean) + self.approximation.standard_errors,
            extra=np.zeros(self.approximation.mean.size),
            multiplier=np.zeros(len(data.instruments)),
        )

    def chain(self, gamma: float, rng: Generator) -> Chain:
        target, centre = self.posterior(gamma), self.approximation.mean
        zeros, smooth = np.zeros(centre.size), target.data.smooth

        def slope(distances: Array) -> Array:
            gradient = zeros.copy()
            log_prior(target.penalty, float(gamma), target.scales, distances, gradient)
            return -gradient

        tuner = Tuner(self.power * self.approximation.precision, centre, zeros, smooth)
        # Given its mixing variances a prior has no kinks, and paths can take long steps. Moves
        # without gradients gain nothing by that.
        kind = self.prior.record
        if kind.local_scales or (kind.normal_mixture and smooth):
            target = target._replace(conditional=True)
        else:
            tuner.absorb(slope, zeros, zeros)
        return Chain(target, tuner, centre, rng, local_scales=kind.local_scales)

    @property
    def largest_gamma(self) -> float:
        """Where EM stops. With no signal its gamma grows without end, and intervals vanish."""
        # Collinear columns have large marginal errors however strong their joint signal is.
        normal = self.approximation
        errors = normal.scales if self.equations.blended else normal.standard_errors
        errors = errors * np.asarray(self.prior.factors)
        ratio = self.prior.record.narrowest
        return ratio / float(np.median(errors[self.prior.penalized])) / (self.prior.strength or 1.0)

    def first_gamma(self, rng: Generator) -> float:
        """Return the gamma that best suits draws about the unpenalised estimate."""
        mean, errors = self.approximation.mean, self.approximation.standard_errors
        draws = mean + errors * rng.uniform(-1.7, 1.7, (EM_BATCH, mean.size))
        objective = partial(_mean_log_prior, self.prior.penalty(), np.abs(draws), draws)
        return maximise(objective, 1e-10 * self.largest_gamma, self.largest_gamma)

    def em(self, rng: Generator, gamma: float) -> Array:
        """Settle gamma on a chain of its own, before any draw is kept.

        EM would take signal for noise under a likelihood that was widened for the sake of its
        intervals. So it runs without that caution, and its prior then widens as much.
        """
        widening = self.equations.caution**0.5
        chain = replace(self, power=self.power * widening**2).chain(gamma, rng)
        chain.run(2 * EM_BATCH, tune=True)

        def expectation(gamma: float, draws: int) -> Objective:
            chain.set_gamma(gamma)
            trace = chain.run(draws, tune=True)
            return partial(_mean_log_prior, chain.target.penalty, trace.scales, trace.positions)

        limit = self.largest_gamma * widening
        return monte_carlo_em(expectation, gamma, EM_BATCH, limit)[0] / widening


def _mean_log_prior(penalty: tuple, scales: Array, thetas: Array, gamma: float) -> float:
    return mean_log_prior(penalty, gamma, scales, thetas)  # type: ignore[arg-type]
