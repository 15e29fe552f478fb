"""The log empirical likelihood ratio as a PyTensor expression."""

from typing import Any

import numpy as np
import pytensor.tensor as pt
from pytensor.graph.basic import Constant
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.blockwise import Blockwise

from pymc_bel._solver.adjusted import adjustment
from pymc_bel._solver.likelihoods import LikelihoodName, check_likelihood
from pymc_bel._tensor import rewrites  # noqa: F401  (It registers itself.)
from pymc_bel._tensor.inputs import as_input, known_value, shape_of
from pymc_bel._tensor.op import SolveDual
from pymc_bel._utils.arguments import as_counts


def as_moments(G: Any, name: str) -> TensorVariable:
    """Return a matrix, or a stack of them; a vector is one constraint."""
    G = as_input(G, name)
    if G.ndim == 0:
        raise ValueError(
            f"{name} is a scalar. Give one row for each observation; do not sum or average them."
        )
    return G[:, None] if G.ndim == 1 else G


def as_weights(weights: Any, G: TensorVariable) -> TensorVariable:
    """Return checked frequency weights for the rows of ``G``."""
    counts = as_input(weights, "weights")
    if (known := known_value(counts)) is not None:
        as_counts(known, shape_of(G)[-2] or len(known))
    return counts


def checked(value: TensorVariable, condition: Any, message: str) -> TensorVariable:
    """Return ``value``, but raise when it is computed if `pm.set_data` has broken a condition."""
    return CheckAndRaise(ValueError, message)(value, condition)


def with_rows_of(G: TensorVariable, vector: TensorVariable, name: str) -> TensorVariable:
    """Return ``G``, held to as many rows as ``vector`` has values."""
    if G.type.shape[-2] is not None and G.type.shape[-2] == vector.type.shape[0]:
        return G
    message = (
        f"The moments and {name} differ in their number of rows. To change the rows with "
        f"pm.set_data, hold {name} in pm.Data too, and set them along with the other data."
    )
    return checked(G, pt.eq(G.shape[-2], vector.shape[0]), message)


def counted_rows(
    G: TensorVariable, weights: Any, likelihood: LikelihoodName
) -> tuple[TensorVariable, TensorVariable]:
    """Return what the Op takes: the rows that occur, with any adjustment, and their counts."""
    check_likelihood(likelihood)
    G = G.astype("float64")
    if weights is None:
        counts = pt.ones((G.shape[-2],), dtype="float64")
    else:
        counts = as_weights(weights, G)
        G = with_rows_of(G, counts, "weights")
        fixed = isinstance(counts, Constant)
        if not (fixed and counts.data.all()):
            occurs = np.flatnonzero(counts.data) if fixed else pt.flatnonzero(counts)
            G, counts = G[..., occurs, :], counts[occurs]
    counts = counts.astype("float64")
    return with_adjustment(G, counts) if likelihood == "adjusted" else (G, counts)


def with_adjustment(
    G: TensorVariable, counts: TensorVariable
) -> tuple[TensorVariable, TensorVariable]:
    """Append the row of adjusted EL."""
    extra = adjustment(counts.sum(), pt) * (counts[:, None] * G).sum(axis=-2, keepdims=True)
    return pt.concatenate([G, extra], axis=-2), pt.concatenate([counts, np.ones(1)])


def log_ratio(G: Any, *, weights: Any = None, likelihood: LikelihoodName = "el") -> TensorVariable:
    """Build the log empirical likelihood ratio as a differentiable expression.

    It equals ``solve(G).log_ratio``. Value and gradient share one solve, and higher derivatives
    exist. Where the ratio is minus infinity, the gradient is zero.

    Parameters
    ----------
    G : tensor_like of shape (..., n, q) or (n,)
        The moments. Leading dimensions are a batch of separate problems.
    weights : tensor_like of shape (n,), optional
        Frequency weights: how often each row occurs.
    likelihood : {"el", "tilted", "adjusted"}
        Plain, exponentially tilted or adjusted empirical likelihood.

    Returns
    -------
    TensorVariable of shape (...)
        Computed in double precision, and returned as float32 if ``G`` is.

    Examples
    --------
    >>> import numpy as np, pytensor, pytensor.tensor as pt
    >>> import pymc_bel as bel
    >>> mu = pt.dscalar("mu")
    >>> value = bel.log_ratio(np.array([-1.0, 3.0]) - mu)
    >>> pytensor.grad(value, mu).eval({mu: 0.0}).round(4).item()
    0.6667
    """
    G = as_moments(G, "G")
    op = SolveDual(likelihood == "tilted")
    value = (op if G.ndim == 2 else Blockwise(op))(*counted_rows(G, weights, likelihood))[0]
    return value.astype("float32") if G.dtype == "float32" else value
