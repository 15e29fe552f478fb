"""Whether two blocks restrict one and the same moment function of the same data.

If they do, there are as a rule parameter values at which their moments agree row by row: where the
extra parameters, and the coefficients that only one of them has, are zero. Other instruments,
responses or groups leave no such values. Agreement is up to a shift and a linear map of the
columns, so that their order and units do not matter.
"""

import numpy as np
from pytensor.graph.traversal import graph_inputs
from scipy.optimize import least_squares

from pymc_bel._comparison.blocks import Block
from pymc_bel._likelihood.approximation import whitener_of
from pymc_bel._solver.rows import Rows
from pymc_bel._tensor.inputs import known_value
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import sum_by

TOLERANCE = 1e-5  # As a share of the moments' spread; single precision passes.
BUCKETS = 400  # Rows are added up into about so many, which keeps the search small.


def _centred(rows: Rows) -> Array:
    G, size = rows.columns.T, BUCKETS + 4 * len(rows.columns)
    G = G - G[0]  # This leaves a constant column at exactly zero.
    G = G - G.mean(axis=0)
    if len(G) <= size:
        return G
    return sum_by(np.random.default_rng(0).integers(size, size=len(G)), G)


def _whitener(G: Array) -> Array:
    return whitener_of(G.T @ G).T


def _rest(left: Array, right: Array) -> Array:
    """Return what the columns of ``right`` cannot make of those of ``left``."""
    basis = right @ _whitener(right)
    return left - basis @ np.linalg.lstsq(basis, left)[0]


def rank_of(rows: Rows) -> int:
    return _whitener(_centred(rows)).shape[1]


@np.errstate(all="ignore")
def _meet_from(a: Block, b: Block, start: Array) -> bool:
    # Units that are fixed keep the search from drowning the data in a huge coefficient.
    units = [_whitener(_centred(rows)) for rows in a.rows]
    scales = np.append(a.estimate.scales, b.estimate.scales) * np.sqrt(a.rows[0].counts.sum())

    def matrices(move: Array) -> list[tuple[Array, Array]]:
        one, other = np.split(start + scales * move, [a.estimate.mean.size])
        terms = zip(a.moments(one), b.moments(other), units, strict=True)
        return [(_centred(left) @ W, _centred(right)) for left, right, W in terms]

    def gap(move: Array) -> Array:
        return np.concatenate(
            [
                _rest(left, right).ravel()
                if np.isfinite(np.square(left).sum() + np.square(right).sum())
                else np.full(left.size, 1e6)
                for left, right in matrices(move)
            ]
        )

    move = np.zeros(start.size)
    if not np.linalg.norm(gap(move)) < 1e6:
        return False
    if move.size and np.linalg.norm(gap(move)) > TOLERANCE / 100:
        move = least_squares(gap, move, gtol=1e-14, ftol=1e-4, max_nfev=60).x
    # Smooth moments that agree only because one of them is fading away do not count.
    least = min(np.linalg.norm(left, -2) for left, _ in matrices(move)) if a.estimate.smooth else 1
    return bool(np.linalg.norm(gap(move)) < TOLERANCE * min(1, 100 * least))


def _data(block: Block) -> Array:
    """Return the columns of data that the moments are made from, with a constant."""
    inputs = graph_inputs(block.model.replace_rvs_by_values([t.inputs[0] for t in block.terms]))
    arrays = [x for x in map(known_value, inputs) if x is not None and x.ndim]
    size = max(max(x.shape) for x in arrays)
    tables = [
        np.moveaxis(x, np.argmax(x.shape), 0).reshape(size, -1) for x in arrays if size in x.shape
    ]
    return np.hstack([np.ones((size, 1)), *tables])


def _share_data(a: Block, b: Block) -> bool:
    """Tell whether one block's data are all among the other's."""
    one, other = _data(a), _data(b)
    return len(one) == len(other) and any(
        np.linalg.norm(_rest(left @ _whitener(left), right)) < TOLERANCE
        for left, right in [(one, other), (other, one)]
    )


def meet(a: Block, b: Block) -> bool:
    start = np.append(a.estimate.mean, b.estimate.mean)
    # Step functions give a search no slope. At zero they agree, but may not show the response.
    return _meet_from(a, b, start) or (_meet_from(a, b, 0 * start) and _share_data(a, b))
