"""Folds for a model block, which the user's own function samples again."""

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from pymc_bel._selection.folds import Fold, assign
from pymc_bel._utils.arguments import as_floats, check_finite
from pymc_bel._utils.arrays import Array


def block_folds(
    X: Any,
    y: Any,
    sample: Callable[..., Any] | None,
    read: Callable[[Any], Array],
    size: int,
    rng: np.random.Generator,
    folds: int,
) -> list[Fold]:
    """Sample without each fold in turn. ``read`` gets the pooled draws out of a result."""
    if X is None or not callable(sample):
        raise ValueError(
            "Cross-validation must sample the model again without each fold, which draws alone "
            "cannot do. Pass X=, y= and sample=, a function of a fold's X and y that returns its "
            "draws; or fit with bel.fit or bel.fit_linear and call fit.select('cv')."
        )
    if hasattr(X, "iloc") and hasattr(y, "iloc") and not X.index.equals(y.index):
        raise ValueError("X and y have different indexes. Put their rows in the same order.")
    data = [as_floats(X, "X")] + ([] if y is None else [as_floats(y, "y")])
    n = len(data[0])
    for array, name, shape in zip(data, "Xy", [(n, size), (n,)], strict=False):
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, where {shape} is needed.")
        check_finite(array, name)
    fold = assign(n, folds, rng)
    results = []
    for k in range(folds):
        training, test = [a[fold != k] for a in data], [a[fold == k] for a in data]
        if y is not None:  # Centring stands in for whatever intercept the model has.
            test = [new - old.mean(axis=0) for new, old in zip(test, training, strict=True)]
        beta = read(sample(*training)).mean(axis=0)
        results.append(Fold(beta, partial(_squared_errors, test, beta), len(test[0])))
    return results


def _squared_errors(
    test: Sequence[Array], beta: Array, subsets: Sequence[np.ndarray]
) -> list[float]:
    if len(test) == 1:
        return [np.square(test[0] - beta * kept).sum(axis=1).mean() for kept in subsets]
    return [np.square(test[1] - test[0] @ (beta * kept)).mean() for kept in subsets]
