"""The Op under PyTensor's Numba back end."""

import warnings
from collections.abc import Callable
from types import ModuleType
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core.cgutils import get_or_insert_function
from numba.extending import intrinsic

from pymc_bel._numba.jit import fingerprint
from pymc_bel._solver.likelihoods import solve_matrix, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._tensor.function_op import FunctionRows
from pymc_bel._tensor.op import SolveDual


@intrinsic
def _address_of(typing_context: Any, symbol: Any) -> Any:
    """Look a symbol up when the code is loaded. Unlike an address, a name can be cached."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        prototype = ir.FunctionType(ir.VoidType(), [])
        function = get_or_insert_function(builder.module, prototype, symbol.literal_value)
        return builder.ptrtoint(function, context.get_value_type(types.intp))

    return (types.intp(symbol), generate) if isinstance(symbol, types.StringLiteral) else None


def register(dispatch: ModuleType) -> None:
    version = fingerprint(solve_matrix.__module__)

    @dispatch.basic.register_funcify_and_cache_key(SolveDual)
    def funcify(op: SolveDual, node: Any, **kwargs: Any) -> tuple[Callable[..., Any], str]:
        symbol = f"pymc_bel_{'tilted' if op.tilted else 'plain'}_{version}"
        binding.add_symbol(symbol, solver_address(op.tilted))
        exact = op.exact

        @dispatch.basic.numba_njit
        def solve_dual(G: Any, counts: Any) -> Any:
            status, value, multiplier, ratios = solve_matrix(
                _address_of(symbol), G, counts, exact, MAX_ITER
            )
            log_ratio, verdict = np.empty(()), np.empty((), np.int64)  # `array` compiles slowly.
            log_ratio[()], verdict[()] = value, status
            return log_ratio, multiplier, ratios, verdict

        return solve_dual, f"{symbol}_{exact}"

    @dispatch.basic.numba_funcify.register(FunctionRows)
    def call_python(op: FunctionRows, node: Any, **kwargs: Any) -> Callable[..., Any]:
        with warnings.catch_warnings():  # PyTensor would remark that this is not compiled.
            warnings.simplefilter("ignore")
            return dispatch.basic.generate_fallback_impl(op, node, **kwargs)
