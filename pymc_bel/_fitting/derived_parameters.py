"""A fit's derived parameters, which are drawn given the others; see `_likelihood.derived`."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._likelihood.derived import Derived, find_derived, unit_rows
from pymc_bel._moments.function import Function
from pymc_bel._solver.rows import Rows, plain_rows
from pymc_bel._tables import Design
from pymc_bel._tables.own import Own


def derived_in(design: Design) -> Derived | None:
    """Find the parameters that are means of functions of the others, if they call for it."""
    if design.own is None or design.own.call is None:
        return None
    moments = design.own.function(design.units, [])
    return find_derived(partial(_rows, moments), moments.start)


def _rows(moments: Function, theta: np.ndarray) -> list[Rows]:
    G, units = np.asarray(moments.evaluate(theta), dtype=float), moments.units
    counts = np.ones(len(G)) if units.counts is None else np.array(units.counts, dtype=float)
    G, counts = unit_rows(G, units) if units.groupings else (G, counts)
    return [plain_rows(np.ascontiguousarray(G.T), counts)]


def with_derived(design: Design, derived: Derived) -> Design:
    assert design.own is not None
    own = replace(design.own, derived=derived.parameters, derived_columns=derived.columns)
    return replace(design, own=replace(own, start=derived.centre))


def sampled_part(design: Design) -> Design:
    """Return the design without its derived parameters, and without their columns."""
    if (own := design.own) is None or not own.derived.size:
        return design
    free, columns = (
        np.setdiff1d(own.free, own.derived),
        np.setdiff1d(own.columns, own.derived_columns),
    )
    inner = Own(own.parameters, own.start, free, own.positions, columns, own.data, own.call)
    return replace(design, own=inner, names=_at(design.names, free), terms=_at(design.terms, free))


def _at(names: Sequence[str], places: np.ndarray) -> tuple[str, ...]:
    return tuple(names[j] for j in places)


def sampled_posterior(design: Design, posterior: Posterior) -> Posterior:
    """Return the posterior of the `sampled_part`."""
    if design.own is None or not (derived := design.own.derived).size:
        return posterior
    scaling = Scaling.in_units(np.delete(posterior.scaling.units, derived))
    return replace(posterior, held=np.delete(posterior.draws, derived, axis=2), scaling=scaling)


def completed(
    posterior: Posterior, derived: Derived, size: float, seed: np.random.SeedSequence
) -> Posterior:
    """Undo `sampled_posterior`, for a fit of so many independent observations."""
    derived, rng = replace(derived, power=posterior.power), np.random.default_rng(seed)
    draws, sources = zip(*(derived.complete(chain, rng) for chain in posterior.draws), strict=True)

    def moved(values: np.ndarray) -> np.ndarray:
        return np.take_along_axis(values, np.array(sources), axis=1)

    units = np.linalg.norm(derived.root, axis=1) * np.sqrt(size)
    units[derived.others] = posterior.scaling.units
    return replace(
        posterior,
        held=np.array(draws),
        gamma_draws=None if posterior.gamma_draws is None else moved(posterior.gamma_draws),
        stats={name: moved(values) for name, values in posterior.stats.items()},
        scaling=Scaling.in_units(units),
    )
