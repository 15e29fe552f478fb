"""The blended likelihood in a model block: the rows whose plain EL it is."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm
import pytensor.tensor as pt
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.blend.expansion import Shrinking
from pymc_bel._likelihood.blend.jacobian_variance import blend_any
from pymc_bel._likelihood.blend.rows import curved_share
from pymc_bel._likelihood.equations import Equations
from pymc_bel._likelihood.hull import NO_FEASIBLE_POINT
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.space import INTERPRETED, Point, free_parents, is_continuous
from pymc_bel._model.units import group_codes
from pymc_bel._moments.separation import overlaps
from pymc_bel._solver.blended import normal_rows
from pymc_bel._solver.rows import plain_rows
from pymc_bel._tensor.built_in import symbolic_rows
from pymc_bel._tensor.ratio import as_weights
from pymc_bel._tensor.recipe import Recipe
from pymc_bel._units.scheme import Scheme
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import triangle


def _value(tensor: TensorVariable | None) -> Array | None:
    return None if tensor is None else np.asarray(tensor.eval(**INTERPRETED), dtype=float)


def _check_rank(X: Array, name: str) -> None:
    R = triangle(X, np.ones(len(X)))
    if (spare := np.flatnonzero(np.diag(R) <= 1e-9 * np.linalg.norm(R, axis=0))).size:
        raise ValueError(
            f"Column {spare[0]} of {name} (counting from 0) is determined by those before it, and "
            'likelihood="blended" needs one estimate. Leave the column out, or use "el".'
        )


def _of_a_recipe(
    recipe: Recipe, groups: Any, weights: Any, shifted: Sequence[np.ndarray]
) -> tuple[TensorVariable, Array]:
    """Blend as a fit does."""
    X = _value(recipe.X)
    assert X is not None
    counts = _value(as_weights(np.ones(len(X)) if weights is None else weights, recipe.X))
    assert counts is not None
    kept = np.flatnonzero(counts)
    y, Z, offset = (
        None if x is None else np.broadcast_to(x, (len(X), *x.shape[1:]))[kept]
        for x in map(_value, (recipe.y, recipe.Z, recipe.offset))
    )
    if groups is not None:
        groups = pd.factorize(np.asarray(_value(group_codes(groups, len(X))))[kept])[0]
    equations = Equations(
        X[kept],
        y,
        recipe.family,
        recipe.quantile,
        offset,
        Z,
        groups,
        counts[kept],
        blended=True,
        scheme=Scheme(shifted=tuple(pd.factorize(each[kept])[0] for each in shifted)),
    )
    regression = equations.record.regression
    _check_rank(X[kept] - (0.0 if regression else X[kept].mean(axis=0)), "X")
    if Z is not None:
        _check_rank(Z, "Z")
        equations = replace(equations, partialled=bool(equations.instrumented.any()))
    elif y is not None and equations.record.bounded and not overlaps(X[kept], y, equations.record):
        equations = replace(equations, shrinking=Shrinking(np.ptp(X[kept], axis=0) > 0))
    return symbolic_rows(equations.sampled, equations.from_plain(recipe.beta.astype("float64")))


def _of_any_moments(
    model: pm.Model, G: TensorVariable, counts: TensorVariable, start: Point
) -> tuple[TensorVariable, Array]:
    """Take the rows' slopes from secants, in the variables as the user wrote them."""
    parents = free_parents(model, [G])
    if (site := find_site(model, [(G, counts)], start)) is None:
        raise ValueError(NO_FEASIBLE_POINT)
    estimate = site.estimate
    if not (estimate.identified and estimate.smooth and all(map(is_continuous, parents))):
        raise ValueError(
            'likelihood="blended" needs smooth moments that determine all their variables, none '
            'of them discrete, or else moments from bel.moments. Use likelihood="el".'
        )
    variables = pt.concatenate([rv.astype("float64").ravel() for rv in parents])
    space = space_behind(model, [G], start)
    outputs = space.flatten(model.replace_rvs_by_values([G, variables, counts]))
    function, held = space.function(outputs, **INTERPRETED), space.held(site.point)
    rows, centre, repeats = (np.array(x) for x in function(estimate.mean, *held))
    scale = estimate.scales
    steps = np.linalg.inv(np.linalg.cholesky(estimate.precision * np.outer(scale, scale))) * scale
    ends = [[function(estimate.mean + x, *held) for x in way / 20] for way in (steps, -steps)]
    up, down = ([np.array([end[k] for end in way]) for k in (0, 1)] for way in ends)

    W = whitener(plain_rows(np.ascontiguousarray(rows.T), repeats)).T
    slopes, moves = (up[0] - down[0]) / 2 @ W, (up[1] - down[1]) / 2
    trust, root = blend_any(rows @ W, slopes, repeats)
    sizes = np.abs(moves).max(axis=0) + 1e-300
    along = np.linalg.pinv(moves / sizes) / sizes[:, None]
    line = np.tensordot((up[1] - centre) @ along, slopes, 1)
    G = G @ W
    if not np.allclose((up[0] - rows) @ W, line, rtol=0, atol=1e-6 * np.abs(slopes).max()):
        tangent = rows @ W + pt.tensordot((variables - centre) @ along, slopes, 1)
        G = curved_share(trust.min()) * (G - tangent) + tangent
    made_up, more = normal_rows(root)
    return pt.concatenate([trust[:, None] * G, made_up]), np.append(repeats / trust, more)


def blended_rows(
    model: pm.Model,
    G: TensorVariable,
    groups: Any,
    weights: Any,
    units: tuple,
    start: Point,
    shifted: Sequence[np.ndarray],
) -> tuple[TensorVariable, Array]:
    """Return the rows and their counts, given `paired` arguments and the units' rows and counts.

    ``shifted`` holds the further groupings of a time series.
    """
    recipe: Recipe | None = getattr(G.tag, "recipe", None)
    if recipe is not None:
        data = [x for x in (recipe.X, recipe.y, recipe.Z, recipe.offset) if x is not None]
        if not free_parents(model, data):
            return _of_a_recipe(recipe, groups, weights, shifted)
    return _of_any_moments(model, units[0], units[1], start)
