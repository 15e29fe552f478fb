"""Models with more variables than the moments determine, such as non-centred ones.

If named functions of the variables are determined, and carry all that the moments say, the spare
coordinates are held still and those functions are profiled.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from pymc_bel._profile.problem import Problem, Term
from pymc_bel._profile.quantities import Function, Named, Names, Quantity, gradients_of
from pymc_bel._profile.search.domain import Domain
from pymc_bel._profile.search.probing import (
    blind_directions,
    curved_coordinates,
    nearby,
    sensitivity,
)
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.arrays import Array

SMALL = 1e-6
UNDETERMINED = "the moments do not determine it, only what it adds up to with other variables."


def _to_hold(blind: Array, order: Sequence[int]) -> list[int]:
    """Return the first coordinates in this order that together stop every blind move."""
    held: list[int] = []
    for j in order:
        if np.linalg.matrix_rank(blind[[*held, j]], tol=SMALL) > len(held):
            held.append(j)
    return held


def _restricted(problem: Problem, kept: np.ndarray, centre: Array, sound: set[Quantity]) -> Problem:
    def whole(x: Array) -> Array:
        full = centre.copy()
        full[kept] = x
        return full

    def cut_term(term: Term) -> Term:
        return term._replace(pull=lambda shares, vector: term.pull(shares, vector)[kept])

    def cut(f: Function) -> Function:
        return Function(lambda x: f.values(whole(x)), lambda x, k: f.gradient(whole(x), k)[kept])

    functions = {function: cut(function) for function in {q.function for q in sound}}
    names = Names(refused=dict(problem.names.refused))
    for name, (quantities, shape) in problem.names.known.items():
        if sound.issuperset(quantities):
            moved = [q._replace(function=functions[q.function]) for q in quantities]
            names.known[name] = Named(moved, shape)
        else:
            names.refused[name] = UNDETERMINED
    names.listed = [label for label in problem.names.listed if label in names.known]
    walls, floors = problem.domain.walls, problem.domain.floors
    floors, live = floors - walls[:, ~kept] @ centre[~kept], walls[:, kept].any(axis=1)
    return replace(
        problem,
        terms=lambda x: [cut_term(term) for term in problem.terms(whole(x))],
        domain=Domain(walls[live][:, kept], floors[live], problem.domain.scales[kept]),
        starts=[centre[kept]],
        names=names,
    )


def identified(problem: Problem, owners: Sequence[str]) -> Problem:
    """Return a problem whose coordinates the moments determine, or refuse."""
    domain = problem.domain
    x = nearby(domain, problem.starts[0], 0.1)
    blind = blind_directions(sensitivity(problem.terms, x) * domain.scales)
    if not blind.size:
        return problem

    def slopes(quantities: Sequence[Quantity]) -> Array:
        scaled = gradients_of(quantities, x) * domain.scales
        return scaled / (np.linalg.norm(scaled, axis=1, keepdims=True) + 1e-300)

    every = list({q: None for named in problem.names.known.values() for q in named.quantities})
    leaks = np.linalg.norm(slopes(every) @ blind, axis=1)
    sound = {q for q, leak in zip(every, leaks, strict=True) if leak < SMALL}
    tabled = [q for q in problem.names.tabled if q in sound]
    # What stays must be free to go anywhere, so hold what is bounded or enters through a curve.
    bounded, entangled = domain.walls.any(axis=0), np.linalg.norm(blind, axis=1) > SMALL
    curved = curved_coordinates(list({q.function for q in tabled}), domain, x)
    sizes = [owners.count(owner) for owner in owners]
    kept = np.ones(x.size, dtype=bool)
    kept[_to_hold(blind, np.lexsort(np.array([sizes, -curved, ~bounded])).tolist())] = False
    covered = tabled and np.linalg.matrix_rank(slopes(tabled), tol=1e-10) >= kept.sum()
    if not covered or (kept & entangled & bounded).any():
        culprits = dict.fromkeys(np.array(owners, dtype=object)[entangled])
        raise ValueError(
            f"The parameters are not identified: the moments do not determine {listing(culprits)}, "
            "and a profile has no prior to lean on. Add constraints or drop variables. If the "
            "moments see only a combination, as in a non-centred model, make that the variable or "
            "name it with pm.Deterministic."
        )
    return _restricted(problem, kept, domain.inside(problem.starts[0]), sound)
