"""The description of a built-in prior, and the constants that it takes from the data."""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._priors.record import Estimates, Penalty, PriorKind
from pymc_bel._priors.table import PRIORS, log_prior
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.arrays import Array


@dataclass(frozen=True, eq=False)
class Prior:
    """A prior on the coefficients. Larger gamma shrinks more. `settled` fills in what is None."""

    kind: str
    gamma: float | str
    penalized: NDArray[np.bool_]
    blocks: NDArray[np.int64] | None = None  # Coefficients that the group LASSO takes together.
    a: float = 3.7
    strength: float | None = None
    l1_ratio: float = 0.5
    gamma_shape: float = 1.0
    gamma_rate: float = 0.1
    factors: Array | None = None  # Each coefficient's multiple of gamma.
    bound: float | None = None  # SCAD's support, or the horseshoe's slab; None is no bound.
    free_scale: float | None = None  # Of the normal prior on the rest; None is flat.

    def __post_init__(self) -> None:
        if not (isinstance(self.kind, str) and self.kind in PRIORS):
            raise ValueError(f"prior must be one of {tuple(PRIORS)}, not {self.kind!r}.")
        if not isinstance(self.gamma, str):
            check_between("gamma", self.gamma, 0)
        elif self.gamma not in ("em", "hyper"):
            raise ValueError(f'gamma must be a number, "em" or "hyper", not {self.gamma!r}.')
        check_between("a", self.a, 2)
        check_between("l1_ratio", self.l1_ratio, 0, 1)
        check_between("gamma_shape", self.gamma_shape, 0)
        check_between("gamma_rate", self.gamma_rate, 0)
        if self.strength is not None:
            check_between("strength", self.strength, 0)
        for name, dtype in (("penalized", bool), ("blocks", np.int64), ("factors", float)):
            if getattr(self, name) is not None:
                object.__setattr__(self, name, np.asarray(getattr(self, name), dtype=dtype))

    @property
    def record(self) -> PriorKind:
        return PRIORS[self.kind]

    @property
    def active(self) -> bool:
        """Whether gamma acts on any coefficient."""
        return "gamma" in self.record.keywords and bool(self.penalized.any())

    @property
    def block_codes(self) -> NDArray[np.int64]:
        """Each coefficient's block, numbered from zero; -1 where it is not penalised."""
        codes = np.full(self.penalized.size, -1, dtype=np.int64)
        if self.active:
            grouped = self.record.by_term and self.blocks is not None
            labels = np.asarray(self.blocks) if grouped else np.arange(codes.size)
            codes[self.penalized] = np.unique(labels[self.penalized], return_inverse=True)[1]
        return codes

    def settled(self, approximation: Approximation, *, proper: bool) -> "Prior":
        """Fill in the constants; with ``proper``, leave no part of the prior improper."""
        if self.factors is not None:
            return self
        sizes, errors = np.abs(approximation.mean), approximation.standard_errors
        reach, learned = 3 * (sizes + 3 * errors), isinstance(self.gamma, str)
        changes: dict[str, Any] = {"factors": np.ones(sizes.size)}
        if proper:
            changes["free_scale"] = float(reach.max())
        if self.active:
            bound = float(reach[self.penalized].max())
            precision = approximation.precision
            found = self.record.constants(
                Estimates(sizes, errors, precision, self.block_codes, bound, learned, proper)
            )
            changes |= {key: item for key, item in found.items() if getattr(self, key) is None}
        return replace(self, **changes)

    def penalty(self) -> Penalty:
        """Return the compiled form of a settled prior."""
        codes = self.block_codes
        factors = np.ones(codes.max() + 1)
        factors[codes[codes >= 0]] = np.asarray(self.factors)[codes >= 0]
        return Penalty(
            code=self.record.code,
            blocks=codes,
            factors=factors,
            l1_ratio=float(self.l1_ratio if self.record.l1_ratio is None else self.record.l1_ratio),
            a=float(self.a),
            strength=float(self.strength or 1.0),
            bound=float(self.bound or math.inf),
            free_precision=float(self.free_scale or math.inf) ** -2,
            gamma_shape=float(self.gamma_shape) if self.gamma == "hyper" and self.active else 0.0,
            gamma_rate=float(self.gamma_rate),
        )

    def rough_log_density(self, gamma: float, theta: Array) -> float:
        """Return the log density up to a constant; with local scales, that of its Cauchy tails."""
        if self.record.local_scales:
            return -float(np.log1p((gamma * theta[self.penalized]) ** 2).sum())
        return log_prior(self.penalty(), gamma, np.ones(theta.size), theta, np.zeros(theta.size))
