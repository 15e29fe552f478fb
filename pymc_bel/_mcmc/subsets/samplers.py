"""The spike-and-slab posterior under each kind of likelihood, set up from a model's equations."""

import math
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator
from scipy import sparse, special

from pymc_bel._likelihood.equations import Equations
from pymc_bel._mcmc.checks.plateau import warn_of_plateau
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._mcmc.model import Model
from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.chains import Advance
from pymc_bel._mcmc.subsets.corrected import advance_corrected
from pymc_bel._mcmc.subsets.moves import Position, SubsetSpace, advance_normal
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._mcmc.subsets.working import TAILS, Sample, advance_working
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.slab import Slab
from pymc_bel._solver.likelihoods import Likelihood
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import mean_and_spread


class Constants(NamedTuple):
    """Of the slab; see `Slab`."""

    scale: float
    tails: float
    firmness: float


# The scale is in the standard errors that one observation would give.
EMPIRICAL = Constants(0.25, 1.0, 1.0)
# Under a working likelihood it is in the response's standard deviations, or in logits. Wide data
# can always be separated, so that only the prior bounds a logistic model's coefficients.
CONTINUOUS, BINARY = Constants(0.2, 3.0, 1.0), Constants(1.0, 7.0, 7.0)
FREE_LOGITS = 5.0  # The prior's standard deviation of an unpenalised coefficient there.
SWITCHES_ON = 5  # About the prior mean of their number, under a working likelihood.
MOST_MEMBERS = 100  # Of a subset there, beside the unpenalised ones.
SELDOM, OFTEN = 0.15, 0.02  # A block is visited so seldom, unless it was in so often while tuning.
FAR = 20  # Squared standard errors from the estimate, for each observation.


def _position(space: SubsetSpace, on: np.ndarray, phi: Array) -> Position:
    return Position(on, phi, np.ones(phi.size), np.array([space.slab.scale**2]))


@dataclass(frozen=True, eq=False)
class Approximate:
    """Under the normal approximation to the likelihood."""

    basis: sparse.csc_array
    normal: Normal
    centre: Array
    space: SubsetSpace

    @classmethod
    def build(
        cls,
        basis: sparse.csc_array,
        structure: Structure,
        estimate: tuple[Array, Array],
        size: float,
        free_scale: float | None = None,
    ) -> Self:
        """Take the ``estimate`` and its precision, in that basis, from ``size`` observations."""
        centre, matrix = estimate[0], np.ascontiguousarray(estimate[1] + estimate[1].T) / 2
        curvatures = np.diag(matrix)
        typical = np.median(curvatures[structure.blocks >= 0] if structure.members else curvatures)
        free = float(free_scale or math.inf) ** -2
        scale, tails, firmness = EMPIRICAL
        scale *= math.sqrt(size / typical)
        slab = Slab(structure.blocks, scale, 1.0, free, centre.size, tails, firmness)
        space = structure.space(slab, square_root(matrix).T)
        return cls(basis, Normal(matrix, np.empty(0), matrix @ centre, 1.0), centre, space)

    @property
    def seconds(self) -> float:
        size = self.centre.size
        return 5e-6 + 8e-7 * size + 4e-9 * size**2 + 2e-11 * size**3

    @property
    def root(self) -> Array:
        """R such that R'R is the precision of the model's own parameters."""
        return np.linalg.solve(self.basis.T.toarray(), square_root(self.normal.matrix).T).T

    def scattered(self, rng: Generator) -> Position:
        """Return a rough draw, from a subset of any size, so that R-hat can tell chains apart."""
        on = rng.random(len(self.space.neighbours)) < rng.random()
        at = _position(self.space, on, self.centre.copy())
        advance_normal(self.normal, self.space, at, 5, rng, np.empty((1, self.centre.size)))
        return at

    def start(self, rng: Generator) -> Advance:
        at = self.scattered(rng)
        return lambda tune, repeats, out, statistics: advance_normal(
            self.normal, self.space, at, repeats, rng, out
        )


@dataclass(frozen=True, eq=False)
class Exact:
    """Under the likelihood itself."""

    model: Model  # With a flat prior.
    guide: Approximate
    frame: Array  # As `Subset.basis`.

    @classmethod
    def build(
        cls, equations: Equations, structure: Structure, likelihood: Likelihood, power: float
    ) -> Self:
        basis = basis_of(equations, structure)
        equations, adjusted = _in_basis(equations, structure, basis), likelihood == "adjusted"
        normal = equations.approximation if adjusted else equations.feasible_approximation
        flat = Prior("flat", 1.0, np.zeros(normal.mean.size, bool))
        free = flat.settled(normal, proper=adjusted or equations.instruments is not None).free_scale
        model = Model(equations, normal, flat.settled(normal, proper=False), likelihood, power)
        origin = equations.from_plain(np.zeros(normal.mean.size))
        axes = equations.from_plain(np.eye(origin.size)) - origin
        estimate = equations.to_plain(normal.mean), power * axes @ normal.precision @ axes.T
        guide = Approximate.build(basis, structure, estimate, power * equations.size, free)
        return cls(model, guide, np.vstack([axes, origin]))

    @property
    def basis(self) -> sparse.csc_array:
        return self.guide.basis

    @property
    def seconds(self) -> float:
        rows, size = self.model.equations.X.shape
        return 2 * self.guide.seconds + (rows + 2 * size) * (3e-8 + 5e-9 * size + 1e-10 * size**2)

    def check(self, theta: Array) -> None:
        """Warn if draws lie far beyond the peak, where an adjusted likelihood has levelled off."""
        if self.model.likelihood == "adjusted":
            gaps = (theta - self.basis @ self.guide.centre) @ self.guide.root.T
            far = np.square(gaps).sum(axis=-1) > FAR * self.model.equations.size
            warn_of_plateau(special.logit(far.mean()))

    def start(self, rng: Generator) -> Advance:
        guide, target = self.guide, self.model.posterior(1.0)
        at = guide.scattered(rng)
        if not log_posterior(target, np.append(at.phi, 1.0) @ self.frame)[0] > -math.inf:
            at = _position(guide.space, np.ones(at.on.size, bool), guide.centre + 1e-300)
        settings, rough = np.array([1.0, 1.0, 0.0]), None if target.data.smooth else True
        fixed = (target, self.frame, guide.normal, guide.centre, guide.space)
        return lambda tune, repeats, out, statistics: advance_corrected(
            *fixed, at, settings, rough, tune, repeats, rng, out, statistics
        )


@dataclass(frozen=True, eq=False)
class Working:
    """Under Student's t errors, or a Bernoulli response with the logit link."""

    basis: sparse.csc_array
    sample: Sample
    space: SubsetSpace

    @classmethod
    def build(
        cls, equations: Equations, structure: Structure, tails: tuple[float, ...] = TAILS
    ) -> Self:
        data, binary = equations.data, equations.record.binary
        basis = basis_of(equations, structure)
        columns = np.ascontiguousarray(basis.T @ data.regressors)
        offset = data.offset if data.offset.size else np.zeros(data.y.size)
        # A continuous response is scaled here, so that the prior does not depend on its units.
        unit = 1.0 if binary else mean_and_spread(data.y - offset, data.counts)[1]
        ones = bool(structure.blocks[0] < 0 and np.allclose(columns[0], 1.0, rtol=1e-12, atol=0))
        sample = Sample(
            columns, data.y / unit, offset / unit, data.counts, binary, ones, np.array(tails)
        )
        free = int(np.sum(structure.blocks < 0))
        distinct = len({row.tobytes() for row in equations.X})  # More columns would fit exactly.
        slab = Slab(
            blocks=structure.blocks,
            rarity=max(len(structure.members) / SWITCHES_ON, 1.0),
            free_precision=FREE_LOGITS**-2 if binary else 1e-12,
            capacity=free + min(max((distinct - free) // 2, 1), MOST_MEMBERS),
            **(BINARY if binary else CONTINUOUS)._asdict(),
        )
        return cls(unit * basis, sample, structure.space(slab, columns))

    @property
    def seconds(self) -> float:
        size, rows = self.sample.columns.shape
        return 3e-7 * rows + (50 + SELDOM * size) * (3e-7 + 4e-9 * rows)

    def start(self, rng: Generator) -> Advance:
        blocks, switches = self.space.slab.blocks, self.space.visits.size
        space = self.space._replace(visits=np.ones(switches))
        at = _position(space, np.zeros(switches, bool), np.zeros(blocks.size))
        variance, tuned, seen = 1.0, 0, np.zeros(switches + 1)

        def advance(tune: bool, repeats: int, out: Array, statistics: Array) -> None:
            nonlocal variance, tuned
            variance = advance_working(self.sample, space, at, variance, repeats, rng, out)
            if tune:  # Most columns hardly ever enter, so the others get most of the time.
                tuned += len(out)
                np.add.at(seen, blocks, np.count_nonzero(out, axis=0))
                least = min(max(SELDOM, 50 / min(tuned, switches + 1)), 1.0)
                space.visits[:] = np.clip(seen[:-1] / tuned / OFTEN, least, 1.0)

        return advance


def basis_of(equations: Equations, structure: Structure) -> sparse.csc_array:
    """Return the map from coefficients that the prior treats alike to the equations' own."""
    X, counts = equations.X, equations.data.counts
    if not equations.record.regression:
        return sparse.diags_array([mean_and_spread(x, counts)[1] for x in X.T], format="csc")
    return structure.basis(X, counts)


def _in_basis(equations: Equations, structure: Structure, basis: sparse.csc_array) -> Equations:
    """Restate the equations, so that a blended likelihood's anchor ignores origins too."""
    X = equations.X @ basis if equations.record.regression else equations.X / basis.diagonal()
    shrinking = equations.shrinking and equations.shrinking._replace(columns=structure.blocks >= 0)
    return replace(equations, X=np.asfortranarray(X), shrinking=shrinking)


def square_root(matrix: Array) -> Array:
    """Return R for which R'R is a symmetric matrix that may be singular."""
    values, vectors = np.linalg.eigh(matrix)
    return (vectors * np.sqrt(values.clip(min=0))).T
