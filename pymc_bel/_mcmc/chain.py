"""One Markov chain, run in compiled stretches."""

import math
import time
from collections.abc import Callable
from typing import NamedTuple, Self

import numpy as np
from numpy.random import Generator

from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._mcmc.density import ChainTarget, log_posterior, prior_part
from pymc_bel._mcmc.starts import scatter
from pymc_bel._mcmc.transitions import (
    State,
    crank_nicolson,
    hamiltonian,
    reference,
    tuned_step_size,
)
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._numba.jit import compiled, inlined
from pymc_bel._numba.kernels import add_multiple
from pymc_bel._priors.table import (
    draw_precisions,
    log_normaliser,
    log_prior,
    update_gamma,
    update_scales,
)
from pymc_bel._solver.ascent import FAILED, INFEASIBLE
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.parallel import checkpoint

STRETCH = 0.1  # Seconds of compiled work between two looks at progress and interrupts.

STATISTICS = ("acceptance_rate", "n_steps", "infeasible", "solver_failures", "step_size")


class Trace(NamedTuple):
    """Draws, one to a row."""

    positions: Array
    gradients: Array  # Without the part that is due to the ``extras``.
    extras: Array  # The precision of the conditional prior.
    scales: Array
    gammas: Array
    statistics: Array


@inlined
def _update_scales(target: ChainTarget, theta: Array, rng: Generator) -> None:
    penalty, gamma = target.penalty, target.gamma
    update_scales(penalty, gamma[0], target.scales, theta, rng)
    if penalty.gamma_shape > 0:
        gamma[0] = update_gamma(penalty, gamma[0], target.scales, theta, rng)


@inlined
def update_scales_reversibly(target: ChainTarget, theta: Array, rng: Generator) -> None:
    """Make moves whose order reads the same both ways, which that of `update_gamma` does not."""
    penalty, gamma, scales = target.penalty, target.gamma, target.scales
    update_scales(penalty, gamma[0], scales, theta, rng)
    if penalty.gamma_shape > 0:
        slope, level = np.zeros(theta.size), -math.inf
        for i in range(5):  # The first pass only sets the level.
            trial = gamma[0] * math.exp(min(i, 1) * 0.1 ** rng.random() * rng.standard_normal())
            value = 2 * penalty.gamma_shape * math.log(trial) - penalty.gamma_rate * trial**2
            value += log_normaliser(penalty, trial, scales)
            value += log_prior(penalty, trial, scales, theta, slope)
            if math.log(rng.random()) < value - level:
                gamma[0], level = trial, value
        update_scales(penalty, gamma[0], scales, theta, rng)


@inlined
def _drop_prior(target: ChainTarget, state: State) -> float:
    """Take the prior out of the state's gradient, and return the log density without it."""
    old = np.zeros(state.position.size)
    rest = state.log_density - prior_part(target, state.position, old)
    add_multiple(state.gradient, -1.0, old)
    return rest


@compiled
def _advance(
    target: ChainTarget,
    state: State,
    approximation: tuple[Array, Array, Array],
    settings: tuple[int, float, int],
    rough: bool | None,
    learns: bool | None,
    reversible: bool | None,
    tune: bool,
    rng: Generator,
    trace: Trace,
) -> tuple[Array, float, Array, float, int]:
    """Fill the trace; return the last state's fields, and the step size and its age.

    ``rough`` (no gradients) and ``learns`` (the prior has scales to sample) are True or None.
    Numba drops the branches that a None rules out, so a first fit compiles only what it needs.
    Without scales to sample a chain is reversible. With them, ``reversible`` makes it so: they
    are moved before a move or after it, by the toss of a coin.
    """
    precision, centre, pull = approximation
    repeats, step_size, age = settings
    extra, origin = target.extra, np.zeros(centre.size)
    mean, factor = reference(precision, centre, pull, extra, origin)
    for i in range(trace.gammas.size):
        tally = trace.statistics[i]
        for _ in range(repeats):
            before = True if reversible is None else rng.random() < 0.5
            if target.conditional or learns is not None:
                # Only the prior changes here, so the state is corrected without another solve.
                theta, rest = state.position, _drop_prior(target, state)
                if reversible is not None:
                    if before:
                        update_scales_reversibly(target, theta, rng)
                elif learns is not None:
                    _update_scales(target, theta, rng)
                if target.conditional:
                    draw_precisions(
                        target.penalty, target.gamma[0], target.scales, theta, rng, extra
                    )
                    mean, factor = reference(precision, centre, pull, extra, origin)
                state = State(
                    theta, rest + prior_part(target, theta, state.gradient), state.gradient
                )
            if rough is None:
                state, move = hamiltonian(
                    log_posterior, target, state, mean, factor, step_size, rng
                )
            else:
                state, move = crank_nicolson(
                    log_posterior, target, state, mean, factor, step_size, rng
                )
            if reversible is not None and not before:
                theta, rest = state.position, _drop_prior(target, state)
                update_scales_reversibly(target, theta, rng)
                state = State(
                    theta, rest + prior_part(target, theta, state.gradient), state.gradient
                )
            if tune:
                step_size = tuned_step_size(step_size, move.acceptance, rough is None, age)
                age += 1
            tally[0] += move.acceptance / repeats
            tally[1] += move.evaluations
            tally[2] += move.status == INFEASIBLE
            tally[3] += move.status == FAILED
        tally[4], trace.gammas[i] = step_size, target.gamma[0]
        for j in range(extra.size):
            trace.positions[i, j], trace.scales[i, j] = state.position[j], target.scales[j]
            trace.gradients[i, j] = state.gradient[j] + extra[j] * state.position[j]
            trace.extras[i, j] = extra[j]
    return state.position, state.log_density, state.gradient, step_size, age


class Chain:
    """Its draws depend on the generator alone, not on how the work is cut into stretches."""

    def __init__(
        self,
        target: ChainTarget,
        tuner: Tuner,
        centre: Array,
        rng: Generator,
        *,
        local_scales: bool,
    ) -> None:
        self.learns = local_scales or target.penalty.gamma_shape > 0
        self.target, self.tuner, self.rng = target, tuner, rng
        self.stretch = 1
        if target.conditional:
            draw_precisions(
                target.penalty, target.gamma[0], target.scales, centre, rng, target.extra
            )
        factor = tuner.reference(target.extra, np.zeros(centre.size))[1]
        start = scatter(lambda theta: log_posterior(target, theta)[0], centre, factor, rng)
        if start is None:
            raise ValueError(NO_FEASIBLE_POINT)
        self._settle_at(start)

    def _settle_at(self, position: Array) -> None:
        self.state = State(position, *log_posterior(self.target, position)[:2])

    def pack(self) -> Self:
        """Let go of the data and the solver's address, to travel light to another process."""
        self.target = self.target._replace(data=None, solver=0)  # type: ignore[arg-type]
        return self

    def unpack(self, fresh: ChainTarget) -> None:
        """Undo `pack`, from a target that was built in this process."""
        self.target = self.target._replace(
            data=fresh.data, solver=fresh.solver, callback=fresh.callback
        )

    def set_gamma(self, gamma: float) -> None:
        self.target.gamma[0] = gamma
        self._settle_at(self.state.position)

    def snapshot(self) -> Trace:
        """Return the present state as a trace of one draw."""
        state, target = self.state, self.target
        vectors = state.position, state.gradient, target.extra, target.scales
        fields = *vectors, target.gamma[0], np.zeros(len(STATISTICS))
        return Trace._make(np.array([field]) for field in fields)

    def restore(self, trace: Trace, index: int) -> None:
        """Go back to a draw."""
        self.target.scales[:], self.target.gamma[0] = trace.scales[index], trace.gammas[index]
        self._settle_at(trace.positions[index].copy())

    def _fill(self, trace: Trace, repeats: int, tune: bool) -> None:
        tuner = self.tuner
        *fields, tuner.step_size, tuner.age = _advance(
            self.target,
            self.state,
            (tuner.precision, tuner.centre, tuner.pull),
            (repeats, tuner.step_size, tuner.age),
            None if tuner.smooth else True,
            self.learns or None,
            (self.learns and self.target.normal.size > 0) or None,
            tune,
            self.rng,
            trace,
        )
        self.state = State._make(fields)

    def run(self, draws: int, *, tune: bool, report: Callable[[int], None] | None = None) -> Trace:
        tuner, size = self.tuner, self.state.position.size
        shapes = [(draws, size)] * 4 + [(draws,), (draws, len(STATISTICS))]
        trace = Trace(*map(np.zeros, shapes))
        done = 0
        while done < draws:
            checkpoint()
            repeats = tuner.moves(tune)
            count = min(draws - done, max(self.stretch // repeats, 1))
            count = min(count, tuner.remaining) if tune else count
            part = Trace(*(array[done : done + count] for array in trace))
            began = time.perf_counter()
            self._fill(part, repeats, tune)
            moves = count * repeats
            pace = (time.perf_counter() - began + 1e-6) / moves
            self.stretch = min(int(STRETCH / pace), 8 * max(self.stretch, moves))
            if tune:
                tuner.record(part.positions, part.gradients, part.extras)
            if report is not None:
                report(count)
            done += count
        return trace
