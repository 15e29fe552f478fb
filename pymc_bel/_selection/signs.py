"""Keeping coefficients by the probability of their sign (Stephens 2017).

A sign is false if the coefficient has the other sign, or is zero. The sign of a term with higher
terms above it is that of its average effect, which no choice of origin changes. A block of several
coefficients has the sign of its mean's direction.
"""

import math
from collections.abc import Callable

import numpy as np
from scipy import sparse

from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._selection.rules import Verdict
from pymc_bel._selection.sets.credible_sets import Alternatives
from pymc_bel._selection.sets.purity import Columns
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import by_rows

FDR = 0.1  # If none is asked for.
LEAST_GAIN = 9.0  # The squared standard errors of effect that it takes to bring in a stand-in.

# From the columns kept, the likelihood near their model as a regression with errors of size one:
# its predictors and its response.
Remainder = Callable[[np.ndarray], tuple[Array, Array]]


def sign_probabilities(draws: Array | sparse.csc_array) -> Array:
    """Return the probability of each column's more likely sign."""
    return np.maximum((draws > 0).sum(axis=0), (draws < 0).sum(axis=0)) / draws.shape[0]


def _block_probabilities(
    draws: sparse.csc_array, structure: Structure, basis: sparse.csc_array
) -> Array:
    """Return that of each coefficient; the members of a block share one."""
    found, entries = sign_probabilities(draws), basis.tocoo()
    mixed = np.unique([x[entries.row != entries.col] for x in (entries.row, entries.col)])
    if mixed.size:
        solve = sparse.linalg.splu(basis[mixed][:, mixed].tocsc()).solve
        phi = by_rows(lambda part: solve(part.T).T * (part != 0), draws[:, mixed])
        found[mixed] = sign_probabilities(phi)
    for members in structure.members:
        if members.size > 1:
            apart = np.isin(members, mixed).all()
            part = phi[:, np.searchsorted(mixed, members)] if apart else draws[:, members]
            found[members] = np.mean(part @ part.mean(axis=0) > 0)
    return found


def _choose(probabilities: Array, fdr: float | None) -> np.ndarray:
    fdr, least = (FDR, 0.5) if fdr is None else (fdr, 0.0)
    order = np.argsort(-probabilities, kind="stable")
    shares = np.cumsum(1 - probabilities[order]) / np.arange(1, order.size + 1)
    chosen = np.zeros(order.size, bool)
    chosen[order] = (shares <= fdr + 1e-12) & (probabilities[order] > least)
    return chosen


def _stand_ins(
    remainder: Remainder, structure: Structure, chosen: np.ndarray, probabilities: Array
) -> np.ndarray:
    """Mark blocks to carry a clear effect that collinear columns share, so that none was chosen."""
    added = np.zeros_like(chosen)
    least = max(LEAST_GAIN, 2 * math.log(chosen.size + 1))
    for _ in range(chosen.size):
        kept = structure.closure(chosen | added)
        root, effect = remainder(kept)
        axes = np.linalg.qr(root[:, kept])[0]
        left, effect = (part - axes @ (axes.T @ part) for part in (root, effect))
        floors = 1e-12 * np.square(root).sum(axis=0) + 1e-300
        gains = (effect @ left) ** 2 / (np.square(left).sum(axis=0) + floors)
        gains[kept | (probabilities == 0)] = 0.0
        if not gains.max() > least:
            break
        added[structure.blocks[np.argmax(probabilities * (gains > gains.max() / 2))]] = True
    return added


def by_sign(
    draws: sparse.csc_array,
    structure: Structure,
    basis: sparse.csc_array,
    remainder: Remainder,
    columns: Columns,
    fdr: float | None,
) -> Verdict:
    """Decide on all parameters.

    Without ``fdr``, that is `FDR`, no sign is kept that is more probably false than right, and
    stand-ins are added: one for each credible set, and then for any other clear effect.
    """
    probabilities = _block_probabilities(draws, structure, basis)
    by_block = probabilities[[members[0] for members in structure.members]]
    chosen = _choose(by_block, fdr)
    alternatives, added = Alternatives(draws != 0, structure, columns), np.zeros_like(chosen)
    sets = alternatives.credible()
    if fdr is None:
        sure = structure.closure(chosen)
        for members in (each.members for each in sets if not sure[each.members].any()):
            added[structure.blocks[members[probabilities[members].argmax()]]] = True
        added |= _stand_ins(remainder, structure, chosen | added, probabilities)
        sets += alternatives.around(np.flatnonzero(added), sets)
    kept, blocks = structure.closure(chosen | added), structure.blocks
    cases = [blocks < 0, np.append(chosen, False)[blocks], np.append(added, False)[blocks], kept]
    return Verdict(
        kept,
        draws != 0,
        signs=probabilities,
        reasons=np.select(cases, ["unpenalised", "sign", "stand-in", "lower term"], "").astype(
            object
        ),
        fdr=float(np.mean(1 - by_block[chosen])) if chosen.any() else 0.0,
        sets=sets,
    )


def project(draws: sparse.csc_array, root: Array, kept: np.ndarray) -> sparse.csc_array:
    """Move each draw to the nearest point, as ``root`` measures, that uses only ``kept``."""
    lengths = np.linalg.norm(root[:, kept], axis=0)
    mapping = np.zeros((kept.size, lengths.size))
    mapping[~kept] = np.linalg.lstsq(root[:, kept] / lengths, root[:, ~kept], 1e-9)[0].T / lengths
    mapping[kept] = np.eye(lengths.size)
    return sparse.csc_array(draws @ mapping) @ sparse.eye_array(kept.size, format="csc")[kept]
