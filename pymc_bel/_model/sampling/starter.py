"""Where a model's chains start, whichever sampler runs them."""

import numpy as np
import pymc as pm

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._mcmc.published import Shrinkage
from pymc_bel._mcmc.starts import scatter
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._model.feasible_site import find_site
from pymc_bel._model.sampling.shrinkage import PriorReader
from pymc_bel._model.sampling.target import Target
from pymc_bel._model.space import Point, terms_in

NO_START = (
    f"{NO_FEASIBLE_POINT} If you know a feasible point, give it as initvals, or as initial_point "
    "to a step method that you create. After pm.set_data, create the step method anew."
)


def with_prior(tuner: Tuner, prior: Shrinkage) -> Tuner:
    """Return a copy that approximates the posterior, but for ``prior``'s normal factors."""
    tuner = Tuner(tuner.precision, tuner.centre, tuner.pull, tuner.smooth)
    tuner.absorb(prior.rates, prior.location, prior.precision)
    return tuner


class Starter:
    """Solves the moment conditions once, and then gives each chain a start about a solution.

    Its points are in the target's own coordinates; see `Target.inward`.
    """

    def __init__(self, model: pm.Model, target: Target, point: Point) -> None:
        self.target, self.priors = target, PriorReader(model, target.space, target.latent)
        self.default = target.space.ravel(target.inward(model.initial_point(random_seed=0)))
        self.modes = target.modes(model, point)
        # Values for other steps' variables, if ours cannot be feasible where those start.
        self.companions: Point = {}
        if not self.modes and target.space.others:
            site = find_site(model, [term.inputs for term in terms_in(model.potentials)], point)
            if site is not None:
                moved = (value.name for value in target.space.others)
                self.companions = {
                    k: site.point[k] for k in moved if (site.point[k] != point[k]).any()
                }
                self.modes = target.modes(model, site.point)
        if not self.modes:
            raise pm.exceptions.SamplingError(NO_START)

    def has_density(self, point: Point) -> bool:
        self.target.hold(point)
        return bool(np.isfinite(self.target.log_density(self.target.space.ravel(point))))

    def is_chosen(self, point: Point) -> bool:
        """Tell whether this is a start of the user's own, and a feasible one."""
        moved = not np.array_equal(self.target.space.ravel(point), self.default)
        return moved and self.has_density(point)

    @np.errstate(all="ignore")
    def begin(self, point: Point, rng: np.random.Generator, *, keep: bool) -> tuple[Point, Tuner]:
        """Return a start, which is ``point`` if told to ``keep`` it, and the approximation."""
        if self.companions and not self.has_density(point):
            point = point | self.companions
        target, prior, usable = self.target, self.priors.at(point), self.has_density(point)
        mode = self.modes[rng.integers(len(self.modes))]
        tuner, start = self._likelihood_tuner(mode, prior), None
        if not keep and target.space.size:
            pulled, factor = with_prior(tuner, prior).reference(prior.precision, prior.location)
            centre = max(mode.mean, pulled, key=target.log_density)
            start = scatter(target.log_density, centre, factor, rng)
        if start is None and not usable:
            raise pm.exceptions.SamplingError(NO_START)
        return point if start is None else point | target.space.unravel(start), tuner

    def _likelihood_tuner(self, mode: Approximation, prior: Shrinkage) -> Tuner:
        precision = mode.precision
        if not mode.identified:  # Where no normal prior fills the gap, guess a unit scale.
            curvature = np.diag(precision)
            floor = np.where(curvature > 0, np.minimum(curvature / 10, 1.0), 1.0)
            precision = precision + np.diag(floor * (prior.precision == 0))
        smooth = mode.smooth and self.target.has_gradient
        return Tuner(precision, mode.mean, np.zeros(mode.mean.size), smooth)
