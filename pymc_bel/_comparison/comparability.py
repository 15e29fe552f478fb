"""Whether model blocks are on a common footing: the same rows, likelihood and moment function."""

from collections.abc import Mapping

import numpy as np

from pymc_bel._comparison.blocks import Block
from pymc_bel._comparison.nesting import meet, rank_of
from pymc_bel._model.space import INTERPRETED

SAME_MOMENTS = """\
Every model must state the same full list of moments, on the same rows in the same order. Fix at \
zero a coefficient that a model lacks, and free a moment that it doubts, here the last of three:

    v = pm.Normal("v", 0, scale)  # About the standard deviation of that column of G.
    bel.EmpiricalLikelihood("el", G - v * np.array([0, 0, 1]), likelihood="tilted")"""


def _same(left: np.ndarray, right: np.ndarray) -> bool:
    return left.shape == right.shape and np.allclose(left, right, rtol=1e-9, atol=0)


def _observed(block: Block) -> list[np.ndarray]:
    values = (block.model.rvs_to_values[rv] for rv in block.model.observed_RVs)
    return sorted((np.ravel(x.eval(**INTERPRETED)).astype(float) for x in values), key=tuple)


def _difference(a: Block, b: Block) -> str | None:
    """Say how two blocks plainly differ, and what to do."""
    if len(a.terms) != len(b.terms):
        return f"have {len(a.terms)} and {len(b.terms)} EL terms. {SAME_MOMENTS}"
    seen = _observed(a), _observed(b)
    if len(seen[0]) != len(seen[1]) or not all(map(_same, *seen)):
        return "have different observed variables. Let every model observe the same data."
    for one, other, left, right in zip(a.terms, b.terms, a.rows, b.rows, strict=True):
        kinds = one.op.term, other.op.term
        if kinds[0] != kinds[1]:
            return f'have the likelihoods {kinds}. Give all likelihood="tilted".'
        if kinds[0] == "blended" and not _same(left.counts, right.counts):
            return (
                "have blended likelihoods, each fixed at its own estimate, which are not on one "
                'scale. Give all likelihood="tilted".'
            )
        if not _same(left.counts, right.counts):
            sizes = " and ".join(f"{rows.counts.sum():g}" for rows in (left, right))
            return (
                f"have other rows, weights or groups ({sizes} independent units). Give all the "
                "same: drop a row from every model if one of them cannot use it."
            )
        if not np.isclose(one.op.power, other.op.power, rtol=1e-9, atol=0):
            return (
                f"raise the likelihood to the powers {one.op.power:.4g} and {other.op.power:.4g}. "
                "Leave out calibrate=, or give all the same number."
            )
        if (ranks := (rank_of(left), rank_of(right)))[0] != ranks[1]:
            return (
                f"have {ranks[0]} and {ranks[1]} independent moments, and leaving one out never "
                f"lowers the likelihood. {SAME_MOMENTS}"
            )
    return None


def check_comparable(blocks: Mapping[str, Block]) -> None:
    first, *apart = blocks
    for name in apart:
        if difference := _difference(blocks[first], blocks[name]):
            raise ValueError(f"{first!r} and {name!r} {difference}")
    # Two restrictions of one model need not meet each other, but each meets that model.
    joined = [first]
    for name in joined:
        joined += [other for other in apart if meet(blocks[name], blocks[other])]
        apart = [other for other in apart if other not in joined]
    if apart:
        raise ValueError(
            f"{first!r} and {apart[0]!r} seem to have other moments, or other data or groups: no "
            "parameter values were found at which their moments agree. If both restrict one larger "
            f"model, add that to the comparison. {SAME_MOMENTS}"
        )
