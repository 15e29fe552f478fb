"""Selection rules: their names and keywords, and the thresholds that most come down to."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bel._selection.sets.credible_sets import CredibleSet
from pymc_bel._utils.arguments import check_between, check_count
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import interval

# The keywords of each rule, with their defaults.
RULES: dict[str, dict[str, Any]] = {
    "sign": {"fdr": None},
    "spike_slab": {},
    "threshold": {"threshold": None},
    "cv": {"folds": 5},
    "theory": {"c": 0.5, "delta": 0.05},
    "interval": {"prob": 0.95},
}


@dataclass(frozen=True, eq=False)
class Candidates:
    """What may be dropped, and what must stay or go together."""

    penalized: np.ndarray
    blocks: np.ndarray
    lower: dict[int, np.ndarray] = field(default_factory=dict)  # What a coefficient brings along.

    def keep(self, values: Array, threshold: float | Array) -> np.ndarray:
        """Mark, along the last axis, the coefficients that survive a threshold."""
        passed = (np.abs(values) > threshold) & self.penalized
        for block in np.flatnonzero(np.bincount(self.blocks) > 1):
            members = self.blocks == block
            passed[..., members] = passed[..., members].any(axis=-1, keepdims=True)
        passed |= ~self.penalized
        for j, below in self.lower.items():
            passed[..., below] |= passed[..., j, None]
        return passed

    def sizes(self, values: Array) -> Array:
        """Return, for each penalised block, the smallest threshold that drops it."""
        largest = np.zeros(len(self.blocks))
        np.maximum.at(largest, self.blocks[self.penalized], np.abs(values[self.penalized]))
        return largest[np.unique(self.blocks[self.penalized])]


@dataclass(frozen=True)
class Rule:
    """A rule's name and its checked settings."""

    name: str
    settings: dict[str, Any]

    @classmethod
    def choose(cls, name: str | None, default: str, **keywords: Any) -> Self:
        """Fill in the defaults. Without a name, the rule is the one whose keyword was given."""
        given = {key: value for key, value in keywords.items() if value is not None}
        owner = {key: rule for rule, keys in RULES.items() for key in keys}
        if name is None:
            name = next((owner[key] for key in given), default)
        if not isinstance(name, str) or name not in RULES:
            raise ValueError(f"rule must be one of {tuple(RULES)}, not {name!r}.")
        for key, value in given.items():
            cls.check_belongs(key, value, owner[key], name)
        settings = RULES[name] | given
        for key, value in settings.items():
            if key == "folds":
                check_count(value, key, 2)
            elif key == "fdr":
                if value is not None:
                    check_between(key, value, 0, 1)
            elif key not in ("threshold", "delta") or value != 0:
                check_between(key, value, 0, {"delta": 0.5, "prob": 1}.get(key, np.inf))
        return cls(name, settings)

    @staticmethod
    def check_belongs(keyword: str, value: Any, owner: str, name: str) -> None:
        """Refuse a keyword that the chosen rule would ignore."""
        if value is not None and owner != name:
            raise ValueError(
                f"{keyword}= belongs to the rule {owner!r} and has no effect on {name!r}. "
                "Leave it out."
            )

    def threshold(self, draws: Array, candidates: Candidates, n: float | None) -> float | Array:
        """Return the threshold of a rule that needs only the draws, from ``n`` observations."""
        if self.name == "threshold":
            return float(self.settings["threshold"])
        if self.name == "theory":
            assert n is not None
            return self.settings["c"] * (draws.shape[1] / n) ** (0.5 - self.settings["delta"])
        # An interval excludes zero just when the mean is further from zero than from the end
        # that faces zero. Intervals in a block are widened to hold jointly (Sidak).
        members = np.bincount(candidates.blocks)[candidates.blocks]
        # An end at exactly zero must give exactly the mean that the threshold is held against.
        means, thresholds = draws.mean(axis=0), np.empty(draws.shape[1])
        for size in np.unique(members):
            alike, mean = draws[:, members == size], means[members == size]
            lower, upper = interval(alike, self.settings["prob"] ** (1 / size))
            thresholds[members == size] = np.where(mean > 0, mean - lower, upper - mean)
        return thresholds


class Verdict(NamedTuple):
    """What a rule decided."""

    kept: np.ndarray
    included: sparse.csc_array  # Whether each coefficient is in, at each draw.
    threshold: float | Array | None = None
    cv: pd.DataFrame | None = None
    signs: Array | None = None  # The probability of each coefficient's more likely sign.
    reasons: np.ndarray | None = None  # Why the rule "sign" kept each.
    fdr: float | None = None  # The expected share of false signs among those kept for theirs.
    sets: Sequence[CredibleSet] | None = None  # None if the rule weighs no subsets.

    def at(self, places: np.ndarray) -> "Verdict":
        """Return that on the coefficients at these places. One at -1 was never a candidate."""
        there = np.flatnonzero(places >= 0)
        pairs = np.ones(there.size, bool), (places[there], there)
        chooser = sparse.csc_array(pairs, shape=(self.kept.size, places.size))
        parts: dict[str, Any] = {
            key: np.append(item, "" if item.dtype == object else np.zeros(1, item.dtype))[places]
            for key, item in self._asdict().items()
            if isinstance(item, np.ndarray)
        }
        if self.sets is not None:
            moved = np.zeros(self.kept.size, int)
            moved[places[there]] = there
            parts["sets"] = [each._replace(members=moved[each.members]) for each in self.sets]
        return self._replace(included=self.included @ chooser, **parts)
