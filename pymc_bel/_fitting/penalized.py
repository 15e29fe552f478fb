"""Which columns a prior shrinks."""

from collections.abc import Iterable

import numpy as np

from pymc_bel._fitting.options import Options
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._tables import Design
from pymc_bel._tables.columns.hierarchy import lower_columns, whole_terms
from pymc_bel._tables.outcomes.record import INTERCEPT

# A term with this many columns counts as a fixed effect. The small pulls on its dummies would add
# up, and hand its effect to any predictor that differs between its levels.
FIXED_EFFECT = 5


def named_columns(design: Design, names: Iterable[str]) -> np.ndarray:
    """Mark the columns that are named themselves, or by their term."""
    given = set(names)
    labels = zip(design.names, design.terms, design.predictors, strict=True)
    named = np.array([not given.isdisjoint(each) for each in labels], bool)
    return np.isin(numbers := design.predictor_numbers, numbers[named])  # For all classes at once.


def penalized_columns(design: Design, options: Options) -> np.ndarray:
    """Mark the columns that are neither left unpenalised, nor in focus, nor predict the focus."""
    free = [*options.unpenalized, *options.focus, *options.confounders]
    return ~named_columns(design, free + [INTERCEPT] * (design.outcome is not None))


def shrunk_columns(design: Design, options: Options) -> np.ndarray:
    """Mark the columns that have the prior. Selection may drop all `penalized_columns`."""
    shrunk = penalized_columns(design, options)
    if options.prior_record.invariant and design.own is None:
        terms, numbers = whole_terms(design), design.predictor_numbers
        sizes = np.bincount(terms[np.unique(numbers, return_index=True)[1]])
        shrunk &= (sizes[terms] < FIXED_EFFECT) & ~_cluster_dummies(design)
        for lower in lower_columns(design).values():
            shrunk[lower] = False  # Its coefficient depends on an origin, so zero means nothing.
    return shrunk


def _cluster_dummies(design: Design) -> np.ndarray:
    """Mark the columns that are zero outside one cluster, whatever they are called."""
    if design.groups is None or not 0 < design.n_units < len(design.X):
        return np.zeros(len(design.names), bool)
    return np.array([np.unique(design.groups[x != 0]).size == 1 for x in design.X.T], bool)


def shrinking(design: Design, options: Options) -> Shrinking | None:
    """Tell a blended likelihood what it needs to know of the prior."""
    if not options.shrinks:
        return None
    columns = np.append(np.zeros(int(design.intercept), bool), penalized_columns(design, options))
    if options.prior_record.invariant:
        return Shrinking(columns, invariant=True)
    return (
        Shrinking(columns)
        if isinstance(options.gamma, str)
        else Shrinking(columns, options.gamma**2)
    )
