"""What a design holds in place of predictors, when the moments are a user's function."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any, Self

import numpy as np

from pymc_bel._moments.call import Call
from pymc_bel._moments.function import Function
from pymc_bel._moments.parameters import Parameters
from pymc_bel._moments.protocol import Shape
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array

NOT_SAVED = object()  # In place of data that a file cannot hold.
NO_FUNCTION = (
    "This needs the function of the moments, and a saved fit holds no code. Hand it back with "
    "bel.load(path, function=...)."
)


def _none() -> np.ndarray:
    return np.empty(0, np.int64)


@dataclass(frozen=True, eq=False)
class _Part:
    """Some rows and columns of a call, as a function of some of its parameters."""

    call: Callable[[Array], Array]
    own: "Own"

    def __call__(self, values: Array) -> Array:
        own, theta = self.own, self.own.start.copy()
        theta[own.free] = values
        G = self.call(theta)
        G = G if own.positions.size == len(G) else G[own.positions]
        return G if own.columns.size == G.shape[1] else G[:, own.columns]


@dataclass(frozen=True, eq=False)
class Own:
    parameters: Parameters
    start: Array  # Of all parameters. Those that are not free are held there.
    free: np.ndarray
    positions: np.ndarray  # The function's rows that are used.
    columns: np.ndarray
    data: Any = None
    call: Call | None = None  # None in a fit that was loaded without its function.
    # Parameters that are drawn given the others, and their columns; see `_likelihood.derived`.
    derived: np.ndarray = field(default_factory=_none)
    derived_columns: np.ndarray = field(default_factory=_none)
    checksum: Array | None = None  # Tells whether a function that is handed back is the same.

    @classmethod
    def whole(cls, call: Call, start: Array, shape: tuple[int, ...]) -> Self:
        rows, columns = map(np.arange, shape)
        return cls(call.parameters, start, np.arange(start.size), rows, columns, call.data, call)

    def function(self, units: Units, errors: list[Exception] | None = None) -> Function:
        """See `Call` for ``errors``."""
        if self.call is None:
            raise ValueError(NO_FUNCTION)
        shape = Shape(self.positions.size, self.columns.size, self.free.size)
        part = _Part(replace(self.call, errors=errors), self)
        return Function.starting(part, shape, self.start[self.free], units)

    def started_at(self, values: Array) -> Self:
        """Take these values of the free parameters for the start, and note the moments there."""
        start = self.start.copy()
        start[self.free] = values
        own = replace(self, start=start)
        if self.call is None:
            return own
        columns = _Part(self.call, own)(values).T
        return replace(own, checksum=np.array([np.abs(column).sum() for column in columns]))

    def with_function(self, function: Callable[..., Any], data: Any) -> Self:
        """Take back the function of a fit that was saved, and its data if they were not."""
        if (data := self.data if data is None else data) is NOT_SAVED:
            raise ValueError("The file could not hold this fit's data. Pass them as data= too.")
        call, G = Call.first(function, self.parameters, data, None, self.start)
        fits = (np.array([self.positions.max(), self.columns.max()]) < G.shape).all()
        own = replace(self, call=call, data=data)
        found = own.started_at(self.start[self.free]).checksum if fits else np.nan
        if not np.allclose(found, self.checksum, rtol=1e-6, atol=1e-9):  # type: ignore[arg-type]
            raise ValueError(
                "This function gives other moments than the one that was fitted. Pass that one, "
                "with the same data behind it."
            )
        return own

    def keeping(self, kept: np.ndarray) -> Self:
        """Hold the free parameters at zero, but for those at these places."""
        start = self.start.copy()
        start[np.delete(self.free, kept)] = 0.0
        return replace(self, start=start, free=self.free[kept])
