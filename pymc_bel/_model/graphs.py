"""Moments in a model's graph as a function of one vector, of the variables as they were written."""

from collections.abc import Callable, Sequence
from itertools import pairwise

import numpy as np
import pymc as pm
import pytensor
import pytensor.tensor as pt
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors, toposort
from pytensor.tensor import TensorVariable

from pymc_bel._model.feasible_site import space_behind
from pymc_bel._model.space import INTERPRETED, Point, free_parents, is_continuous
from pymc_bel._moments.function import Function
from pymc_bel._moments.protocol import Shape
from pymc_bel._units.units import Units
from pymc_bel._utils.arrays import Array

Shapes = Sequence[tuple[int, ...]]


def substituted(
    G: TensorVariable, variables: Sequence[TensorVariable], shapes: Shapes, flat: TensorVariable
) -> TensorVariable:
    """Return ``G`` with the variables taken from consecutive parts of ``flat``."""
    ends = np.cumsum([0, *(np.prod(shape, dtype=int) for shape in shapes)]).tolist()
    swaps = {
        x: x.type.filter_variable(flat[slice(*part)].reshape(shape).astype(x.dtype))
        for x, part, shape in zip(variables, pairwise(ends), shapes, strict=True)
    }
    return graph_replace(G, swaps)


def narrowest(model: pm.Model, G: TensorVariable, start: Point) -> list[TensorVariable]:
    """Return the tensors through which ``G`` depends on the free variables, with few entries.

    They are those variables, unless several meet in fewer numbers, as a non-centred prior's do.
    """
    found, space = free_parents(model, [G]), space_behind(model, [G], start)
    between = dict.fromkeys(found)
    for node in toposort([G], blockers=model.basic_RVs):
        if any(x in between for x in node.inputs):
            between |= dict.fromkeys(x for x in node.outputs if isinstance(x, TensorVariable))
    outputs = space.flatten(model.replace_rvs_by_values(list(between)))
    with np.errstate(all="ignore"):
        values = space.function(outputs, **INTERPRETED)(space.start(start), *space.held(start))
    sizes = dict(zip(between, map(np.size, values), strict=True))
    for tensor in filter(is_continuous, between):
        if tensor not in found and len(set(found) & set(ancestors([tensor], found))) > 1:
            cut = [*found, tensor]
            reached = set(ancestors([G], blockers=cut))
            cut = [x for x in cut if x in reached]
            if tensor is not G and sum(sizes[x] for x in cut) < sum(sizes[x] for x in found):
                found = cut
    return found


def entry_names(names: Sequence[str], shapes: Shapes) -> list[str]:
    pairs = zip(names, shapes, strict=True)
    return [
        x + (str(list(cell)) if cell else "") for x, shape in pairs for cell in np.ndindex(shape)
    ]


def function_of(
    model: pm.Model, express: Callable[[TensorVariable], TensorVariable], start: Array, units: Units
) -> Function:
    """``express`` builds the moments from a vector like ``start``."""
    flat = pt.tensor(dtype="float64", shape=start.shape)
    (output,) = model.replace_rvs_by_values([express(flat).astype("float64")])
    evaluate = np.errstate(all="ignore")(pytensor.function([flat], output, **INTERPRETED))
    rows, constraints = evaluate(start).shape
    return Function.starting(evaluate, Shape(rows, constraints, start.size), start, units)
