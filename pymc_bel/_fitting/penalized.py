"""Which columns a prior shrinks."""

import numpy as np

from pymc_bel._equations.anchor import Shrinking
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design


def penalized_columns(design: Design, options: Options) -> np.ndarray:
    """Mark the columns that are not left unpenalised by their own name or their term's."""
    free = set(options.unpenalized)
    return np.array(
        [not free & {*pair} for pair in zip(design.names, design.terms, strict=True)], bool
    )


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
