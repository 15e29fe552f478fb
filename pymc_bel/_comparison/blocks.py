"""A model block as a comparison sees it: its moments, its density and its draws."""

import warnings
from typing import Any

import numpy as np
import pymc as pm
import pytensor
from numpy.random import Generator
from pytensor.graph.replace import graph_replace

from pymc_bel._comparison.integration import Integral, bridge_sampling
from pymc_bel._comparison.priors import check_priors
from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.sampling.target import Target
from pymc_bel._model.space import INTERPRETED, MomentFunction, Space, terms_in
from pymc_bel._model.stated import as_stated
from pymc_bel._utils.arrays import Array

# Beyond this, the scatter of derived columns all but vanishes within three standard errors.
MOST_DISTORTION = 0.5
OWN_DRAWS = "Pair each model with its own draws, of all its free variables."


class Block:
    """A checked model, and any draws that came with it."""

    def __init__(self, model: pm.Model, idata: Any = None) -> None:
        check_priors(model)
        given, model = model, as_stated(model, "bel.compare", MOST_DISTORTION)
        self.model, self.idata = model, idata if model is given else None
        self.terms = [terms_in([potential])[0] for potential in model.potentials]
        pairs = [term.inputs for term in self.terms]
        site = find_site(model, pairs, model.initial_point(random_seed=0))
        if site is None:
            raise ValueError(NO_FEASIBLE_POINT)
        self.point, self.estimate = site.point, site.estimate
        space = space_behind(model, [G for G, _ in pairs], self.point)
        function = MomentFunction(space, [model.replace_rvs_by_values(pair) for pair in pairs])
        self.moments = function.at(self.point)
        self.rows = self.moments(self.estimate.mean)

    def integrate(self, draws: int, rng: Generator) -> Integral:
        """Return the marginal likelihood. Outside the hull the density is zero, not the floor."""
        model, idata = self.model, self.idata
        target = Target(
            model, model.value_vars, self.point, gradient=False, compile_kwargs=INTERPRETED
        )
        if not target.space.size:
            return Integral(target.log_density(np.empty(0)), 0.0)
        if idata is None:
            quiet = {"progressbar": False, "compute_convergence_checks": False}
            with warnings.catch_warnings():  # Whether the moments hold is the very question.
                warnings.filterwarnings("ignore", "The data reject the over-identifying")
                idata = pm.sample(draws, chains=4, cores=1, model=model, random_seed=rng, **quiet)
        return bridge_sampling(target.log_density, self._transformed(idata, target.space), rng)

    @np.errstate(all="ignore")
    def _transformed(self, idata: Any, space: Space) -> Array:
        """Return the draws as points of the space in which the density has its Jacobians."""
        model, posterior = self.model, idata.posterior
        if missing := [rv.name for rv in model.free_RVs if rv.name not in posterior]:
            raise ValueError(f"The draws lack {missing}. {OWN_DRAWS}")
        inputs = [rv.type() for rv in model.free_RVs]
        swaps = {rv: rv.type.filter_variable(model.rvs_to_values[rv]) for rv in model.observed_RVs}
        swaps |= dict(zip(model.free_RVs, inputs, strict=True))
        values = []
        for rv, value in zip(model.free_RVs, inputs, strict=True):
            if (transform := model.rvs_to_transforms[rv]) is not None:
                value = graph_replace(
                    transform.forward(value, *rv.owner.inputs), swaps, strict=False
                )
            values.append(value.ravel())
        forward = pytensor.function(inputs, values, allow_input_downcast=True, **INTERPRETED)
        draws = [posterior[rv.name].transpose("chain", "draw", ...).values for rv in model.free_RVs]
        cells = draws[0].shape[:2]
        try:
            points = [np.concatenate(forward(*(x[k] for x in draws))) for k in np.ndindex(cells)]
            found = np.array(points, float).reshape(*cells, space.size)
        except (TypeError, ValueError) as error:
            raise ValueError(f"The draws have other shapes than the model. {OWN_DRAWS}") from error
        if not np.isfinite(found).all():
            raise ValueError(f"Some draws lie outside the priors' support. {OWN_DRAWS}")
        return found
