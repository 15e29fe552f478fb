"""Credible sets as a table, as lines of text, and as bars."""

from collections.abc import Sequence
from textwrap import shorten

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bel._results.display import RoundedFrame
from pymc_bel._selection.sets.credible_sets import COVERAGE, CredibleSet
from pymc_bel._utils.arrays import Array

MOST_NAMED = 6
LABEL_WIDTH = 30


def table(sets: Sequence[CredibleSet], names: pd.Index) -> RoundedFrame:
    sets = [each for each in sets if each.credible]
    return RoundedFrame(
        {
            "members": pd.Series([names[each.members].tolist() for each in sets], dtype=object),
            "probability": np.array([each.probability for each in sets], float),
            "purity": np.array([each.purity for each in sets], float),
        }
    ).rename_axis("set")


def shared(sets: Sequence[CredibleSet]) -> dict[str, CredibleSet]:
    """Name those with a choice of members. Sets have their rows' numbers in the `table`."""
    credible = {f"set {k}": each for k, each in enumerate(x for x in sets if x.credible)}
    doubtful = {f"group {k}": each for k, each in enumerate(x for x in sets if not x.credible)}
    return {name: each for name, each in (credible | doubtful).items() if each.choices > 1}


def labels(sets: dict[str, CredibleSet], size: int) -> np.ndarray:
    """Return the name of each coefficient's set, or no text."""
    found = np.full(size, "", object)
    for name, each in sets.items():
        found[each.members] = name
    return found


def notes(sets: dict[str, CredibleSet], names: pd.Index) -> list[str]:
    lines = []
    for name, each in sets.items():
        listed = ", ".join(map(str, names[each.members[:MOST_NAMED]]))
        if each.members.size > MOST_NAMED:
            listed += f" and {each.members.size - MOST_NAMED:,} more"
        short = "" if each.credible else f" That is short of a {COVERAGE:.0%} set."
        lines.append(
            f"{name.capitalize()}: at least one of {listed} matters, with probability "
            f"{each.probability:.3f} (purity {each.purity:.2f}).{short}"
        )
    return lines


def bars(
    sets: dict[str, CredibleSet], names: pd.Index, included: sparse.csc_array
) -> dict[str, Array]:
    """Return a label for each set, and what each member adds to the probability of those before."""
    found = {}
    for name, each in sets.items():
        so_far = np.logical_or.accumulate(included[:, each.members].toarray(), axis=1).mean(axis=0)
        listed = shorten(", ".join(map(str, names[each.members])), LABEL_WIDTH, placeholder=" ...")
        found[f"{name.capitalize()}, of {each.members.size}\n{listed}"] = np.diff(so_far, prepend=0)
    return found
