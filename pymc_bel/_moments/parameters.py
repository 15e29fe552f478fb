"""What is unknown in a user's own moments: its form, and its names."""

from collections.abc import Mapping
from typing import Any, NamedTuple, Self

import numpy as np
import pandas as pd

from pymc_bel._utils.arguments import as_floats
from pymc_bel._utils.arrays import Array

UNNAMED = "theta"


class Entry(NamedTuple):
    """A number, an array or a Series."""

    key: str
    shape: tuple[int, ...]
    labels: pd.Index | None = None  # Those of a Series.

    def names(self, bare: bool) -> list[str]:
        if self.labels is not None:
            return [str(label) if bare else f"{self.key}[{label}]" for label in self.labels]
        cells = (", ".join(map(str, cell)) for cell in np.ndindex(self.shape))
        return [f"{self.key}[{cell}]" if cell else self.key for cell in cells]

    def formed(self, values: Array) -> Any:
        if self.labels is not None:
            return pd.Series(values, self.labels)
        return values.reshape(self.shape) if self.shape else values[0]


class Parameters(NamedTuple):
    """The entries of a dict, or one alone, laid end to end in a vector."""

    entries: tuple[Entry, ...]
    keyed: bool

    @classmethod
    def read(cls, start: Any) -> tuple[Self, Array]:
        """Return the form of ``start``, and its values."""
        keyed = isinstance(start, Mapping)
        given = start if keyed else {UNNAMED: start}
        if not all(isinstance(key, str) for key in given):
            raise TypeError(f"The keys of start must be text, not {list(given)}.")
        arrays = [as_floats(x, f"start[{key!r}]" if keyed else "start") for key, x in given.items()]
        entries = (
            Entry(key, array.shape, x.index if isinstance(x, pd.Series) else None)
            for (key, x), array in zip(given.items(), arrays, strict=True)
        )
        found, values = cls(tuple(entries), keyed), np.concatenate([[], *map(np.ravel, arrays)])
        if not values.size or len(set(found.names)) < values.size:
            raise ValueError("start must hold one or more numbers, and no name twice.")
        if not (finite := np.isfinite(values)).all():
            raise ValueError(f"start has no finite value for {found.names[finite.argmin()]!r}.")
        return found, values

    @property
    def names(self) -> tuple[str, ...]:
        return tuple(name for entry in self.entries for name in entry.names(not self.keyed))

    @property
    def terms(self) -> tuple[str, ...]:
        """For each name, the key that it belongs to."""
        if not self.keyed:
            return self.names
        return tuple(entry.key for entry in self.entries for _ in entry.names(False))

    def split(self, values: Any) -> dict[str, Any]:
        """Cut the last axis into the entries' parts."""
        parts, first = {}, 0
        for key, shape, _ in self.entries:
            size = int(np.prod(shape)) if len(shape) > 1 else (*shape, 1)[0]
            parts[key], first = values[..., first : first + size], first + size
        return parts

    def to_user(self, values: Array) -> Any:
        """Return a copy in the form of the start."""
        parts = self.split(np.array(values))
        formed = {entry.key: entry.formed(parts[entry.key]) for entry in self.entries}
        return formed if self.keyed else formed[UNNAMED]
