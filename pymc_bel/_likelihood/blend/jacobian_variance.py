"""The blend of moments about which nothing is known but their values and their slopes."""

import numpy as np

from pymc_bel._likelihood.blend.shares import widening
from pymc_bel._solver.blended import trust_of
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import leverages, over, triangle


def blend_any(G: Array, slopes: Array, counts: Array) -> tuple[Array, Array]:
    """Return the trust in each row, and the root of the normal part.

    ``G`` holds independent moments at the estimate, and ``slopes[k]`` their change along the k-th
    of some directions. For a regression, the two parts of a row's variance are its own residual
    restored for its leverage h, and h times the pooled variance, much as in `scatter`.
    """
    R = triangle(G, counts)
    # What turns the summed moments into a move of the estimate; then a root of its covariance.
    spread = np.linalg.pinv(over(np.einsum("i,kiq->kq", counts, slopes), R).T)
    h = np.einsum("kiq,kq->i", slopes, spread @ over(np.eye(len(R)), R).T).clip(min=0.0)
    if h.max() > 0.99:
        raise ValueError(
            f"Row or group {h.argmax()} (counting from 0) alone decides a parameter, and moments "
            "of your own offer no variance to pool for it. Build them with bel.moments."
        )
    own = G * np.sqrt((1 + h / 2) / (1 - h))[:, None]
    vectors = np.vstack(
        [own, *np.einsum("kiq,kj->jiq", slopes, triangle(spread.T, np.ones(len(R))).T)]
    )
    repeats = np.resize(counts, len(vectors))
    shares = leverages(vectors, triangle(vectors, repeats)).reshape(-1, len(G)).sum(axis=0)
    trust = trust_of(np.maximum(shares, h))
    root = triangle(vectors, repeats * np.resize(1 - trust, len(vectors)))
    return trust, widening(counts.sum() - len(slopes)) * root
