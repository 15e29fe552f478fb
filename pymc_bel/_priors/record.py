"""What the package needs to know of a prior."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from pymc_bel._utils.arrays import Array


class Penalty(NamedTuple):
    """A prior's constants, for compiled code. Gamma and any local scales are passed beside it."""

    code: int
    blocks: NDArray[np.int64]  # Each coefficient's block, or -1 if it is not penalised.
    factors: Array  # Each block's multiple of gamma.
    l1_ratio: float
    a: float
    strength: float
    bound: float
    free_precision: float  # Of the normal prior on coefficients that are not penalised.
    gamma_shape: float  # Of the Gamma prior on gamma^2; zero holds gamma fixed.
    gamma_rate: float


class Estimates(NamedTuple):
    """What a prior may take its constants from. Vectors cover all coefficients."""

    sizes: Array  # Of the estimate.
    errors: Array  # Its standard errors.
    precision: Array  # Of the estimate.
    blocks: NDArray[np.int64]  # As in `Penalty`.
    reach: float  # Well beyond any value that the data allow a penalised coefficient.
    learned: bool  # Whether gamma is.
    proper: bool  # Whether the prior has to be.


class Variable(NamedTuple):
    """A PyMC variable to be made: penalised coefficients, which are ``units`` times the scaled."""

    name: str
    gamma: Any
    penalty: Penalty
    units: Array
    shape: dict[str, Any]
    dists: Any  # PyMC's namespace, with SCAD added.


@dataclass(frozen=True)
class PriorKind:
    """A prior on the scaled coefficients. Larger gamma shrinks more.

    Its ``code`` picks the compiled density, and the updates of its scales, in `table`.
    """

    name: str
    code: int
    variable: Callable[[Variable], Any]  # The PyMC form.
    # The fields of `Prior` that it takes from the data, where the user gave none.
    constants: Callable[[Estimates], dict[str, Any]] = lambda estimates: {}
    keywords: tuple[str, ...] = ("gamma",)
    l1_ratio: float | None = 1.0  # The share of the kink; None if the keyword sets it.
    by_term: bool = False  # Whether a term's columns form one block.
    normal_mixture: bool = True  # Whether it is normal, given mixing variances that can be drawn.
    local_scales: bool = False  # Whether each coefficient has a scale that the chain updates.
    exact_zeros: bool = False  # Whether it averages over subsets, and so has no density.
    # EM stops where the prior's peak is this many times narrower than a standard error. Heavy
    # tails leave room for an effect, and allow more.
    narrowest: float = 2.0
    # What EM adds to its objective, from gamma and the number of penalised coefficients.
    restraint: Callable[[float, int], float] = lambda gamma, count: 0.0
    # Whether it ignores the columns' units and origins. It then leaves lower terms and fixed
    # effects alone, and gamma is per standard error.
    invariant: bool = False
