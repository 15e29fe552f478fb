"""The PyTensor Op that solves the dual problem, and its implicit derivatives."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.gradient import DisconnectedType
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable
from wrapt import register_post_import_hook

from pymc_bel._solver.ascent import SOLVED
from pymc_bel._solver.likelihoods import solve_matrix, solver_address
from pymc_bel._solver.plain import MAX_ITER
from pymc_bel._tensor.compat import PortableOp

# What must be done once a process holds a term. It is called for each, and must not mind that.
ON_FIRST_TERM: list[Callable[[], None]] = []


def _solve_scaled(matrix: TensorVariable, vector: TensorVariable) -> TensorVariable:
    """Solve with a semi-definite matrix whatever its units; a tiny ridge absorbs redundancy."""
    diagonal = pt.diagonal(matrix)
    scale = pt.sqrt(pt.switch(diagonal > 0, diagonal, 1.0))
    scaled = matrix / scale / scale[:, None] + 1e-14 * pt.eye(scale.shape[0], dtype="float64")
    return pt.linalg.solve(scaled, vector / scale, b_ndim=1) / scale


class SolveDual(PortableOp):
    """From moments G and row counts c: the log ratio, multiplier, ratios r = n w, and status.

    Every solve starts afresh, so results do not depend on the order of calls. ``power`` and
    ``claims`` change no output. They travel with the graph, through copies of a model, to tell
    the step method how the term is tempered and whether to volunteer for its variables. It runs
    a copy that is not ``exact``, but stops at the tolerance of a chain. ``term`` names the
    likelihood of an `EmpiricalLikelihood`. It is empty for the solves of `log_ratio`, which a model
    may use in any way.
    """

    __props__ = ("tilted", "power", "claims", "exact", "term")
    term: str
    gufunc_signature = "(n,q),(n)->(),(q),(n),()"

    def __init__(
        self,
        tilted: bool = False,
        power: float = 1.0,
        claims: bool = False,
        exact: bool = True,
        term: str = "",
    ) -> None:
        self.tilted, self.power, self.claims, self.exact = tilted, power, claims, exact
        self.__setstate__({"term": term})

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update(state)
        for action in ON_FIRST_TERM if state["term"] else ():
            action()

    def make_node(self, G: Any, counts: Any) -> Apply:
        G, counts = (pt.as_tensor(x).astype("float64") for x in (G, counts))
        if (G.ndim, counts.ndim) != (2, 1):
            raise TypeError("SolveDual takes a matrix and a vector.")
        n, q = G.type.shape
        outputs = [pt.tensor(dtype="float64", shape=shape) for shape in ((), (q,), (n,))]
        return Apply(self, [G, counts], [*outputs, pt.lscalar()])

    def perform(self, node: Apply, inputs: Any, outputs: Any) -> None:
        status, log_ratio, outputs[1][0], outputs[2][0] = solve_matrix(
            solver_address(self.tilted), inputs[0], inputs[1], self.exact, MAX_ITER
        )
        outputs[0][0], outputs[3][0] = np.array(log_ratio), np.array(status, dtype="int64")

    def output_shapes(self, shapes: Any) -> list[tuple]:
        n, q = shapes[0]
        return [(), (q,), (n,), ()]

    def connection_pattern(self, node: Apply) -> list[list[bool]]:
        return [[True, True, True, False], [False] * 4]

    def pullback(self, inputs: Any, outputs: Any, cotangents: Any) -> list[Any]:
        """Differentiate through sum(c r g) = 0, where r is a function of t = G multiplier.

        Plain EL's value is stationary in the multiplier, so its gradient needs no linear solve.
        The result is built from this Op's own outputs: it costs no second solve of the dual, and
        can be differentiated again.
        """
        (G, counts), (_, multiplier, ratios, status) = inputs, outputs
        of_value, of_multiplier, of_ratios = (
            None if isinstance(c.type, DisconnectedType) else c for c in cotangents[:3]
        )
        mass = counts * ratios
        direct, through = [], []  # Cotangents of t: with the multiplier held, and not.
        if of_value is not None and self.tilted:
            through.append(of_value * (counts - mass))
        elif of_value is not None:
            direct.append(-of_value * mass)
        if of_ratios is not None and self.tilted:
            through.append(of_ratios * ratios - mass * (of_ratios @ ratios) / counts.sum())
        elif of_ratios is not None:
            through.append(-of_ratios * ratios**2)
        if not through and of_multiplier is None:
            return [direct[0][:, None] * multiplier, DisconnectedType()()]

        G = pt.switch(pt.eq(status, SOLVED), G, 0.0)
        sign, curvature = (1.0, mass) if self.tilted else (-1.0, mass * ratios)
        pull = sum([t @ G for t in through], 0.0 if of_multiplier is None else of_multiplier)
        lean = _solve_scaled(G.T @ (curvature[:, None] * G), pull)
        of_t = sum(direct + through, -curvature * (G @ lean))
        return [of_t[:, None] * multiplier - sign * mass[:, None] * lean, DisconnectedType()()]


# A back end is slow to import, so ours are registered once PyTensor has imported its own.
register_post_import_hook("pymc_bel._tensor.numba_backend:register", "pytensor.link.numba.dispatch")
register_post_import_hook("pymc_bel._tensor.jax_backend:register", "pytensor.link.jax.dispatch")
