"""Monte Carlo EM for a hyperparameter of a model block."""

from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pymc.pytensorf import compile as compile_function
from pymc.sampling.mcmc import assign_step_methods, instantiate_steppers
from pymc.step_methods import CompoundStep
from pytensor.compile import SharedVariable
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors

from pymc_bel._mcmc.em import Objective, monte_carlo_em
from pymc_bel._model.scad import is_unbounded_scad
from pymc_bel._model.space import terms_in
from pymc_bel._tensor.compat import begin_chain
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

BATCH = 100  # Draws in a round.


def _log_prior(model: pm.Model, gamma: SharedVariable) -> Any:
    """Compile the part of the log density that ``gamma`` enters, as a function of it."""
    parts = [part for part in model.logp(sum=False) if gamma in ancestors([part])]
    if not parts or terms_in(parts):
        raise ValueError(
            f"{gamma.name!r} must be a parameter of a prior, such as pm.Laplace('beta', 0, "
            "1 / gamma), and must not enter the moments."
        )
    if any(is_unbounded_scad(rv) and gamma in ancestors([rv]) for rv in model.free_RVs):
        raise ValueError("EM needs SCAD's proper form. Pass bound=, beyond any plausible value.")
    trial = gamma.type()
    total = graph_replace(pt.sum([part.sum() for part in parts]), {gamma: trial})
    function = compile_function([trial, *model.value_vars], total, on_unused_input="ignore")
    function.trust_input = True
    return function


def em(gamma: Any, *, random_seed: Any = None, model: pm.Model | None = None) -> Array:
    """Choose a prior's scale by Monte Carlo EM, and set it in the model.

    This is empirical Bayes: the value found maximises the marginal likelihood. Call `pymc.sample`
    afterwards, so that every chain uses that one value.

    Parameters
    ----------
    gamma : pm.Data or str
        A positive scalar that the priors depend on. Its present value is the start.
    random_seed : int or Generator, optional
        Seeds the draws.
    model : pm.Model, optional
        By default the current one.

    Returns
    -------
    ndarray
        The value after each round; the last is the estimate.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> data = bel.datasets.load_prostate()
    >>> data = (data - data.mean()) / data.std()
    >>> with pm.Model():
    ...     gamma = pm.Data("gamma", 1.0)
    ...     beta = pm.Laplace("beta", 0, 1 / gamma, shape=8)
    ...     moments = bel.moments.linear(data.drop(columns="lpsa"), data.lpsa, beta)
    ...     el = bel.EmpiricalLikelihood("el", moments)
    ...     trace = bel.em(gamma, random_seed=1)
    >>> round(trace[-1])
    6
    """
    model = pm.modelcontext(model)
    gamma = model[gamma] if isinstance(gamma, str) else gamma
    scalar = isinstance(gamma, SharedVariable) and gamma.ndim == 0 and "float" in gamma.dtype
    if not (scalar and gamma.get_value() > 0):
        raise TypeError("gamma must be a positive float held in pm.Data, as in pm.Data('g', 1.0).")
    with model:
        log_prior = _log_prior(model, gamma)
        steps = instantiate_steppers(model, *assign_step_methods(model))
    step = CompoundStep(steps) if isinstance(steps, list) else steps
    begin_chain(step, np.random.default_rng(random_seed))
    point, start = model.initial_point(random_seed=0), gamma.get_value()

    def expectation(value: float, draws: int) -> Objective:
        nonlocal point
        gamma.set_value(np.asarray(value, dtype=gamma.dtype))
        sample = []
        for _ in range(draws):
            point = step.step(point)[0]
            sample.append([np.array(point[v.name], dtype=v.dtype) for v in model.value_vars])
        return lambda g: sum(float(log_prior(np.array(g, gamma.dtype), *x)) for x in sample)

    try:
        expectation(start, 2 * BATCH)
        trace, settled = monte_carlo_em(expectation, float(start), BATCH, 1e8 * start)
    except BaseException:
        gamma.set_value(start)
        raise
    gamma.set_value(np.asarray(trace[-1], dtype=gamma.dtype))
    if not settled:
        warn(
            f"EM had not settled at {gamma.name} = {trace[-1]:.3g}. The data may say little about "
            "it, as when there is no signal. Look at the trace; call em again or use a hyperprior."
        )
    return trace
