"""The moments of survival times and of classes, as tensors."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._moments.outcomes.cox import Cox, RiskSets
from pymc_bel._moments.outcomes.multinomial import Multinomial
from pymc_bel._moments.outcomes.ordinal import Ordinal
from pymc_bel._tensor.inputs import is_symbolic, shape_of
from pymc_bel._utils.arguments import as_floats, check_finite
from pymc_bel._utils.arrays import Array


def _fixed(value: Any, name: str, X: TensorVariable) -> Array:
    """Return numbers that shape the graph, one for each row."""
    if is_symbolic(value):
        raise TypeError(f"{name} must be an array, and not pm.Data or another tensor.")
    if name == "strata":
        value = np.where(pd.isna(value), np.nan, pd.factorize(np.asarray(value))[0])
    check_finite(values := as_floats(value, name), name)
    if values.ndim != 1 or shape_of(X)[0] not in (None, values.size):
        raise ValueError(
            f"{name} has shape {values.shape} but X has shape {shape_of(X)}. Give {name} one value "
            "for each row of X."
        )
    return values


def cox_rows(X: TensorVariable, beta: Any, offset: Any, given: Mapping[str, Any]) -> TensorVariable:
    found = {name: _fixed(x, name, X) for name, x in given.items() if x is not None}
    time, event = found["time"], found["event"]
    entry, strata = found.get("entry", time - np.inf), found.get("strata", 0 * time)
    weights = found.get("weights", np.ones(time.size))
    if not np.isin(event, (0, 1)).all():
        raise ValueError("event must be 1 where it happened, and 0 where the row was censored.")
    if (weights < 0).any() or not (event := event * (weights > 0)).any():
        raise ValueError("There are no events, or some weights are negative.")
    if (bad := time <= entry if "entry" in found else time < 0).any():
        fault = "not after its entry" if "entry" in found else "negative"
        raise ValueError(f"The time is {fault} in row {bad.argmax()}. Correct or remove that row.")
    spells, repeats = np.column_stack([entry, time, strata]), not (weights % 1).any()
    return Cox(X, RiskSets.of(spells, event, weights, repeats), offset).rows(beta)


def _classes(y: Any, X: TensorVariable, ordered: bool) -> np.ndarray:
    if isinstance(getattr(y, "dtype", None), pd.CategoricalDtype):
        if ordered and not y.dtype.ordered:
            raise ValueError("The classes of y have no order. Make it an ordered categorical.")
        y = pd.Categorical(y).codes
    codes = _fixed(y, "y", X)
    if not np.array_equal(found := np.unique(codes), np.arange(max(found.size, 2))):
        raise ValueError(
            f"y must number two or more classes from zero, each with some rows, but it holds "
            f"{found[:8].tolist()}."
        )
    return codes.astype(np.int64)


def class_rows(family: str, X: TensorVariable, y: Any, beta: Any, cuts: Any = None) -> Any:
    """An ordinal model has ``cuts``, whose moments come first."""
    codes, width = _classes(y, X, cuts is not None), shape_of(X)[1]
    if width is None:
        raise ValueError("The number of columns of X must be known. Give it a shape.")
    classes, ones = int(codes.max()) + 1, np.ones(codes.size)
    name, value, leading = ("beta", beta, (width,)) if cuts is None else ("cuts", cuts, ())
    wanted, shape = (*leading, classes - 1), shape_of(value)
    if len(shape) != len(wanted) or any(a not in (None, b) for a, b in zip(shape, wanted)):  # noqa: B905
        raise ValueError(f"{name} has shape {shape}, but {classes} {family} classes need {wanted}.")
    if cuts is None:
        columns, loads = Multinomial.layout(width, classes)
        return Multinomial(X[:, columns], codes, loads, ones).rows(beta.ravel())
    columns, loads = Ordinal.layout(width + 1, classes)
    X = pt.concatenate([ones[:, None], X], axis=1)[:, columns]
    return Ordinal(X, codes, loads, ones).rows(pt.concatenate([cuts, beta]))
