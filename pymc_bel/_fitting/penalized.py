"""Which columns a prior shrinks."""

from collections.abc import Iterable

import numpy as np

from pymc_bel._fitting.options import Options
from pymc_bel._likelihood.blend.expansion import Shrinking
from pymc_bel._tables import Design


def named_columns(design: Design, names: Iterable[str]) -> np.ndarray:
    """Mark the columns that are named themselves, or by their term."""
    given = set(names)
    pairs = zip(design.names, design.terms, strict=True)
    return np.array([not given.isdisjoint(pair) for pair in pairs], bool)


def penalized_columns(design: Design, options: Options) -> np.ndarray:
    """Mark the columns that are neither left unpenalised, nor in focus, nor predict the focus."""
    return ~named_columns(design, [*options.unpenalized, *options.focus, *options.confounders])


def shrinking(design: Design, options: Options) -> Shrinking | None:
    """Tell a blended likelihood what it needs to know of the prior."""
    if not options.shrinks:
        return None
    columns = np.append(np.zeros(int(design.intercept), bool), penalized_columns(design, options))
    return (
        Shrinking(columns)
        if isinstance(options.gamma, str)
        else Shrinking(columns, options.gamma**2)
    )
