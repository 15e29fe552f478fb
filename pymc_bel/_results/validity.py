"""What a fit says of its known figures, proxies and suspect instruments."""

import numpy as np
import pandas as pd

from pymc_bel._outside.influence import unit_totals, weights_of
from pymc_bel._outside.update import Update
from pymc_bel._solver.solution import solve
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns


def validity_columns(update: Update | None) -> pd.DataFrame:
    if update is None:
        return pd.DataFrame(columns=["gap", "se", "probability"], dtype=float)
    columns = {"gap": update.gaps, "se": update.errors, "probability": update.probabilities}
    return pd.DataFrame(columns, index=list(update.names))


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def _change(length: float) -> str:
    if length >= 2:
        return f"{length:.1f} times as long"
    return f"{abs(1 - length):.0%} {'longer' if length > 1.005 else 'shorter'}"


def outside_heading(design: Design, update: Update | None) -> list[str]:
    """Say what was added, what it did to the intervals, and what is in doubt."""
    if update is None:
        return []
    names = ["(intercept)"] * design.intercept + list(design.names)
    lengths, most = update.lengths, int(np.abs(np.log(update.lengths + 1e-300)).argmax())
    if design.outside is None:
        added, against = _counted(len(update.names), "suspect instrument"), "of trusting them"
        median = ""
    else:
        counts = {"known figure": len(update.names), "unmeasured row": design.outside.unmeasured}
        added = " and ".join(_counted(count, noun) for noun, count in counts.items() if count)
        against, median = "of the sample alone", f", {_change(np.median(lengths))} in the median"
    lines = [
        f"With {added}. Intervals, against those {against}: {_change(lengths[most])} for "
        f"{names[most]}{median}"
    ]
    pairs = [x for x in zip(update.probabilities, update.names, strict=True) if x[0] < 0.5]
    if doubted := [f"{name} ({p:.2f})" for p, name in sorted(pairs) if name not in update.untested]:
        more = f" and {len(doubted) - 5} more" * (len(doubted) > 5)
        lines.append(f"Probably not valid: {', '.join(doubted[:5])}{more}. See .validity")
    if update.untested:
        lines.append(
            f"The data cannot tell whether {listing(update.untested)} is valid, so the prior on "
            "its direct effect decides the intervals. Give its scale, as in "
            f"suspect={{{update.untested[0]!r}: 0.1}}"
        )
    return lines


def calibration(design: Design, update: Update) -> Array:
    """Return the factors on the units' weights by which they reproduce the outside figures."""
    assert design.outside is not None
    units = design.units
    scores = design.outside.scores
    scores = scores - weights_of(units, len(scores)) @ scores / design.outside.weight
    totals, counts = unit_totals(scores, units)
    G = (totals + update.shifts / counts.sum())[:, independent_columns(totals)]
    if not (found := solve(G, weights=counts)).feasible:
        found = solve(G, weights=counts, likelihood="adjusted")
    return found.weights[: len(G)] / counts
