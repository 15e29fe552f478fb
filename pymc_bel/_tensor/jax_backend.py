"""The Op under PyTensor's JAX back end: the compiled solver, and the Op's own derivative."""

from collections.abc import Callable
from functools import cache, partial
from types import ModuleType
from typing import Any

import jax
import jax.numpy as jnp
import numpy as np
import pytensor.tensor as pt
from pytensor.compile.mode import JAX
from pytensor.gradient import DisconnectedType
from pytensor.graph.fg import FunctionGraph

from pymc_bel._solver.likelihoods import solve_matrix, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._tensor.op import SolveDual


def _solve_on_host(tilted: bool, G: Any, counts: Any) -> tuple[np.ndarray, ...]:
    status, *outputs = solve_matrix(
        solver_address(tilted), np.array(G, float), np.array(counts, float), True, MAX_ITER
    )
    return *(np.asarray(x, G.dtype) for x in outputs), np.array(status, np.int32)


def _pullback(dispatch: ModuleType, tilted: bool, output: int) -> Callable[..., Any]:
    """Translate `SolveDual.pullback` for one output, so that an unused one costs nothing."""
    op, inputs = SolveDual(tilted), [pt.dmatrix(), pt.dvector()]
    outputs = [x.type() for x in op(*inputs)]
    cotangents = [x.type() if k == output else DisconnectedType()() for k, x in enumerate(outputs)]
    of_G = op.pullback(inputs, outputs, cotangents)[0]
    graph = FunctionGraph([*inputs, *outputs, cotangents[output]], [of_G])
    JAX.optimizer.rewrite(graph)
    return dispatch.jax_funcify(graph)


@cache
def _solver(dispatch: ModuleType, tilted: bool) -> Callable[..., Any]:
    pullbacks = [_pullback(dispatch, tilted, output) for output in range(3)]

    @jax.custom_jvp
    def solve_dual(G: Any, counts: Any) -> tuple[Any, ...]:
        n, q = G.shape
        types = [jax.ShapeDtypeStruct(shape, G.dtype) for shape in ((), (q,), (n,))]
        types.append(jax.ShapeDtypeStruct((), np.int32))
        on_host = partial(_solve_on_host, tilted)
        *outputs, status = jax.pure_callback(on_host, types, G, counts, vmap_method="sequential")
        return *outputs, status.astype(int)

    @solve_dual.defjvp
    def push_forward(inputs: Any, tangents: Any) -> tuple[Any, ...]:
        """Transpose the pullbacks. JAX derives every other mode and order from this one."""
        outputs = solve_dual(*inputs)
        pushed = [
            jax.vjp(partial(pullback, *inputs, *outputs), jnp.zeros_like(x))[1](tangents[:1])[0]
            for pullback, x in zip(pullbacks, outputs[:3], strict=True)
        ]
        return outputs, (*pushed, np.zeros((), jax.dtypes.float0))

    return solve_dual


def register(dispatch: ModuleType) -> None:
    @dispatch.jax_funcify.register(SolveDual)
    def funcify(op: SolveDual, **kwargs: Any) -> Callable[..., Any]:
        return _solver(dispatch, op.tilted)
