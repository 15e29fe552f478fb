"""Calling a user's function of the moments, and saying what is wrong with it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from pymc_bel._moments.parameters import Parameters
from pymc_bel._utils.arguments import as_floats
from pymc_bel._utils.arrays import Array

_FORM = "It must return a row for each observation and a column for each moment, with no averaging."


@dataclass(frozen=True, eq=False)
class Call:
    """From a vector of parameters to a matrix with a row for each observation."""

    function: Callable[..., Any]
    parameters: Parameters
    data: Any
    shape: tuple[int, ...] = ()  # Of what the function returns.
    transposed: bool = False
    # With this list, an exception joins it and gives NaN, for a search that tries wild values.
    errors: list[Exception] | None = None

    @classmethod
    def first(
        cls,
        function: Callable[..., Any],
        parameters: Parameters,
        data: Any,
        rows: int | None,
        start: Array,
        *,
        whole: bool = True,
    ) -> tuple[Self, Array]:
        """Learn the layout, given the data's ``rows`` if they are known. Return the moments too.

        A part that is not the ``whole`` may have few rows.
        """
        if not callable(function):
            raise TypeError(f"function must be callable, not a {type(function).__name__}.")
        G = cls(function, parameters, data)._result(start)
        if G.ndim not in (1, 2) or not G.size:
            raise ValueError(f"The function returned the shape {G.shape}. {_FORM}")
        if rows is not None and rows not in G.shape:
            raise ValueError(
                f"The function returned the shape {G.shape}, but data has {rows:,} rows. {_FORM}"
            )
        if not whole and G.shape == (rows, rows) and rows != 1:
            raise ValueError(
                f"A partition has as many rows as moments, {rows}. Repartition the data."
            )
        call = cls(function, parameters, data, G.shape, len(G) != (rows or max(G.shape)))
        G = call._oriented(G)
        if whole and len(G) <= max(G.shape[1], start.size):
            raise ValueError(
                f"The function returned the shape {call.shape}, for {start.size} parameters. "
                f"{_FORM} There must be more rows than moments, and than parameters."
            )
        return call, G

    def __call__(self, theta: Array) -> Array:
        G = self._result(theta)
        if G.shape != self.shape:
            raise ValueError(
                f"The function returned the shape {self.shape} at the start, but {G.shape} at "
                f"{self._described(theta)}. Set a row to zero instead of leaving it out."
            )
        return self._oriented(G)

    def _oriented(self, G: Array) -> Array:
        return G[:, None] if G.ndim == 1 else G.T if self.transposed else G

    @np.errstate(all="ignore")
    def _result(self, theta: Array) -> Array:
        arguments = [self.parameters.to_user(theta), *[self.data] * (self.data is not None)]
        try:
            result = self.function(*arguments)
        except Exception as error:
            failure = ValueError(
                f"The function raised {error!r} at {self._described(theta)}. It is given the "
                f"parameters in the form of start{', and then data' * (len(arguments) - 1)}. Where "
                "they are out of range, let it return NaN."
            )
            if self.errors is None:
                raise failure from error
            failure.__cause__, self.errors[:] = error, [failure]
            return np.full(self.shape, np.nan)
        return as_floats(result, "What the function returns")

    def _described(self, theta: Array) -> str:
        pairs = list(zip(self.parameters.names, theta.tolist(), strict=True))
        return ", ".join(f"{name} = {x:.4g}" for name, x in pairs[:12]) + ", ..." * (
            len(pairs) > 12
        )
