"""The problem of a PyMC model with empirical likelihood terms."""

import itertools
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pymc as pm
from pytensor.graph.basic import Apply
from pytensor.tensor import TensorVariable

from pymc_bel._model.feasible_site import find_roots, space_behind
from pymc_bel._model.space import MomentFunction, Point, free_parents, is_continuous, terms_in
from pymc_bel._model.stated import as_stated
from pymc_bel._profile.graph import Graph
from pymc_bel._profile.identification import identified
from pymc_bel._profile.problem import Problem, Term, title_of
from pymc_bel._profile.quantities import Function, Named, Names, Quantity
from pymc_bel._profile.search.domain import Domain
from pymc_bel._profile.search.probing import has_jumps, measure_scales
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arguments import check_finite
from pymc_bel._utils.arrays import Array

MOST_LISTED = 10  # A Deterministic with more entries than this, and than parameters, is not tabled.
BLENDED = (
    "The model's term is blended, and is profiled as it stands. For the classical figures, build "
    'it with likelihood="el", or profile the fit in place of fit.model.'
)


def _starts(model: pm.Model, solves: Sequence[Apply], point: Point) -> list[Point]:
    space = space_behind(model, [solve.inputs[0] for solve in solves], point)
    function = MomentFunction(space, [model.replace_rvs_by_values(s.inputs) for s in solves])
    roots = find_roots(model, function, point, [1.0] * len(solves), every=True)
    return [point | space.unravel(estimate.mean) for estimate in roots.estimates] or [point]


def _add(
    names: Names, model: pm.Model, name: str, function: Function, shape: tuple[int, ...]
) -> list[str]:
    """Enter a variable and its entries, by position and by coordinate; return their labels."""
    dims = model.named_vars_to_dims.get(name) or [None] * len(shape)
    axes = [
        coords if (coords := model.coords.get(dim)) and len(set(coords)) == size else range(size)
        for dim, size in zip(dims, shape, strict=True)
    ]
    positions, labels = (
        [f"{name}[{', '.join(map(str, cell))}]" if shape else name for cell in cells]
        for cells in (np.ndindex(shape), itertools.product(*axes))
    )
    quantities = [Quantity(label, function, k) for k, label in enumerate(labels)]
    names.known[name] = Named(quantities, shape)
    for spellings in (positions, labels):
        names.known |= {key: Named([q]) for key, q in zip(spellings, quantities, strict=True)}
    return labels


def _names(model: pm.Model, graph: Graph, x: Array) -> Names:
    names, used = Names(), set(graph.variables)
    for variable in [*model.free_RVs, *model.deterministics]:
        parents = [variable] if variable in model.free_RVs else free_parents(model, [variable])
        if not (parents and used.issuperset(parents)):
            reason = "the moments do not involve it, or all that it depends on."
            names.refused[variable.name] = reason
        elif not is_continuous(variable) or terms_in(graph.flatten([variable])):
            names.refused[variable.name] = "it is not a smooth function of the parameters alone."
        else:
            labels = _add(names, model, variable.name, *graph.function(variable, x))
            if variable in used or len(labels) <= max(MOST_LISTED, x.size):
                names.listed += labels
    return names


def _checked_variables(model: pm.Model, solves: Sequence[Apply]) -> list[TensorVariable]:
    if not solves:
        raise ValueError(
            "The model has no empirical likelihood term to profile. Add bel.EmpiricalLikelihood."
        )
    variables = free_parents(model, [tensor for solve in solves for tensor in solve.inputs])
    if not variables:
        raise ValueError(
            "The moments depend on no free variable. For a fixed matrix, use bel.solve."
        )
    if discrete := [rv.name for rv in variables if not is_continuous(rv)]:
        raise ValueError(
            f"The moments depend on the discrete {listing(discrete)}, and a profile needs "
            "continuous parameters. Fix the value with pm.do, or sample the model."
        )
    if single := [rv.name for rv in variables if rv.dtype != "float64"]:
        raise ValueError(
            f"{listing(single)} must be in double precision for a profile. Build the model with "
            'pytensor.config.floatX = "float64".'
        )
    return variables


def problem_of_model(model: pm.Model) -> Problem:
    model = as_stated(model, "bel.profile", np.inf)
    solves = [solve for solve in terms_in(model.potentials) if solve.op.term]
    variables, point = _checked_variables(model, solves), model.initial_point(random_seed=0)
    graph = Graph(model, variables, point)
    parts: list[Callable[[Array], Term]] = [graph.term(solve) for solve in solves]

    def terms(x: Array) -> list[Term]:
        return [part(x) for part in parts]

    starts = [graph.coordinates(start) for start in _starts(model, solves, point)]
    for term in terms(starts[0]):  # `pm.set_data` checks nothing.
        check_finite(term.rows.columns.T, "The moment matrix")
    scales = measure_scales(terms, graph.walls, graph.floors, starts[0])
    domain, graph.steps = Domain(graph.walls, graph.floors, scales), 1e-4 * scales
    if has_jumps(terms, domain, starts[0]):
        raise ValueError(
            "bel.profile needs smooth moments, and these jump as the parameters move, as those of "
            "a quantile do. Sample the model instead, or smooth the step, as with a sigmoid."
        )
    kinds = [solve.op.term for solve in solves]
    notes = [BLENDED] if "blended" in kinds else []
    if others := [rv.name for rv in model.observed_RVs]:
        notes.append(f"The parametric likelihood of {listing(others)} is left aside.")
    title = title_of(kinds, listing(rv.name for rv in variables).replace("'", ""))
    problem = Problem(terms, domain, starts, _names(model, graph, starts[0]), title)
    owners = [variables[k].name for k in graph.owners]
    return replace(identified(problem, owners), notes=notes)
