"""The spike-and-slab posterior under each kind of likelihood, set up from the moments."""

import math
from dataclasses import dataclass, replace
from functools import partial
from operator import methodcaller
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator, SeedSequence, default_rng
from scipy import sparse, special

from pymc_bel._likelihood.batches import guide_at
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._mcmc.batch import resample
from pymc_bel._mcmc.chain import STATISTICS
from pymc_bel._mcmc.checks.plateau import warn_of_plateau
from pymc_bel._mcmc.density import log_posterior
from pymc_bel._mcmc.model import HEAVIEST, Model, settled
from pymc_bel._mcmc.pilot import (
    FAR_FROM_NORMAL,
    LEAST_ACCEPTANCE,
    LowAcceptanceError,
    Pilot,
    acceptance_of,
)
from pymc_bel._mcmc.subsets.active import Normal
from pymc_bel._mcmc.subsets.chains import Advance
from pymc_bel._mcmc.subsets.corrected import advance_corrected
from pymc_bel._mcmc.subsets.exchange import FIRST_SWEEPS, THOROUGH, Visits, sparse_space
from pymc_bel._mcmc.subsets.moves import Position, SubsetSpace, advance_normal
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._mcmc.subsets.working import TAILS, Sample, advance_working, usual_values
from pymc_bel._moments.function import Function
from pymc_bel._moments.outcomes.scores import Scores
from pymc_bel._moments.regression import Regression
from pymc_bel._priors.error_units import block_errors
from pymc_bel._priors.prior import Prior
from pymc_bel._priors.slab import Slab, frequency_for
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.frequencies import patterns, power_of_repeats
from pymc_bel._utils.linear_algebra import square_root
from pymc_bel._utils.statistics import mean_and_spread


class Constants(NamedTuple):
    """Of the slab; see `Slab`."""

    scale: float
    tails: float
    firmness: float


# The scale is in the standard errors that one observation would give.
EMPIRICAL = Constants(0.25, 1.0, 1.0)
# That prior suits the choice of variables, but takes many weak effects for none, so that their
# intervals miss. A fit's own has its scale in standard errors, and the share of `frequency_for`.
AVERAGING = Constants(3.0, 2.0, 1.0)
# Under a working likelihood it is in the response's standard deviations, or in logits. Wide data
# can always be separated, so that only the prior bounds a logistic model's coefficients.
CONTINUOUS, BINARY = Constants(0.2, 3.0, 1.0), Constants(1.0, 7.0, 7.0)
FREE_LOGITS = 5.0  # The prior's standard deviation of an unpenalised coefficient there.
SWITCHES_ON = 5  # About the prior mean of their number, under a working likelihood.
MOST_MEMBERS = 100  # Of a subset there, beside the unpenalised ones.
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
    def build(cls, likelihood: Likelihood, structure: Structure) -> Self:
        basis, power = basis_of(likelihood, structure), likelihood.power
        likelihood = _in_basis(likelihood, structure, basis)
        normal = likelihood.plain_normal
        flat = Prior("flat", 1.0, np.zeros(normal.mean.size, bool))
        free = settled(flat, likelihood).free_scale
        model = Model.of(likelihood, flat.settled(normal, proper=False))
        origin = likelihood.from_plain(np.zeros(normal.mean.size))
        axes = likelihood.from_plain(np.eye(origin.size)) - origin
        estimate = normal.mean, power * normal.precision
        guide = Approximate.build(basis, structure, estimate, power * likelihood.size, free)
        return cls(model, guide, np.vstack([axes, origin]))

    def for_intervals(self) -> Self:
        """Change to the prior of `AVERAGING`."""
        guide, slab = self.guide, self.guide.space.slab
        units = block_errors(guide.normal.matrix, slab.blocks)
        matrix, centre = guide.normal.matrix * np.outer(units, units), guide.centre / units
        frequency = frequency_for(centre[slab.blocks >= 0], self.model.likelihood.heaviness)
        guide = Approximate(
            sparse.csc_array(guide.basis @ sparse.diags_array(units)),
            guide.normal._replace(matrix=matrix, pull=matrix @ centre),
            centre,
            guide.space._replace(slab=slab._replace(**AVERAGING._asdict(), frequency=frequency)),
        )
        return replace(self, guide=guide, frame=self.frame * np.append(units, 1.0)[:, None])

    @property
    def basis(self) -> sparse.csc_array:
        return self.guide.basis

    @property
    def seconds(self) -> float:
        rows, _, size = self.model.likelihood.moments.shape
        solving = (rows + 2 * size) * (3e-8 + 5e-9 * size + 1e-10 * size**2)
        return 2 * self.guide.seconds + solving + 1e-4 * self.model.likelihood.in_python

    def resampled(self, theta: Array, seed: int | SeedSequence | None) -> tuple[Array, Array]:
        """Resample the guide's chains by the ratio of the likelihoods, in a few passes for all.

        Also return the statistics of each draw.
        """
        likelihood, outline, (chains, draws, size) = (
            self.model.likelihood,
            self.model.outline,
            theta.shape,
        )
        phi = np.linalg.solve(self.basis.toarray(), theta.reshape(-1, size).T).T
        pilot, rng = (
            Pilot(outline, guide_at(likelihood, outline.approximation.mean), 0.0),
            default_rng(seed),
        )
        try:
            if likelihood.levels_off:  # The guide's draws would never show what lies out there.
                peak, *far = pilot.weigh(likelihood, self.model.far_points)[0]
                if max(far) > peak + HEAVIEST:
                    raise LowAcceptanceError
            weights = pilot.weigh(likelihood, phi @ self.frame[:-1] + self.frame[-1])[0]
        except LowAcceptanceError:
            raise ValueError(FAR_FROM_NORMAL) from None
        statistics = np.zeros((chains, draws, len(STATISTICS)))
        for k, own in enumerate(weights.reshape(chains, draws)):
            if (acceptance := acceptance_of(own)) < LEAST_ACCEPTANCE:
                raise ValueError(FAR_FROM_NORMAL)
            theta[k], statistics[k, :, :2] = (
                theta[k, resample(own, 0, draws, rng)[:-1]],
                (acceptance, 1),
            )
        return theta, statistics

    def check(self, theta: Array) -> None:
        """Warn if draws lie far beyond the peak, where an adjusted likelihood has levelled off."""
        if self.model.likelihood.name == "adjusted":
            gaps = (theta - self.basis @ self.guide.centre) @ self.guide.root.T
            far = np.square(gaps).sum(axis=-1) > FAR * self.model.likelihood.size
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
        cls, moments: Regression, structure: Structure, tails: tuple[float, ...] = TAILS
    ) -> Self:
        data, binary = moments.data, moments.record.binary
        basis = structure.basis(moments.X, data.counts)
        columns = np.ascontiguousarray(basis.T @ data.regressors)
        offset = data.offset if data.offset.size else np.zeros(data.y.size)
        # A continuous response is scaled here, so that the prior does not depend on its units.
        unit = 1.0 if binary else mean_and_spread(data.y - offset, data.counts)[1]
        ones = bool(structure.blocks[0] < 0 and np.allclose(columns[0], 1.0, rtol=1e-12, atol=0))
        counts = data.counts * power_of_repeats(moments.X, data.y, data.counts)
        usual = usual_values(columns, ones) if binary else np.empty(0)
        sample = Sample(
            columns, data.y / unit, offset / unit, counts, binary, ones, np.array(tails), usual
        )
        free = int(np.sum(structure.blocks < 0))
        distinct = int(patterns(moments.X).max()) + 1  # More columns would fit exactly.
        slab = Slab(
            blocks=structure.blocks,
            rarity=max(len(structure.members) / SWITCHES_ON, 1.0),
            free_precision=FREE_LOGITS**-2 if binary else 1e-12,
            capacity=free + min(max((distinct - free) // 2, 1), MOST_MEMBERS),
            **(BINARY if binary else CONTINUOUS)._asdict(),
        )
        return cls(unit * basis, sample, sparse_space(structure.space(slab, columns)))

    @property
    def seconds(self) -> float:
        size, rows = self.sample.columns.shape
        return 5e-5 + 1e-7 * rows + size * (5e-9 + THOROUGH * (1e-6 + 4e-9 * rows))

    def start(self, rng: Generator) -> Advance:
        sample, space, (size, rows) = self.sample, self.space, self.sample.columns.shape
        visits = Visits(space, rows)
        at = _position(space, np.zeros(len(space.neighbours), bool), np.zeros(size))
        normal = Normal(sample.columns, np.empty(rows), np.empty(rows), 1.0)
        run = partial(advance_working, sample, normal, space, visits.sums, at)
        variance = run(1.0, 1.0, FIRST_SWEEPS, rng, np.empty((1, size)))
        visits.learn(normal, at, 0, rng)

        def advance(tune: bool, repeats: int, out: Array, statistics: Array) -> None:
            nonlocal variance
            variance = run(variance, THOROUGH, repeats, rng, out)
            if tune:
                visits.learn(normal, at, repeats * len(out), rng)

        return advance


def scores_basis(moments: Scores, structure: Structure) -> sparse.csc_array:
    """Return the `basis_of` scores, in which a typical coefficient is a standardised one."""
    rows = moments.design_at(None)
    basis = structure.basis(rows, np.ones(len(rows)))
    return basis / np.median(np.abs((moments.basis @ basis).diagonal()))


def basis_of(likelihood: Likelihood, structure: Structure) -> sparse.csc_array:
    """Return the map from coefficients that the prior treats alike to the likelihood's own."""
    moments = likelihood.moments
    if isinstance(moments, Scores):
        return scores_basis(moments, structure)
    if isinstance(moments, Function):  # In the standard errors of one observation.
        scales = likelihood.normal.standard_errors * math.sqrt(likelihood.size)
    elif likelihood.regression is None:
        scales = np.array([mean_and_spread(x, moments.data.counts)[1] for x in moments.X.T])
    elif likelihood.whole:
        return structure.basis(moments.X, moments.data.counts)
    else:
        return structure.basis_from_root(likelihood.design_root)
    return sparse.diags_array(scales, format="csc")


def _in_basis(likelihood: Likelihood, structure: Structure, basis: sparse.csc_array) -> Likelihood:
    """Restate the moments, so that the blend's point of expansion ignores origins too."""
    shrinking = likelihood.shrinking and likelihood.shrinking._replace(
        columns=structure.blocks >= 0
    )
    parts = likelihood.parts.map(methodcaller("in_basis", basis))
    move = likelihood.move and likelihood.move.in_basis(basis.toarray())
    return replace(likelihood, parts=parts, shrinking=shrinking, move=move)
