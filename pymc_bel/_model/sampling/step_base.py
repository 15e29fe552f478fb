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

from pymc_bel._mcmc.published import Shrinkage
from pymc_bel._mcmc.slicing import Slicer
from pymc_bel._mcmc.transitions import Move, State
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._model.sampling.derived_target import target_of
from pymc_bel._model.sampling.hierarchy import Hierarchy
from pymc_bel._model.sampling.starter import Starter
from pymc_bel._model.space import Point, free_parents, is_continuous, terms_in
from pymc_bel._numba.jit import interruptible
from pymc_bel._solver.ascent import FAILED, INFEASIBLE
from pymc_bel._tensor.compat import require_backend
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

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
    slicer: Slicer | None
    latent: Array | None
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
        point = model.initial_point(random_seed=0) if initial_point is None else initial_point
        require_backend(compile_kwargs)
        with model:
            self.target = target_of(
                model, self.vars, point, gradient=gradient, compile_kwargs=compile_kwargs
            )
        self.starter = Starter(model, self.target, self.target.inward(point))
        self.priors = self.starter.priors
        plain = gradient and not self.target.latent.size  # `confirm` needs reversible moves.
        self.hierarchy = Hierarchy(model, self.target, point) if plain else None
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
        self.latent: Array | None = None
        self.slicer = None if self.hierarchy is None else self.hierarchy.slicer()

    def stop_tuning(self) -> None:
        self.tune, self.totals = False, [0.0] * 4

    def set_rng(self, rng: Any) -> None:
        """Begin a chain, under PyMC 5."""
        self.rng = get_random_generator(rng, copy=False)
        self.reset_tuning()

    def setup_chain(self, rng: Any, tune: int, draws: int) -> None:
        """Begin a chain, under PyMC 6."""
        self.set_rng(rng)

    @interruptible
    @np.errstate(all="ignore")
    def step(self, point: Point) -> tuple[Point, list[dict[str, Any]]]:
        target, old = self.target, point
        point = target.inward(point, self.latent)
        if self.tuner is None:
            point, tuner = self.starter.begin(point, self.rng, keep=self.starter.is_chosen(point))
            self.tuner = self._prepare(tuner, self.priors.at(point))
            old = target.outward(point)
        if self.hierarchy is not None and self.slicer is not None:
            point = self.hierarchy.move(point, self.slicer, self.rng)
            if self.tune:
                self.slicer.record(self.hierarchy.space.ravel(point))
        target.hold(point)
        state = before = target.state_at(target.space.ravel(point))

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
        state, values = target.confirm(old, before, state, self.rng)
        self.latent = state.position[target.latent]
        target.remember(state)
        self.totals = totals = [sum(pair) for pair in zip(self.totals, changes, strict=True)]
        return point | target.space.unravel(values), [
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
