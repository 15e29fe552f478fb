"""Wrappers around PyMC's samplers. For a model without an EL term, each only passes the call on.

PyMC lets a term choose neither where chains start nor what is checked afterwards, and does not
tell a step method which model it is chosen for. The wrapped functions are those that PyMC looks
up as it runs, so it does not matter how or when ``pm.sample`` was imported.
"""

import contextlib
import inspect
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any
from weakref import WeakSet

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods import CompoundStep
from pymc.step_methods.compound import flatten_steps
from wrapt import register_post_import_hook, wrap_function_wrapper

from pymc_bel._model.checks.postflight import check_draws, check_first_population
from pymc_bel._model.feasible_site import space_behind
from pymc_bel._model.sampling.starter import Starter
from pymc_bel._model.sampling.step_base import ELStep
from pymc_bel._model.sampling.target import Target
from pymc_bel._model.space import INTERPRETED, Point, terms_in
from pymc_bel._tensor.compat import require_backend
from pymc_bel._utils.errors import require

EXTRAS = {"nutpie": {"nutpie": "nutpie"}, "numpyro": {"jax": "jax", "numpyro": "jax"}}
PARTICLES = 200  # Drawn from a prior or an approximation, to judge it by.

# Models that were last given one of our steps, which find their own starts.
_self_starting: WeakSet = WeakSet()

# A hook takes the wrapped call, ready to be made, the model and the call's arguments by name.
Call = Callable[[], Any]
Arguments = dict[str, Any]


def _assign_steps(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    with model:  # `NormalApproxMH.competence` reads the claims off its graph.
        given, chosen = call()
    kinds = [*chosen, *map(type, flatten_steps(CompoundStep(given)) if given else [])]
    ours = any(issubclass(kind, ELStep) for kind in kinds)
    (_self_starting.add if ours else _self_starting.discard)(model)
    return given, chosen


class _InitialPoint:
    """Starts chains about the estimate, unless the user chose a feasible point."""

    def __init__(self, usual: Callable[..., Point], model: pm.Model, overrides: Any) -> None:
        given = make_initial_point_fn(model=model, overrides=overrides)(0)
        space = space_behind(model, [term.inputs[0] for term in terms_in(model.potentials)], given)
        with model:
            target = Target(
                model, space.variables, given, gradient=True, compile_kwargs=INTERPRETED
            )
        self.usual, self.given, self.starter = usual, given, Starter(model, target, given)

    def __call__(self, seed: Any) -> Point:
        starter, point, rng = self.starter, self.usual(seed), np.random.default_rng(seed)
        if starter.is_chosen(self.given):
            return point if starter.has_density(point) else self.given
        with contextlib.suppress(pm.exceptions.SamplingError):  # Others' jitter may be to blame.
            return starter.begin(point, rng, keep=False)[0]
        return starter.begin(self.given, rng, keep=False)[0]


def _needs_start(model: pm.Model, arguments: Arguments) -> bool:
    for_chains = "overrides" in arguments and arguments.get("return_transformed", True)
    return for_chains and (model not in _self_starting or bool(arguments.get("jitter_rvs")))


def _start_chain(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    """For nutpie, and for everything under PyMC 5."""
    if not _needs_start(model, arguments):
        return call()
    return _InitialPoint(call(), model, arguments["overrides"])


def _start_chains(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    usual, overrides = call(), arguments.get("overrides")
    if isinstance(usual[0], _InitialPoint) or not _needs_start(model, arguments):
        return usual
    if overrides is None or isinstance(overrides, dict):
        return [_InitialPoint(usual[0], model, overrides)] * len(usual)
    return [_InitialPoint(f, model, own) for f, own in zip(usual, overrides, strict=True)]


def _name_extras(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    require_backend(arguments.get("compile_kwargs"))
    for module, extra in EXTRAS.get(arguments.get("sampler", ""), {}).items():
        require(module, extra)
    return call()


def _check_result(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    check_draws(model, result := call())
    return result


def _external_nuts(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    result = _name_extras(call, model, arguments)
    if arguments["sampler"] == "nutpie":  # The others pass through `sample_jax_nuts`.
        check_draws(model, result)
    return result


def _begin_smc(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    call()
    draw = make_initial_point_fn(model=model, default_strategy="prior")
    with contextlib.suppress(NotImplementedError):  # An improper prior cannot be drawn from.
        check_first_population(model, [draw(seed) for seed in range(PARTICLES)], "pm.sample_smc")


def _end_smc(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    check_draws(model, arguments["trace"])
    return call()


def _fit(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    def sample() -> Any:
        return arguments["self"].approx.sample(PARTICLES, random_seed=0, return_inferencedata=False)

    names = [value.name for value in model.value_vars]
    points = [{name: point[name] for name in names} for point in sample().points()]
    check_first_population(model, points, "pm.fit")
    result = call()
    check_draws(model, sample(), approximate=True)
    return result


HOOKS = [
    ("pymc.initial_point", "make_initial_point_fn", _start_chain),
    ("pymc.sampling.mcmc", "make_initial_point_fns_per_chain", _start_chains),
    ("pymc.sampling.mcmc", "assign_step_methods", _assign_steps),
    ("pymc.sampling.mcmc", "init_nuts", _name_extras),
    ("pymc.sampling.mcmc", "_sample_external_nuts", _external_nuts),
    ("pymc.sampling.mcmc", "_sample_return", _check_result),
    ("pymc.sampling.jax", "sample_jax_nuts", _check_result),
    ("pymc.smc.kernels", "SMC_KERNEL.__init__", _begin_smc),
    ("pymc.smc.sampling", "_save_sample_stats", _end_smc),
    ("pymc.variational.inference", "Inference.fit", _fit),
]


def _dispatch(hook: Any, wrapped: Any, instance: Any, args: Any, kwargs: Any) -> Any:
    call = partial(wrapped, *args, **kwargs)
    try:
        arguments = inspect.signature(wrapped).bind(*args, **kwargs).arguments | {"self": instance}
    except TypeError:  # PyMC will say what is wrong with the call.
        return call()
    model = arguments.get("model", getattr(getattr(instance, "approx", None), "model", None))
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not any(term.op.term for term in terms_in(getattr(model, "potentials", []))):
        return call()
    return hook(call, model, arguments)


def _wrap(name: str, hook: Any, module: ModuleType) -> None:
    if hasattr(module, name.partition(".")[0]):  # A later PyMC may have renamed it.
        wrap_function_wrapper(module, name, partial(_dispatch, hook))


def install() -> None:
    for module, name, hook in HOOKS:
        register_post_import_hook(partial(_wrap, name, hook), module)
