"""The SCAD prior as a PyMC distribution."""

from types import ModuleType
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pymc.distributions.dist_math import check_parameters
from pymc.distributions.distribution import Continuous
from pymc.distributions.shape_utils import rv_size_is_none
from pymc.logprob.abstract import MeasurableOp
from pytensor.graph.basic import Constant
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable
from pytensor.tensor.basic import Alloc
from pytensor.tensor.elemwise import DimShuffle
from pytensor.tensor.random.op import RandomVariable
from wrapt import when_imported

from pymc_bel._numba.jit import fingerprint
from pymc_bel._priors.scad import NODES, WEIGHTS, scad_draw, scad_mass, scad_penalty
from pymc_bel._tensor.inputs import as_input, known_value

LOWER_LIMITS = {"gamma": 0, "a": 2, "strength": 0, "bound": 0}


class SCADRV(RandomVariable):
    name = "scad"
    signature = "(),(),(),()->()"
    dtype = "floatX"
    _print_name = ("SCAD", "\\operatorname{SCAD}")

    @classmethod
    def rng_fn(cls, rng: np.random.Generator, *arguments: Any) -> np.ndarray:
        *parameters, size = arguments
        if size is not None:
            parameters = [np.broadcast_to(parameter, size) for parameter in parameters]
        return np.vectorize(lambda *p: scad_draw(rng, *p), otypes=[float])(*parameters)


@when_imported("pytensor.link.numba.dispatch")
def _register_numba(dispatch: ModuleType) -> None:
    @dispatch.random.numba_core_rv_funcify.register(SCADRV)
    def funcify(op: SCADRV, node: Any) -> Any:
        draw = dispatch.basic.numba_njit(lambda rng, g, a, s, b: scad_draw(rng, g, a, s, b))
        # Without this key, PyTensor would load what it compiled from an earlier release.
        return draw, int(fingerprint(scad_draw.__module__), 16)


def _is_infinite(bound: TensorVariable) -> bool:
    """Tell whether this is the infinity that `SCAD.dist` puts in place of no bound."""
    while bound.owner is not None and isinstance(bound.owner.op, DimShuffle | Alloc):
        bound = bound.owner.inputs[0]
    return isinstance(bound, Constant) and bool(np.isinf(bound.data).all())


def is_unbounded_scad(rv: TensorVariable) -> bool:
    return isinstance(rv.owner.op, SCADRV) and _is_infinite(rv.owner.inputs[-1])


class SCAD(Continuous):
    r"""The smoothly clipped absolute deviation prior (Fan and Li 2001).

    The density is proportional to :math:`\exp(-\text{strength}\,P(|x|))`. The penalty :math:`P`
    has slope ``gamma`` up to ``gamma``, like a Laplace prior, and flattens out at ``a * gamma``,
    so that large coefficients are not shrunk.

    Parameters
    ----------
    gamma : tensor_like
        Positive. Larger values shrink more.
    a : tensor_like, default 3.7
        Above 2.
    strength : tensor_like, default 1
        Positive. Cheng and Zhao have 1; Tang and Leng have the number of rows.
    bound : tensor_like, optional
        Restricts the support to ``[-bound, bound]``, which makes the prior proper. Random draws,
        a learned ``gamma`` and adjusted EL all need it. Choose it well beyond any plausible value:
        the variable is not transformed, so NUTS diverges where it meets the bound.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> with pm.Model():
    ...     gamma = pm.HalfNormal("gamma", 0.5)
    ...     beta = bel.SCAD("beta", gamma=gamma, strength=40, bound=5, shape=8)
    >>> pm.logp(bel.SCAD.dist(gamma=2.0), 0.5).eval().item()
    -1.0
    """

    rv_op = SCADRV()

    @classmethod
    def dist(
        cls, gamma: Any, a: Any = 3.7, strength: Any = 1.0, bound: Any = None, **kwargs: Any
    ) -> TensorVariable:
        """Create the distribution outside a model."""
        improper = bound is None or (isinstance(bound, float) and bound == np.inf)
        given = (gamma, a, strength, 1.0 if improper else bound)
        parameters = [as_input(x, name) for x, name in zip(given, LOWER_LIMITS, strict=True)]
        for parameter, (name, limit) in zip(parameters, LOWER_LIMITS.items(), strict=True):
            if (known := known_value(parameter)) is not None and (known <= limit).any():
                raise ValueError(f"SCAD's {name} must be above {limit}, not {known.min():g}.")
        if improper:
            if any(x.owner and isinstance(x.owner.op, MeasurableOp) for x in ancestors(parameters)):
                raise ValueError(
                    "SCAD's parameters can be learned only in its proper form, since its "
                    "normaliser depends on them. Pass bound=, well beyond any plausible value."
                )
            parameters[-1] = pt.constant(np.inf, dtype=parameters[-1].dtype)
        return super().dist(parameters, **kwargs)

    def support_point(rv: Any, size: Any, *parameters: Any) -> TensorVariable:
        zeros = pt.zeros_like(pt.add(*parameters))
        return zeros if rv_size_is_none(size) else pt.full(size, zeros)

    def logp(value: Any, gamma: Any, a: Any, strength: Any, bound: Any) -> TensorVariable:
        density = -strength * scad_penalty(pt.abs(value), gamma, a)
        if not _is_infinite(bound):
            parameters = (x[..., None] for x in (gamma, a, strength, bound))
            mass = (scad_mass(pt.as_tensor(NODES), *parameters) * WEIGHTS).sum(axis=-1)
            density -= pt.log(mass).astype(density.dtype)
        return check_parameters(
            pt.switch(pt.abs(value) <= bound, density, -np.inf),
            gamma > 0,
            a > 2,
            strength > 0,
            bound > 0,
            msg="gamma > 0, a > 2, strength > 0, bound > 0",
        )
