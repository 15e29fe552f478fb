"""Settling which controls a fit with ``focus=`` leaves unpenalised."""

from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bel._fitting.confounders import confounders
from pymc_bel._fitting.dataset import Dataset
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.penalized import named_columns, penalized_columns
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._numba.jit import interruptible
from pymc_bel._tables import Design
from pymc_bel._tables.columns.hierarchy import lower_columns
from pymc_bel._tables.outcomes.layout import by_predictor
from pymc_bel._utils.errors import warn


def _check_identified(design: Design, options: Options) -> None:
    """Refuse a focus that was left out as redundant, or that took over such a column's effect."""
    if (left_out := design.left_out) is None:
        return
    lost = [name for name in options.focus if name not in {*design.names, *design.terms}]
    if len(left_out.recipes) > 1:
        focus = named_columns(design, options.focus)
        loads = np.abs(left_out.recipes[1:]) * np.ptp(design.X, axis=0)[:, None]
        involved = ((loads > 1e-4 * loads.max(axis=0)) & (loads > left_out.tolerances)).any(axis=1)
        lost += [design.names[j] for j in np.flatnonzero(focus & involved)]
    if lost:
        raise ValueError(
            f"focus names {lost[0]!r}, which is constant or determined by other predictors, so its "
            "effect cannot be told from theirs. Leave out the predictors that give it."
        )


def _of_an_outcome(data: Dataset, options: Options) -> Options:
    """The response plays no part, so these are the controls of any regression."""
    outcome = data.design.outcome
    assert outcome is not None
    names: dict[str, Any] = {
        key: tuple(outcome.predictors.get(name, name) for name in getattr(options, key))
        for key in ("focus", "unpenalized")
    }
    design, plain = by_predictor(data.design), replace(options, family="poisson", **names)
    found = with_confounders(data._replace(design=design, summary=design), plain)
    return replace(options, confounders=found.confounders)


@interruptible
def with_confounders(data: Dataset, options: Options) -> Options:
    """Return the options, with the controls that predict any predictor in focus."""
    design, rows = data.summary, data.design.n_rows
    if design.outcome is not None:
        return _of_an_outcome(data, options)
    _check_identified(design, options)
    focus, first = named_columns(design, options.focus), int(design.intercept)
    controls = ~focus
    for j, below in lower_columns(design).items():
        controls[j] &= not focus[below].any()  # It is made from the treatment.
    penalized = penalized_columns(design, options)
    if not (controls & penalized).any():
        return options

    scaling = Scaling.learn(design, replace(options, standardize=True))
    X = scaling.moments(design, replace(options, moments="linear")).X
    counts = np.ones(len(X)) if design.weights is None else design.weights
    names = np.array(design.names, object)[controls]
    used, free = (np.append(np.ones(first, bool), x) for x in (controls, ~penalized[controls]))
    # Wide data must keep rows over, to tell the treatment from its controls.
    room = max(rows // 2 - int(np.sum(~penalized)), 0) if design.wide else X.shape[1]
    found: dict[str, None] = {}
    seeds = options.stream("focus").spawn(int(focus.sum()))
    for j, seed in zip(np.flatnonzero(focus).tolist(), seeds, strict=True):
        treatment = X[:, first + j]
        taken = confounders(X[:, used], treatment, counts, rows, free, room - len(found), seed)
        free[taken] = True
        found |= dict.fromkeys(names[np.array(taken, int) - first])
    if len(found) >= room:
        warn(
            "More controls predict the focus than these rows can adjust for, so its intervals may "
            "miss. Put fewer predictors in focus, or get more data."
        )
    return replace(options, confounders=tuple(name for name in design.names if name in found))
