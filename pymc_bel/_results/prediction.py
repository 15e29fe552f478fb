"""The mean response on new rows, with intervals for it or for a new observation."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._results.absorbed_variance import (
    UNLINKED,
    AbsorbedErrors,
    absorbed_errors,
    normal_scores,
)
from pymc_bel._results.lazy_prediction import predict_on_dask
from pymc_bel._results.new_errors import Reach, fitted
from pymc_bel._tables import Design
from pymc_bel._tables.formula.terms import column_names
from pymc_bel._tables.input.lazy import is_dask_array, is_dask_frame
from pymc_bel._tables.input.table import listing, name_rows
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.statistics import interval

CHUNK = 500_000  # Rows times draws held at a time.
COLUMNS = ["mean", "lower", "upper"]


def predict(
    design: Design,
    family: str,
    draws: Array,
    new: Any,
    prob: float,
    offset: Any,
    context: Mapping[str, Any] | None,
    reach: Reach | None = None,
    *,
    sparse: bool = False,
) -> pd.DataFrame:
    """Summarise the inverse link of the linear predictor over pooled draws.

    With ``reach``, the interval is for a new observation. With ``sparse``, the new rows need no
    column whose coefficients are all zero.
    """
    if not FAMILIES[family].regression:
        raise TypeError(
            "A fit of the mean, or of your own moments, has no predictors. See its .coef."
        )
    check_between("prob", prob, 0, 1)
    errors = None if design.absorbed is None else absorbed_errors(design)
    lazy = is_dask_frame(new) or (is_dask_array(new) and isinstance(design, Rowless))
    light = design.take(np.arange(0)) if lazy else design
    if sparse:
        light, used = _without_zeros(light, draws)
        draws, errors = draws[:, used], errors and replace(errors, slopes=errors.slopes[:, used])
    work = partial(_in_memory, light, family, draws, prob, context, reach, errors)
    return predict_on_dask(work, new, offset) if lazy else work(new, offset)


def _without_zeros(design: Design, draws: Array) -> tuple[Design, np.ndarray]:
    """Return a design that encodes only the terms that the draws use, and which parameters stay."""
    first = int(design.intercept)
    light, columns = used_terms(design, draws[:, first:].any(axis=0))
    return light, np.append(np.ones(first, bool), columns)


def used_terms(design: Design, used: Any) -> tuple[Design, np.ndarray]:
    """Return a design that encodes only the terms of the ``used`` columns, and mark its columns."""
    encoder, used = design.encoder, design.with_left_out(used, False)
    owners = np.repeat(
        np.arange(len(encoder.blocks)), [len(column_names([block])[0]) for block in encoder.blocks]
    )
    encoder = replace(encoder, blocks=[encoder.blocks[k] for k in np.unique(owners[used])])
    encoder = replace(encoder, numeric=[x for x in encoder.numeric if x in encoder.columns])
    columns, absorbed = np.isin(owners, owners[used]), design.absorbed
    if absorbed is not None:
        absorbed = replace(absorbed, effects=absorbed.effects[:, np.append([True, True], columns)])
    left_out = None if design.left_out is None else design.left_out.among(columns)
    gone = () if design.left_out is None else design.left_out.columns
    light = replace(design, encoder=encoder, absorbed=absorbed, left_out=left_out)
    return light, np.delete(columns, gone)


def _in_memory(
    design: Design,
    family: str,
    draws: Array,
    prob: float,
    context: Mapping[str, Any] | None,
    reach: Reach | None,
    errors: AbsorbedErrors | None,
    new: Any,
    offset: Any,
) -> pd.DataFrame:
    X, shift, index = design.encode(new, offset, context)
    variances = np.zeros(len(X))
    if errors is not None and design.absorbed is not None:
        places = design.absorbed.places(design.encoder.table(new))
        variances, slopes = errors.variances(places), errors.following(places)
        X, shift = X + slopes, (0.0 if shift is None else shift) - slopes @ draws.mean(axis=0)
        if (unlinked := np.isnan(variances)).any():
            warn(
                f"There is no prediction for {name_rows(index[unlinked])}: they pair levels of "
                f"{listing(design.absorbed.names)} in a new way, and {UNLINKED}."
            )
            shift = np.where(unlinked, np.nan, shift)
    if reach is not None:
        mean = fitted(X, shift, draws.mean(axis=0), design.intercept)
        ends = mean + reach.around(X, design.intercept, variances / (errors.noise if errors else 1))
        return pd.DataFrame(np.vstack([mean, ends]).T, index=index, columns=COLUMNS)
    response = FAMILIES[family].inverse_link
    table = np.empty((3, len(X)))
    scores = normal_scores(len(draws))
    step = max(1, CHUNK // len(draws))
    for start in range(0, len(X), step):
        rows = slice(start, start + step)
        eta = X[rows] @ draws[:, int(design.intercept) :].T
        if design.intercept:
            eta += draws[:, 0]
        if shift is not None:
            eta += shift[rows, None]
        if errors is not None:
            eta += np.outer(np.sqrt(variances[rows]), scores)
        values = response(eta)
        values.sort(axis=1)  # Quicker than the partial sorts that a quantile would make.
        table[0, rows], table[1:, rows] = values.mean(axis=1), interval(values, prob, axis=1)
    return pd.DataFrame(table.T, index=index, columns=COLUMNS)
