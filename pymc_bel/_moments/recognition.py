"""Telling from their values alone that some moments are a built-in regression's.

Equal moments then get equal posteriors however they were written, and compiled speed. They need an
intercept, whose column is the residual itself and so sets the scale of each row's instruments.
"""

from dataclasses import replace
from operator import attrgetter
from typing import NamedTuple

import numpy as np

from pymc_bel._moments.expansion import Shrinking, linear_fit, locate
from pymc_bel._moments.families.table import FAMILIES, fill_residuals
from pymc_bel._moments.function import Function
from pymc_bel._moments.regression import Regression
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns, row_chunks, stacked, triangle
from pymc_bel._utils.parts import Parts, Whole, first

TOLERANCE = 1e-8  # As a share of a column's size.
LEVEL = 0.37  # An intercept at which no usual response has a residual of zero.
LONG = 2.0**10  # A step over which a line's slope loses no digits.


class _Form(NamedTuple):
    family: str
    intercept: int  # Its column.
    factor: float  # By which the moments exceed the regression's.
    instrumented: bool = False


def _residuals(family: str, y: Array, eta: Array) -> Array:
    values = np.array(np.broadcast_to(eta, y.shape))
    fill_residuals(FAMILIES[family].code, 0.5, np.array(y), values, np.empty(y.size))
    return values


def _read(moments: Function, form: _Form) -> Regression:
    """Return the only regression of this form that the moments could be."""
    (rows, _, size), j = moments.shape, form.intercept
    linear = FAMILIES[form.family].least_squares
    theta = LEVEL * (np.sqrt(np.arange(size) + 2.0) if linear else np.eye(size)[j])
    Z = np.array(moments.evaluate(theta), order="F")
    Z /= (residuals := Z[:, j].copy())[:, None]
    residuals /= form.factor
    if not linear:  # Every residual is a line in the response.
        low, high = (_residuals(form.family, np.full(rows, y), np.array(LEVEL)) for y in (0.0, 1.0))
        y = (residuals - low) / (high - low)
        y = np.where(np.abs(y - np.round(y)) < 1e-9, np.round(y), y) + 0.0
        return Regression(Z, y, form.family, units=moments.units)
    X = np.empty((rows, size), order="F")
    for k, step in enumerate(LONG * np.eye(size)):
        X[:, k] = (residuals - moments.evaluate(theta + step)[:, j] / form.factor) / LONG
    instruments = Z if form.instrumented else None
    return Regression(X, residuals + X @ theta, instruments=instruments, units=moments.units)


def _agree(moments: Function, found: Regression, form: _Form, theta: Array) -> bool:
    G, Z = moments.evaluate(theta), found.X if found.instruments is None else found.instruments
    residuals = form.factor * _residuals(found.family, np.asarray(found.y), found.X @ theta)
    for rows in row_chunks(len(G)):
        own = Z[rows] * residuals[rows, None]
        if not (np.abs(G[rows] - own) <= TOLERANCE * np.abs(own).max(axis=0)).all():
            return False
    return True


def _probes(found: Regression, centre: Array) -> list[Array]:
    """Return points that move the linear predictor by about the residuals' size."""
    sizes = np.sqrt(np.einsum("ij,ij->j", found.X, found.X) * centre.size / len(found.X))
    unit = np.std(np.asarray(found.y) - found.X @ centre) if found.record.least_squares else 1.0
    move = unit * np.cos(np.arange(centre.size) + 1.0) / np.where(sizes > 0, sizes, 1.0)
    return [centre + move, centre - move]


def _suits(moments: Function, form: _Form) -> bool:
    found = _read(moments, form)
    if not (np.isfinite(found.X).all() and np.isfinite(np.asarray(found.y)).all()):
        return False
    ends = np.array([found.X.min(axis=0), found.X.max(axis=0)])
    constant = (np.abs(ends[1] - ends[0]) < TOLERANCE * np.abs(ends[1])).any()
    if not constant or found.record.outside(np.asarray(found.y), strictly=True).any():
        return False
    return all(_agree(moments, found, form, x) for x in _probes(found, 0 * moments.start))


def _keeps_direction(moments: Function) -> bool:
    """Tell quickly whether the first rows only change their length."""
    ways = np.cos(np.outer([1.0, 2.0], np.arange(moments.start.size) + 1.0))
    a, b = (moments.evaluate(moments.start + x * moments.scales)[:32].copy() for x in ways)
    minors = a[:, :, None] * b[:, None, :]
    return bool(np.allclose(minors, minors.mT, rtol=1e-6, atol=0))


@np.errstate(all="ignore")
def _form_of(moments: Function) -> set[_Form | None]:
    _, constraints, size = moments.shape
    if constraints < size or not _keeps_direction(moments):
        return {None}
    curved = [name for name, x in FAMILIES.items() if x.regression and x.smooth and x.bounded]
    for j in dict.fromkeys([0, constraints - 1]):
        forms = [_Form(name, j, sign) for name in ("gaussian", *curved) for sign in (1.0, -1.0)]
        for form in [*forms[: (constraints == size) * len(forms)], _Form("gaussian", j, 1.0, True)]:
            if _suits(moments, form):
                return {form}
    return {None}


def _paired(moments: Function, form: _Form) -> tuple[Function, Regression]:
    return moments, _read(moments, form)


def _root(found: Regression) -> Array:
    return triangle(found.X, found.data.counts, found.instruments)


@np.errstate(all="ignore")
def _agrees_about(pair: tuple[Function, Regression], form: _Form, centre: Array) -> bool:
    return all(_agree(*pair, form, x) for x in [centre, *_probes(pair[1], centre)])


def _ends(found: Regression) -> Array:
    return np.array([np.max(found.data.y), -np.min(found.data.y)])


def _second(pair: tuple[Function, Regression]) -> Regression:
    return pair[1]


def as_regressions(parts: Parts) -> Parts | None:
    """Turn parts that are a `Function` into the `Regression` that they equal, if there is one."""
    form, *others = parts.reduce(set.union, _form_of)
    if form is None or others:
        return None
    pairs = parts.map(_paired, form)
    found, family = pairs.map(_second), FAMILIES[form.family]
    _, constraints, size = found.reduce(first, attrgetter("shape"))
    R, data = found.reduce(stacked, _root), found.map(attrgetter("data"))
    spans = [R[:, :size], R[:, size:]] if form.instrumented else [R]
    if any(len(independent_columns(span)) < span.shape[1] for span in spans):
        return None
    if family.least_squares:
        centre = linear_fit(data, family, size=constraints * form.instrumented)
    elif not found.reduce(np.maximum, _ends).sum():  # One outcome alone has no estimate.
        return None
    else:
        centre = locate(data, family, Shrinking(np.ones(size, bool)))[0]
    if not np.isfinite(centre).all() or not pairs.reduce(min, _agrees_about, form, centre):
        return None
    if form.instrumented and len(independent_columns(R)) == size:  # They only mix the columns.
        found = found.map(_uninstrumented)
    return found if isinstance(found, Whole) else found.kept()


def _uninstrumented(found: Regression) -> Regression:
    return replace(found, instruments=None)
