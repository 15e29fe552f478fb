"""What the package's step methods share: starting, book-keeping and reporting."""

from abc import abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import field
from typing import Any, ClassVar

import numpy as np
import pymc as pm
from pymc.step_methods.compound import BlockedStep, StepMethodState
from pymc.step_methods.state import dataclass_state
from pymc.util import get_random_generator, get_value_vars_from_user_vars
from rich.progress import TextColumn
from rich.table import Column

from pymc_bel._equations.approximation import Approximation
from pymc_bel._equations.hull import NO_FEASIBLE_POINT
from pymc_bel._mcmc.published import Shrinkage
from pymc_bel._mcmc.starts import scatter
from pymc_bel._mcmc.transitions import Move, State
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._model.feasible_site import find_site
from pymc_bel._model.shrinkage import PriorReader
from pymc_bel._model.space import Point, free_parents, is_continuous, terms_in
from pymc_bel._model.target import Target
from pymc_bel._numba.jit import interruptible
from pymc_bel._solver.ascent import FAILED, INFEASIBLE
from pymc_bel._utils.errors import warn

NO_START = (
    f"{NO_FEASIBLE_POINT} If you know a feasible point, give it as initvals, or as initial_point "
    "to a step method that you create. After pm.set_data, create the step method anew."
)

# The progress bar's columns: running figures since the chain began or its tuning ended.
RUNNING = {
    "running_acceptance": ("Accept", ":0.2f"),
    "running_infeasible": ("Infeasible", ":.0f"),
    "running_failures": ("Failed", ":.0f"),
}


@dataclass_state
class ELStepState(StepMethodState):
    tune: bool
    tuner: Tuner | None
    totals: list[float] = field(default_factory=list)


class ELStep(BlockedStep):
    """A Metropolis-Hastings step on the variables behind a model's moments."""

    default_blocked = True
    stats_dtypes_shapes: ClassVar[dict[str, Any]] = {
        "accepted": (np.float64, []),
        "acceptance_rate": (np.float64, []),
        "infeasible": (np.int64, []),
        "solver_failures": (np.int64, []),
        "n_steps": (np.int64, []),
        "step_size": (np.float64, []),
        "model_logp": (np.float64, []),
    } | dict.fromkeys(RUNNING, (np.float64, []))
    _state_class = ELStepState

    def __init__(
        self,
        vars: Sequence[Any] | None,
        *,
        gradient: bool,
        model: pm.Model | None = None,
        rng: Any = None,
        initial_point: Point | None = None,
        compile_kwargs: dict[str, Any] | None = None,
        blocked: bool = True,
    ) -> None:
        model = pm.modelcontext(model)
        if vars is None:
            parents = free_parents(model, [term.inputs[0] for term in terms_in(model.potentials)])
            vars = [rv for rv in parents if is_continuous(rv)]
        self.vars = get_value_vars_from_user_vars(vars, model)
        if discrete := [value.name for value in self.vars if not is_continuous(value)]:
            raise ValueError(f"{discrete} are discrete. Leave them to another step method.")
        default = model.initial_point(random_seed=0)
        point = default if initial_point is None else initial_point
        with model:
            self.target = Target(
                model, self.vars, point, gradient=gradient, compile_kwargs=compile_kwargs
            )
        self.priors = PriorReader(model, self.target.space)
        self.default_start = self.target.space.ravel(default)
        self.modes = self.target.modes(point)
        # Values for other steps' variables, if ours cannot be feasible where those start.
        self.companions: Point = {}
        if not self.modes and self.target.space.others:
            site = find_site(model, [term.inputs for term in terms_in(model.potentials)], point)
            if site is not None:
                moved = (value.name for value in self.target.space.others)
                self.companions = {
                    k: site.point[k] for k in moved if (site.point[k] != point[k]).any()
                }
                self.modes = self.target.modes(site.point)
        if not self.modes:
            raise pm.exceptions.SamplingError(NO_START)
        self.blocked, self.rng = blocked, get_random_generator(rng)
        self.reset_tuning()

    @abstractmethod
    def _prepare(self, tuner: Tuner, prior: Shrinkage) -> Tuner:
        """Return a new chain's tuner, given one that holds the likelihood's approximation."""

    @abstractmethod
    def _advance(self, state: State, tuner: Tuner, point: Point) -> list[tuple[State, Move]]:
        """Make the moves of one draw."""

    def reset_tuning(self) -> None:
        self.tune, self.totals = True, [0.0] * 4
        self.tuner: Tuner | None = None

    def stop_tuning(self) -> None:
        self.tune, self.totals = False, [0.0] * 4

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, under PyMC 5."""
        self.rng = get_random_generator(rng, copy=False)
        self.reset_tuning()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, under PyMC 6."""
        self.set_rng(rng)

    def _with_prior(self, tuner: Tuner, prior: Shrinkage) -> Tuner:
        """Return a copy that approximates the posterior, but for ``prior``'s normal factors."""
        tuner = Tuner(tuner.precision, tuner.centre, tuner.pull, tuner.smooth)
        tuner.absorb(prior.rates, prior.location, prior.precision)
        return tuner

    def _likelihood_tuner(self, mode: Approximation, prior: Shrinkage) -> Tuner:
        precision = mode.precision
        if not mode.identified:  # Where no normal prior fills the gap, guess a unit scale.
            curvature = np.diag(precision)
            floor = np.where(curvature > 0, np.minimum(curvature / 10, 1.0), 1.0)
            precision = precision + np.diag(floor * (prior.precision == 0))
        smooth = mode.smooth and self.target.has_gradient
        return Tuner(precision, mode.mean, np.zeros(mode.mean.size), smooth)

    def _begin(self, point: Point) -> tuple[Tuner, np.ndarray]:
        """Set a chain up. It keeps a start that the user chose, if that is feasible."""
        target, prior = self.target, self.priors.at(point)
        mode = self.modes[self.rng.integers(len(self.modes))]
        tuner, given = self._likelihood_tuner(mode, prior), target.space.ravel(point)
        usable = np.isfinite(target.log_density(given))
        start = given if usable and not np.array_equal(given, self.default_start) else None
        if start is None:
            factor = self._with_prior(tuner, prior).reference(prior.precision, prior.location)[1]
            start = scatter(target.log_density, mode.mean, factor, self.rng)
        if start is None and not usable:
            raise pm.exceptions.SamplingError(NO_START)
        return self._prepare(tuner, prior), given if start is None else start

    @interruptible
    @np.errstate(all="ignore")
    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        target = self.target
        target.hold(point)
        position = target.space.ravel(point)
        if self.tuner is None:
            if self.companions and target.log_density(position) == -np.inf:
                point = point | self.companions
                target.hold(point)
            self.tuner, position = self._begin(point)
        state = target.state_at(position)

        accepted = acceptance = evaluations = infeasible = failures = 0.0
        moves = self._advance(state, self.tuner, point)
        for reached, move in moves:
            accepted, state = accepted + (reached is not state), reached
            acceptance += move.acceptance
            evaluations += move.evaluations
            infeasible += move.status == INFEASIBLE
            failures += move.status == FAILED
        if failures and not self.tune and not self.totals[3]:
            warn(
                "The solver did not converge at a proposal, which was rejected. If "
                "sample_stats['solver_failures'] counts many, the posterior may be off: look for "
                "extreme outliers or nearly collinear constraints."
            )
        changes = (1, acceptance / len(moves), infeasible, failures)
        target.remember(state)
        self.totals = totals = [sum(pair) for pair in zip(self.totals, changes, strict=True)]
        return point | target.space.unravel(state.position), [
            {
                "accepted": accepted / len(moves),
                "acceptance_rate": acceptance / len(moves),
                "infeasible": int(infeasible),
                "solver_failures": int(failures),
                "n_steps": int(evaluations),
                "step_size": self.tuner.step_size,
                "model_logp": state.log_density,
                "running_acceptance": totals[1] / totals[0],
                "running_infeasible": totals[2],
                "running_failures": totals[3],
            }
        ]

    @staticmethod
    def _progressbar_config(n_chains: int = 1) -> tuple[list[TextColumn], dict[str, list[float]]]:
        columns = [
            TextColumn(f"{{task.fields[{name}]{style}}}", table_column=Column(header, ratio=1))
            for name, (header, style) in RUNNING.items()
        ]
        return columns, {name: [0.0] * n_chains for name in RUNNING}

    @staticmethod
    def _make_progressbar_update_functions() -> tuple[Callable[..., dict[str, Any]]]:
        def update(stats: dict[str, Any]) -> dict[str, Any]:
            return {name: stats[name] for name in RUNNING} | {
                "failing": stats["running_failures"] > 0
            }

        return (update,)
