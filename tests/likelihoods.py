"""Short ways to build a likelihood from arrays, and to sample it."""

from dataclasses import replace

from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc import sampling
from pymc_bel._mcmc.model import Model
from pymc_bel._moments.regression import Regression
from pymc_bel._units.units import Units
from pymc_bel._utils.parallel import Local


def regression(*arrays, groups=None, weights=None, **keywords):
    units = Units(() if groups is None else (groups,), weights)
    return Regression(*arrays, units=units, **keywords)


def likelihood_of(*arrays, blended=False, shrinking=None, partialled=False, **keywords):
    name = "blended" if blended else "el"
    moments = regression(*arrays, **keywords)
    return Likelihood.of(moments, name, shrinking=shrinking, partialled=partialled)


def model_of(stated, prior, name=None, power=1.0):
    return Model.of(replace(stated, name=name or stated.name, power=power), prior)


def sample(stated, prior, likelihood=None, power=1.0, progress=None, **settings):
    if likelihood or power != 1:
        stated = replace(stated, name=likelihood or stated.name, power=power)
    return sampling.sample(stated, prior, sampling.Settings(**settings, progress=Local(progress)))
