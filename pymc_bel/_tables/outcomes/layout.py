"""From a column for each predictor to one for each parameter, and back."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
from scipy import sparse

from pymc_bel._moments.outcomes.cox import Cox, RiskSets
from pymc_bel._moments.outcomes.model import Model
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.outcomes.table import CLASSES
from pymc_bel._tables.columns.left_out import LeftOut
from pymc_bel._tables.design import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.outcomes.record import INTERCEPT
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn
from pymc_bel._utils.linear_algebra import independent_columns, square_root


def _spread(left_out: LeftOut, names: list[str], columns: np.ndarray, loads: Array) -> LeftOut:
    """Leave out each parameter of a column that is left out."""
    gone, places = np.isin(columns - 1, left_out.columns), np.array(left_out.columns) + 1
    kept = np.delete(np.arange(len(left_out.all_names) + 1), places)
    own = np.searchsorted(places, columns[gone])
    recipes = np.zeros((kept.size, places.size))
    recipes[: len(left_out.recipes)] = left_out.recipes
    alike = loads[~gone] @ loads[gone].T / np.square(loads[~gone]).sum(axis=1)[:, None]
    recipes = np.pad(
        recipes[np.searchsorted(kept, columns[~gone])][:, own] * alike, [(1, 0), (0, 0)]
    )
    return LeftOut(
        tuple(names), tuple(np.flatnonzero(gone).tolist()), recipes, left_out.tolerances[own]
    )


def by_parameter(design: Design) -> Design:
    """Take the design of a regression with an intercept, whose ``outcome`` has been read."""
    outcome = design.outcome
    assert outcome is not None
    if outcome.spells is not None:  # The baseline hazard stands for the intercept.
        return replace(design, intercept=False, outcome=replace(outcome, left_out=design.left_out))
    levels, every = outcome.levels, [INTERCEPT, *design.all_names]
    columns, loads = CLASSES[outcome.family].layout(len(every), len(levels))
    predictors = [every[j] for j in columns]
    if (loads < 0).any():
        names = [f"{low}|{high}" for low, high in pairwise(levels)] + every[1:]
    else:
        names = [f"{x}[{levels[k + 1]}]" for x, k in zip(predictors, loads.argmax(1), strict=True)]
    if len(set(names)) < len(names):
        raise ValueError("Some coefficients would share a name. Rename the classes or the columns.")
    places = design.with_left_out(np.arange(1, len(design.names) + 1), -1)
    kept = np.flatnonzero((places := np.append(0, places)[columns]) >= 0)
    X, terms = np.column_stack([np.ones(design.n_rows), design.X]), [INTERCEPT, *design.terms]
    return replace(
        design,
        X=np.asfortranarray(X[:, places[kept]]),
        names=tuple(names[j] for j in kept),
        terms=tuple(terms[j] for j in places[kept]),
        intercept=False,
        left_out=design.left_out and _spread(design.left_out, names, columns, loads),
        outcome=replace(
            outcome,
            predictors=dict(zip(names, predictors, strict=True)),
            loads=dict(zip(names, loads.tolist(), strict=True)),
            left_out=design.left_out,
        ),
    )


def by_predictor(design: Design) -> Design:
    """Undo `by_parameter`, for all that concerns the predictors alone."""
    outcome = design.outcome
    assert outcome is not None
    firsts = np.unique(design.predictor_numbers, return_index=True)[1][outcome.intercepts > 0 :]
    names = design.predictors
    return replace(
        design,
        X=design.X if outcome.spells is not None else np.asfortranarray(design.X[:, firsts]),
        names=tuple(names[j] for j in firsts),
        terms=tuple(design.terms[j] for j in firsts),
        intercept=True,
        left_out=outcome.left_out,
        outcome=None,
    )


def centres_and_scales(design: Design) -> tuple[Array, Array]:
    """Measure each column, as if weighted rows were repeated. Ones stay as they are."""
    centre = np.average(design.X, axis=0, weights=design.weights)
    size = np.abs(design.X - centre).max(axis=0, initial=0.0) + 1e-300
    squares = np.average(np.square((design.X - centre) / size), axis=0, weights=design.weights)
    constant = np.ptp(design.X, axis=0) == 0
    return np.where(constant, 0.0, centre), np.where(constant, 1.0, size * np.sqrt(squares))


def intercept_shifts(design: Design, centre: Array) -> Array:
    """Return what each coefficient adds to each intercept, when the columns are centred."""
    assert design.outcome is not None
    if not design.outcome.intercepts:
        return np.zeros((0, centre.size))
    return design.outcome.loads_of(design.names).T * centre


def model_of(design: Design, X: Array) -> Model:
    """Bind the family to the design's rows, with these columns."""
    outcome = design.outcome
    assert outcome is not None and design.y is not None
    weights = np.ones(design.n_rows) if design.weights is None else design.weights
    offset = np.zeros(design.n_rows) if design.offset is None else design.offset
    if outcome.spells is not None:
        sets = RiskSets.of(outcome.spells, design.y, weights, design.weighting == "frequency")
        return Cox(X, sets, offset)
    loads = outcome.loads_of(design.names)  # An offset acts as one more ordinal predictor does.
    return CLASSES[outcome.family](X, design.y.astype(np.int64), loads, weights, -offset[:, None])


def scores_of(design: Design) -> Scores:
    """Return the moments, of parameters in the user's units."""
    centre, scale = centres_and_scales(design)
    shifts = sparse.coo_array(intercept_shifts(design, centre))
    shifts.resize((scale.size, scale.size))
    model = model_of(design, np.ascontiguousarray((design.X - centre) / scale))
    return Scores.of(model, sparse.csr_array(sparse.diags_array(scale) + shifts), design.units)


def informed_columns(design: Design) -> np.ndarray:
    """Return the columns that those before them, and any strata, leave something to tell."""
    assert design.outcome is not None and design.y is not None
    counts = np.bincount(design.y.astype(np.int64), minlength=design.outcome.intercepts + 1)
    if design.outcome.spells is None and not counts.all():
        raise ValueError(f"It has no row of the class {design.outcome.levels[counts.argmin()]!r}.")
    if not design.y.any():
        raise ValueError("It has no events.")
    if design.wide:
        varies = np.ptp(design.X, axis=0) > 0
        return np.flatnonzero(varies | (np.arange(varies.size) < design.outcome.intercepts))
    model = scores_of(design).model
    information = model.curvature(model.null())
    varied = np.flatnonzero(np.diag(information) > 1e-10 * model.weights.sum())
    return varied[independent_columns(square_root(information[np.ix_(varied, varied)]), 1e-6)]


def check_outcome(design: Design, lenient: bool) -> None:
    """Refuse parameters that the outcomes cannot tell. A ``lenient`` fit bears a lone class."""
    outcome = design.outcome
    assert outcome is not None and design.y is not None
    if outcome.spells is None:
        counts = np.bincount(design.y.astype(np.int64), design.weights)
        counts = counts if design.weighting == "frequency" else np.bincount(design.y.astype(int))
        if lone := [level for level, n in zip(outcome.levels, counts, strict=True) if n == 1]:
            fault = f"The response {design.response!r} has the class {listing(lone)} only once"
            cure = "Correct it if it is a slip; or merge it with another class, or drop that row."
            if not lenient:
                raise ValueError(f"{fault}, too seldom to estimate anything of it. {cure}")
            warn(f"{fault}, so what the fit says of that class is rough. {cure}")
    else:
        lost = np.delete(np.array(design.names, object), informed_columns(design))
        if lost.size:
            raise ValueError(
                f"The events tell nothing of {listing(lost)}: among the rows at risk at each "
                "event, that is constant or follows from the other columns. A column of the "
                "strata, or one that is a function of time alone, is such. Leave it out."
            )
