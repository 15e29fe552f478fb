"""The search for a feasible point among all the variables that some moments depend on."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
import pymc as pm
from pytensor.tensor import TensorVariable

from pymc_bel._equations.approximation import Approximation
from pymc_bel._equations.roots import feasible_estimates
from pymc_bel._model.space import MomentFunction, Point, Space, free_parents, is_continuous


class Site(NamedTuple):
    point: Point  # A whole point of the model, at which the moments are feasible.
    estimate: Approximation  # About it, in the continuous variables behind the moments.


def space_behind(model: pm.Model, tensors: Sequence[TensorVariable], point: Point) -> Space:
    parents = free_parents(model, tensors)
    return Space(model, [model.rvs_to_values[rv] for rv in parents if is_continuous(rv)], point)


def find_site(
    model: pm.Model, pairs: Sequence[Sequence[TensorVariable]], point: Point
) -> Site | None:
    """Search from ``point`` for where all the (moments, counts) pairs are feasible at once.

    Discrete variables are held there, or failing that at one: an inclusion indicator that starts
    at zero keeps its coefficient from having any effect.
    """
    matrices = [G for G, _ in pairs]
    space = space_behind(model, matrices, point)
    function = MomentFunction(space, [model.replace_rvs_by_values(pair) for pair in pairs])
    discrete = [model.rvs_to_values[rv] for rv in free_parents(model, matrices)]
    ones = {v.name: np.ones_like(point[v.name]) for v in discrete if not is_continuous(v)}
    for held in [point, point | ones] if ones else [point]:
        found = feasible_estimates(function.at(held), space.start(held), [1.0] * len(pairs))
        if found:
            return Site(held | space.unravel(found[0].mean), found[0])
    return None
