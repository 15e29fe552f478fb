"""Which absorbed factors to cluster by, when the user names no clusters.

The start is the first factor that has enough levels. Each other one is then asked whether it would
widen some interval much, so that the order of writing decides no finding. If so it takes over, or
if both matter, rows are clustered in two ways.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from pymc_bel._tables.design import Design
from pymc_bel._tables.panels.indicators import is_nested
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import sum_by

MANY_LEVELS = 20  # Enough clusters for any likelihood.
CLUSTERS_TO_POOL = 10  # Enough for a blended one, whose constraints may then outnumber them.
FEWEST_LEVELS = 5  # With fewer, a factor's design effect says next to nothing.
MUCH_WIDER = 1.25  # An interval that is too short by this factor covers 88%, not 95%.
# How often independent errors may make a factor seem to widen some interval much: if that costs a
# warning or leaves few clusters, and if the factor would serve as well as the first.
CHANCE, HARMLESS_CHANCE = 0.01, 0.1


class DesignEffects(NamedTuple):
    """For each coefficient, its variance under some clusters over that under independent rows."""

    ratios: Array
    freedom: Array

    def exceed(self, others: Array | float = 1.0, chance: float = CHANCE) -> float:
        """Return the most by which these widen an interval, if that is much and no chance; or 0."""
        real = self.ratios > special.chdtri(self.freedom, chance / self.ratios.size) / self.freedom
        wider = np.sqrt(self.ratios / np.maximum(others, 1e-12))
        return float(wider[real & (wider > MUCH_WIDER)].max(initial=0))


def _sizes(columns: Array) -> Array:
    sizes = np.abs(columns).max(axis=0)
    return np.where(sizes > 0, sizes, 1.0)


def least_squares(design: Design) -> tuple[Array, Array]:
    """Return each row's pull on each coefficient, for one unit of weight, and its residual."""
    assert design.y is not None
    y = design.y if design.offset is None else design.y - design.offset
    roots = np.ones((len(y), 1)) if design.weights is None else np.sqrt(design.weights)[:, None]

    fitted = roots * design.X / (sizes := _sizes(design.X))
    if design.instruments is not None:
        Z = roots * design.instruments / _sizes(design.instruments)
        fitted = Z @ np.linalg.lstsq(Z, fitted, rcond=1e-10)[0]
    pulls = np.linalg.pinv(fitted, 1e-10).T / roots / sizes
    return pulls, y - design.X @ (pulls.T @ (roots[:, 0] ** 2 * y))


def design_effects(design: Design, codes: np.ndarray, pulls: Array, errors: Array) -> DesignEffects:
    """Average over levels, which count equally so that untreated ones speak for a treated one."""
    weights = np.ones(len(codes)) if design.weights is None else design.weights
    copies = weights if design.weighting == "frequency" else np.ones(len(codes))
    pulls, errors = pulls / _sizes(pulls), errors / _sizes(errors)
    pulls, squares = weights[:, None] * pulls, (weights**2 / copies)[:, None] * pulls**2
    sizes, lengths = np.bincount(codes, copies)[:, None], sum_by(codes, squares)
    lengths = np.where(lengths > 1e-12 * lengths.max(axis=0), lengths, np.inf)
    together = sum_by(codes, errors[:, None] * pulls) ** 2 / lengths
    # Taking out a level's mean has shrunk its errors, but not their sum along the pulls.
    apart = (
        sum_by(codes, errors[:, None] ** 2 * squares) / lengths * sizes / (sizes - 1).clip(min=1)
    )
    total = apart.sum(axis=0)
    total = np.where(total > 0, total, np.inf)
    freedom = np.maximum(1 / np.square(apart / total).sum(axis=0).clip(min=1e-12) - 1, 0.5)
    return DesignEffects(together.sum(axis=0) / total * (1 + 1 / np.maximum(freedom, 1)), freedom)


def choose_clusters(
    design: Design, codes: Sequence[np.ndarray], names: Sequence[str], blended: bool
) -> list[int]:
    """Return the places of the factors to cluster by. Each level has two rows or more."""
    counts = [int(each.max()) + 1 for each in codes]
    needed = min(design.n_constraints + 1, CLUSTERS_TO_POOL if blended else MANY_LEVELS)
    chosen = [k for k, count in enumerate(counts) if count >= max(needed, CLUSTERS_TO_POOL)][:1]
    rivals = [k for k, count in enumerate(counts) if count >= FEWEST_LEVELS and k not in chosen]
    if not rivals:
        return chosen
    pulls, errors = least_squares(design)
    found = {k: design_effects(design, codes[k], pulls, errors) for k in [*chosen, *rivals]}
    for k in rivals:
        so_far: Any = np.max([found[j].ratios for j in chosen], axis=0) if chosen else 1.0
        apart = [j for j in chosen if not is_nested(codes[j], codes[k])]
        kept = [j for j in apart if found[j].exceed(found[k].ratios)]
        usable = counts[k] >= needed and len(kept) < (1 if design.weighting == "sampling" else 2)
        harmless = usable and (k == 0 or counts[k] >= CLUSTERS_TO_POOL)
        if not (wider := found[k].exceed(so_far, HARMLESS_CHANCE if harmless else CHANCE)):
            continue
        if usable:
            chosen = [*kept, k]
            continue
        now = " and ".join(repr(names[j]) for j in chosen)
        now = f"clustered by {now}" if chosen else "taken as independent"
        warn(
            f"Rows are {now}, but errors also go together within {names[k]!r}: clustering by it "
            f"would make some interval about {wider:.1f} times as wide. Choose with groups=, and "
            "report the wider interval."
        )
    return chosen
