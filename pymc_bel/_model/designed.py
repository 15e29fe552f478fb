"""The rows of a model block's term, where the likelihood is fixed at the moments' estimate.

That is so under blending, and for surveys and two-way clusters. The work is a fit's.

A regression that is written by hand, with an intercept as its first or last column, is recognised
by its values. It then gets the likelihood of a fit, which is finite under separation too.
"""

from collections.abc import Callable
from dataclasses import replace
from typing import NamedTuple

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.calibration import calibrated
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.search.roots import trial_starts
from pymc_bel._likelihood.search.solving import solved
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.graphs import entry_names, function_of, narrowest, substituted
from pymc_bel._model.space import INTERPRETED, Point, free_parents, is_continuous
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._moments.protocol import Moments
from pymc_bel._moments.recognition import as_regressions
from pymc_bel._moments.regression import Regression
from pymc_bel._moments.separation import overlaps
from pymc_bel._solver.likelihoods import LikelihoodName
from pymc_bel._tensor.inputs import shape_of
from pymc_bel._tensor.kernels import symbolic_rows
from pymc_bel._tensor.recipe import Recipe
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.linear_algebra import independent_columns, triangle
from pymc_bel._utils.parts import Whole, only


class Stated(NamedTuple):
    """A block's moments, and their parameters as an expression of its variables."""

    moments: Moments
    theta: TensorVariable
    express: Callable[[TensorVariable], TensorVariable] | None = None  # See `symbolic_rows`.


def _value(tensor: TensorVariable | None) -> Array | None:
    return None if tensor is None else np.asarray(tensor.eval(**INTERPRETED), dtype=float)


def _check_rank(X: Array, name: str) -> None:
    kept = independent_columns(triangle(X, np.ones(len(X))))
    if (spare := np.setdiff1d(np.arange(X.shape[1]), kept)).size:
        raise ValueError(
            f"Column {spare[0]} of {name} (counting from 0) is determined by those before it, and "
            'likelihood="blended" needs one estimate. Leave the column out, or use "el".'
        )


def _of_a_recipe(recipe: Recipe, kept: np.ndarray, units: Units) -> Stated:
    X = _value(recipe.X)
    assert X is not None
    y, Z, offset = (
        None if x is None else np.broadcast_to(x, (len(X), *x.shape[1:]))[kept]
        for x in map(_value, (recipe.y, recipe.Z, recipe.offset))
    )
    moments = Regression(X[kept], y, recipe.family, recipe.quantile, offset, Z, units=units)
    _check_rank(X[kept] - (0.0 if moments.record.regression else X[kept].mean(axis=0)), "X")
    if Z is not None:
        _check_rank(Z, "Z")
    return Stated(moments, recipe.beta.astype("float64"))


def _recipe_behind(model: pm.Model, G: TensorVariable, start: Point) -> Recipe | None:
    """Find built-in moments, on data alone, of whose columns ``G`` is a fixed linear map."""
    space = space_behind(model, [G], start)
    for built_in in (x for x in ancestors([G]) if hasattr(x.tag, "recipe")):
        recipe = built_in.tag.recipe
        data = [x for x in (recipe.X, recipe.y, recipe.Z, recipe.offset) if x is not None]
        if free_parents(model, data):
            continue
        if built_in is G:
            return recipe
        outputs = space.flatten(model.replace_rvs_by_values([G, built_in]))
        function = space.function(outputs, **INTERPRETED)
        with np.errstate(all="ignore"):
            pairs = [function(x, *space.held(start)) for x in trial_starts(space.start(start))]
        own, theirs = (np.vstack(side).astype(float) for side in zip(*pairs, strict=True))
        if own.shape == theirs.shape and np.isfinite([own, theirs]).all():
            spans = (own, theirs, np.hstack([own, theirs]))
            if {len(independent_columns(span, 1e-6)) for span in spans} == {own.shape[1]}:
                return recipe
    return None


def _of_a_graph(
    model: pm.Model, G: TensorVariable, pair: tuple, units: Units, start: Point
) -> Stated:
    """The parameters are the variables as the user wrote them, whatever PyMC samples."""
    parents, space = narrowest(model, G, start), space_behind(model, [G], start)
    if discrete := [rv.name for rv in parents if not is_continuous(rv)]:
        raise ValueError(
            f"The moments depend on the discrete {discrete}, so they have no one estimate at which "
            'to fix a blend, a survey or two-way clusters. Use likelihood="el" with plain groups.'
        )
    outputs = space.flatten(model.replace_rvs_by_values(parents))
    forward = space.function(outputs, **INTERPRETED)
    shapes = [np.shape(x) for x in forward(space.start(start), *space.held(start))]
    variables = pt.concatenate([rv.astype("float64").ravel() for rv in parents])

    def values(x: Array) -> Array:
        return np.concatenate([np.ravel(v) for v in forward(x, *space.held(start))]).astype(float)

    def at(flat: TensorVariable) -> TensorVariable:
        return G if flat is variables else substituted(G, parents, shapes, flat)

    theta, express, origin = variables, at, values(space.start(start))
    names = entry_names([rv.name or "an expression" for rv in parents], shapes)
    if origin.size > space.size:  # A simplex, say, moves in a plane.
        moves = np.array([values(space.start(start) + x) for x in np.eye(space.size)]) - origin
        free = independent_columns(moves)
        plane, base = np.linalg.solve(moves[:, free], moves), origin[free]
        theta, names = variables[free], [names[j] for j in free]

        def express(flat: TensorVariable) -> TensorVariable:
            return G if flat is theta else at(origin + (flat - base) @ plane)
    else:
        free = np.arange(origin.size)
    moments = function_of(model, express, origin[free], units)
    if (regression := as_regressions(Whole(moments))) is not None:
        return Stated(only(regression), theta)
    if (site := find_site(model, [pair], start)) is not None:
        moments = replace(moments, start=values(site.estimate.mean)[free])
    found = only(solved(Whole(moments), moments, names))
    return Stated(found, theta, found.restating(express))


def stated(
    model: pm.Model, G: TensorVariable, pair: tuple, kept: np.ndarray, units: Units, start: Point
) -> Stated:
    """Take the positions of the rows in use, their units, and those units' ``pair`` of tensors."""
    if (recipe := _recipe_behind(model, G, start)) is not None:
        return _of_a_recipe(recipe, kept, units)
    return _of_a_graph(model, G if kept.size == shape_of(G)[0] else G[kept], pair, units, start)


def likelihood_of(moments: Moments, name: LikelihoodName) -> Likelihood:
    """A block's priors are not known here. They are taken to keep separated coefficients finite."""
    spare = moments.shape.constraints > moments.shape.parameters
    likelihood = Likelihood.of(
        moments, name, regularised=spare and moments.units.strata is not None
    )
    if (regression := likelihood.regression) is None:
        return likelihood
    if regression.instruments is not None:
        partialled = likelihood.blended and bool(likelihood.instrumented.any())
        return replace(likelihood, partialled=partialled)
    X, family = regression.X, regression.record
    if family.bounded and not overlaps(X, regression.data.y, family):
        return replace(likelihood, shrinking=Shrinking(np.ptp(X, axis=0) > 0))
    return likelihood


def designed_rows(
    block: Stated, name: LikelihoodName, calibrate: bool | float
) -> tuple[TensorVariable, Array, float]:
    """Return the rows whose EL is the likelihood, their counts, and the power."""
    likelihood = calibrated(likelihood_of(block.moments, name), calibrate)
    theta = likelihood.from_plain(block.theta)
    return *symbolic_rows(likelihood.kernel, theta, block.express), likelihood.power
