"""What is known of a posterior without its rows: enough to set up a chain, and to run EM on one."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np
from numpy.random import Generator

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._mcmc.chain import Chain
from pymc_bel._mcmc.density import ChainTarget
from pymc_bel._mcmc.em import Objective, maximise, monte_carlo_em
from pymc_bel._mcmc.gibbs import GibbsChain, GibbsTuner
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._moments.kernel import NO_DATA
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.table import log_prior, mean_log_prior
from pymc_bel._utils.arrays import Array

EM_BATCH = 25


@dataclass(frozen=True, eq=False)
class Outline:
    approximation: Approximation
    prior: Prior
    power: float
    caution: float | None = None  # That of the `Likelihood`.

    def surrogate(self, gamma: float) -> ChainTarget:
        """Return the posterior that has the normal approximation for its likelihood."""
        normal = self.approximation
        return ChainTarget(
            data=NO_DATA,
            callback=(0, 0),
            normal=np.vstack([normal.precision, normal.mean]).copy(),
            solver=0,
            tilted=False,
            adjustment=0.0,
            power=float(self.power),
            penalty=self.prior.penalty(),
            conditional=False,
            gamma=np.array([float(gamma)]),
            scales=np.abs(normal.mean) + normal.standard_errors,
            extra=np.zeros(normal.mean.size),
            multiplier=np.zeros(0),
        )

    def chain(self, target: ChainTarget, rng: Generator) -> Chain:
        centre = self.approximation.mean
        zeros, smooth = np.zeros(centre.size), target.data.smooth

        def slope(distances: Array) -> Array:
            gradient = zeros.copy()
            log_prior(target.penalty, target.gamma[0], target.scales, distances, gradient)
            return -gradient

        kind, precision = self.prior.record, self.power * self.approximation.precision
        if target.normal.size and kind.normal_mixture:
            lines = GibbsTuner(np.ascontiguousarray(precision), centre, zeros, smooth)
            target = target._replace(conditional=True)
            return GibbsChain(target, lines, centre, rng, local_scales=kind.local_scales)
        tuner = Tuner(precision, centre, zeros, smooth)
        # Given its mixing variances a prior has no kinks, and paths can take long steps. Moves
        # without gradients gain nothing by that.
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
        errors = normal.standard_errors if self.caution is None else normal.scales
        errors = errors * np.asarray(self.prior.factors)
        ratio = self.prior.record.narrowest
        return ratio / float(np.median(errors[self.prior.penalized])) / (self.prior.strength or 1.0)

    def first_gamma(self, rng: Generator) -> float:
        """Return the gamma that best suits draws about the unpenalised estimate."""
        mean, errors = self.approximation.mean, self.approximation.standard_errors
        draws = mean + errors * rng.uniform(-1.7, 1.7, (EM_BATCH, mean.size))
        objective = partial(_mean_log_prior, self.prior.penalty(), np.abs(draws), draws)
        return maximise(objective, 1e-10 * self.largest_gamma, self.largest_gamma)

    def em(self, target: ChainTarget, rng: Generator) -> Array:
        """Settle gamma on a chain of its own, before any draw is kept.

        EM would take signal for noise under a likelihood that was widened for the sake of its
        intervals. So it runs without that caution, and its prior then widens as much.
        """
        first, widening = float(target.gamma[0]), (self.caution or 1.0) ** 0.5
        power = float(self.power * widening**2)
        chain = replace(self, power=power).chain(target._replace(power=power), rng)
        chain.run(2 * EM_BATCH, tune=True)
        restraint, count = self.prior.record.restraint, int(self.prior.penalized.sum())

        def expectation(gamma: float, draws: int) -> Objective:
            chain.set_gamma(gamma)
            trace = chain.run(draws, tune=True)
            fit = partial(_mean_log_prior, chain.target.penalty, trace.scales, trace.positions)
            return lambda trial: fit(trial) + restraint(trial / widening, count)

        limit = self.largest_gamma * widening
        return monte_carlo_em(expectation, first, EM_BATCH, limit)[0] / widening


def _mean_log_prior(penalty: tuple, scales: Array, thetas: Array, gamma: float) -> float:
    return mean_log_prior(penalty, gamma, scales, thetas)  # type: ignore[arg-type]
