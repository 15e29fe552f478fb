"""Wrappers around PyMC's samplers, put in place when the first EL term is built or unpickled.

PyMC lets a term choose neither where chains start nor what is checked afterwards, and does not
tell a step method which model it is chosen for. The wrapped functions are those that PyMC looks
up as it runs, so it does not matter how or when a sampler was imported. For a model without an EL
term, each only passes the call on.
"""

import contextlib
import inspect
import traceback
from collections.abc import Callable
from functools import cache, partial, wraps
from importlib.util import find_spec
from types import ModuleType
from typing import Any
from weakref import WeakSet

import numpy as np
import pymc as pm
from pymc.initial_point import make_initial_point_fn
from pymc.step_methods import CompoundStep
from pymc.step_methods.compound import flatten_steps
from wrapt import register_post_import_hook

from pymc_bel._model.checks.postflight import (
    check_chains,
    check_draws,
    check_first_population,
    thin,
)
from pymc_bel._model.feasible_site import values_behind
from pymc_bel._model.sampling.derived_target import target_of
from pymc_bel._model.sampling.starter import Starter
from pymc_bel._model.sampling.step_base import ELStep
from pymc_bel._model.space import INTERPRETED, Point, terms_in
from pymc_bel._tensor.compat import require_backend
from pymc_bel._utils.errors import require, warn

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
        values = values_behind(model, [term.inputs[0] for term in terms_in(model.potentials)])
        with model:
            target = target_of(model, values, given, gradient=True, compile_kwargs=INTERPRETED)
        self.usual, self.given = usual, target.inward(given)
        self.starter = Starter(model, target, self.given)

    def __call__(self, seed: Any) -> Point:
        target = self.starter.target
        point = self._begin(target.inward(self.usual(seed)), np.random.default_rng(seed))
        return target.outward(point)

    def _begin(self, point: Point, rng: np.random.Generator) -> Point:
        starter = self.starter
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
    if arguments["sampler"] == "nutpie":  # The others pass through `_jax_nuts`.
        check_draws(model, result)
    return result


def _jax_nuts(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    result = call()
    values = {x.name: np.asarray(v) for x, v in zip(model.value_vars, result[0], strict=True)}
    count, length = np.shape(result[0][0])[:2]
    chains = [[{k: v[c, d] for k, v in values.items()} for d in thin(length)] for c in range(count)]
    check_chains(model, chains)
    return result


def _begin_smc(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    call()
    draw = make_initial_point_fn(model=model, default_strategy="prior")
    with contextlib.suppress(NotImplementedError):  # An improper prior cannot be drawn from.
        check_first_population(model, [draw(seed) for seed in range(PARTICLES)], "pm.sample_smc")


def _fit(call: Call, model: pm.Model, arguments: Arguments) -> Any:
    def sample() -> Any:
        return arguments["self"].approx.sample(PARTICLES, random_seed=0, return_inferencedata=False)

    if any(frame.f_code.co_name == "init_nuts" for frame, _ in traceback.walk_stack(None)):
        return call()  # It only starts NUTS, whose draws are checked.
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
    ("pymc.sampling.jax", "_sample_numpyro_nuts", _jax_nuts),
    ("pymc.sampling.jax", "_sample_blackjax_nuts", _jax_nuts),
    ("pymc.smc.kernels", "SMC_KERNEL.__init__", _begin_smc),
    ("pymc.variational.inference", "Inference.fit", _fit),
]


def _dispatch(hook: Any, wrapped: Any, args: Any, kwargs: Any) -> Any:
    call = partial(wrapped, *args, **kwargs)
    try:
        arguments = inspect.signature(wrapped).bind(*args, **kwargs).arguments
    except TypeError:  # PyMC will say what is wrong with the call.
        return call()
    approximation = getattr(arguments.get("self"), "approx", None)
    model = arguments.get("model", getattr(approximation, "model", None))
    model = pm.Model.get_context(error_if_none=False) if model is None else model
    if not any(term.op.term for term in terms_in(getattr(model, "potentials", []))):
        return call()
    return hook(call, model, arguments)


def _warn_moved(name: str) -> None:
    warn(
        f"PyMC {pm.__version__} has no {name}, through which this package starts chains and checks "
        "their draws, so some of that is not done. Upgrade pymc-bel, or install an earlier PyMC."
    )


def _wrap(name: str, hook: Any, module: ModuleType) -> None:
    parent, _, attribute = name.rpartition(".")
    owner = getattr(module, parent, None) if parent else module
    if (wrapped := getattr(owner, attribute, None)) is None:
        return _warn_moved(f"{module.__name__}.{name}")

    @wraps(wrapped)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        return _dispatch(hook, wrapped, args, kwargs)

    if not parent:  # Where pickle is to look it up.
        wrapper.__module__ = module.__name__
    setattr(owner, attribute, wrapper)


@cache
def install() -> None:
    for module, name, hook in HOOKS:
        try:
            found = find_spec(module)
        except ImportError:
            found = None
        if found is None:
            _warn_moved(module)
        register_post_import_hook(partial(_wrap, name, hook), module)
