"""What is profiled, whether it came from a fit or from a model block."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from pymc_bel._profile.quantities import Names
from pymc_bel._profile.search.domain import Domain
from pymc_bel._solver.rows import Rows
from pymc_bel._utils.arrays import Array


class Term(NamedTuple):
    """The moments of one likelihood term, at one point."""

    rows: Rows
    # From shares and a vector, the gradient of ``sum(counts * shares * (G @ vector))``.
    pull: Callable[[Array, Array], Array]
    tilted: bool = False
    adjustment: float = 0.0  # The multiple of the rows' sum that counts as one more row.


Terms = Callable[[Array], Sequence[Term]]


@dataclass(frozen=True, eq=False)
class Problem:
    terms: Terms
    domain: Domain
    starts: Sequence[Array]  # Guesses at the estimate.
    names: Names
    title: str
    notes: Sequence[str] = ()


def title_of(likelihoods: Sequence[str], what: str) -> str:
    kinds = " and ".join(dict.fromkeys("plain" if x == "el" else x for x in likelihoods))
    return f"Profile of the {kinds} empirical likelihood: {what}"
