"""The step methods: the paper's two algorithms, and the default that improves on the second."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
from pymc.step_methods import STEP_METHODS
from pymc.step_methods.compound import Competence
from pytensor.tensor import TensorVariable

from pymc_bel._mcmc.published import Shrinkage, normal_proposal, random_walk
from pymc_bel._mcmc.transitions import Move, State, crank_nicolson, hamiltonian, tuned_step_size
from pymc_bel._mcmc.tuning import Tuner
from pymc_bel._model.sampling.starter import with_prior
from pymc_bel._model.sampling.step_base import ELStep
from pymc_bel._model.space import Point, free_parents, is_continuous, terms_in
from pymc_bel._utils.arguments import check_between


class NormalApproxMH(ELStep):
    """Metropolis-Hastings guided by a normal approximation to the empirical likelihood.

    `pymc.sample` chooses it for the variables that the moments depend on. It targets the model's
    exact posterior, whatever the priors and other terms, and finds its own starting points.

    Parameters
    ----------
    vars : list, optional
        The variables to sample; by default the continuous ones that the moments depend on.
    adapt : bool, default True
        Fit the approximation while tuning, and move along Hamiltonian paths that it preconditions
        (by heavy-tailed proposals, if the moments have no useful gradient). False gives Algorithm
        2 of Cheng and Zhao, an independence proposal, which mixes poorly with few rows.
    **kwargs
        ``model``, ``rng``, ``initial_point`` and ``compile_kwargs``, as for PyMC's step methods.

    Notes
    -----
    A draw may consist of several moves. ``sample_stats`` holds the share ``accepted``, their mean
    ``acceptance_rate``, and how many were ``infeasible`` or met ``solver_failures``.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> psa = bel.datasets.load_prostate()["lpsa"]
    >>> with pm.Model():
    ...     mu = pm.Laplace("mu", 0, 1)
    ...     el = bel.EmpiricalLikelihood("el", bel.moments.mean(psa, mu))
    ...     idata = pm.sample(step=bel.NormalApproxMH(adapt=False), cores=1, progressbar=False)
    >>> round(idata.posterior["mu"].mean().item(), 1)
    2.5
    """

    name = "normal_approx_mh"

    def __init__(
        self, vars: Sequence[Any] | None = None, *, adapt: bool = True, **kwargs: Any
    ) -> None:
        self.adapt = adapt
        super().__init__(vars, gradient=adapt, **kwargs)

    @staticmethod
    def competence(var: TensorVariable, has_grad: bool) -> Competence:
        model = pm.Model.get_context(error_if_none=False)
        if model is not None and var in model.free_RVs:
            moments = [term.inputs[0] for term in terms_in(model.potentials) if term.op.claims]
            claimed = var in free_parents(model, moments)
        else:  # `pm.sample` enters the model for us (see `hooks`), but other callers may not.
            claimed = hasattr(var.tag, "claimed_by_empirical_likelihood")
        return Competence.IDEAL if claimed and is_continuous(var) else Competence.INCOMPATIBLE

    def _prepare(self, tuner: Tuner, prior: Shrinkage) -> Tuner:
        if self.adapt:
            tuner = with_prior(tuner, prior)
            if not self.priors.moving:
                tuner.multiply(prior.precision, prior.location)
        return tuner

    def _advance(self, state: State, tuner: Tuner, point: Point) -> list[tuple[State, Move]]:
        target, rng = self.target, self.rng
        if not self.adapt:
            if self.tune and not self.totals[0]:
                # Where the likelihood's tails are heavier than the proposal's, a start would stick.
                state = max(state, target.state_at(tuner.centre), key=lambda s: s.log_density)
            prior = self.priors.at(point)
            return [normal_proposal(type(target).evaluate, target, state, tuner, prior, rng)]
        if self.priors.moving:
            location, extra, *_ = self.priors.at(point)
            mean, factor = tuner.reference(extra, location)
        else:
            extra = location = np.zeros(state.position.size)
            mean, factor = tuner.settled()
        transition: Any = hamiltonian if tuner.smooth else crank_nicolson
        moves = []
        for _ in range(tuner.moves(self.tune)):
            state, move = transition.py_func(
                type(target).evaluate, target, state, mean, factor, tuner.step_size, rng
            )
            moves.append((state, move))
            if self.tune:
                tuner.step_size = tuned_step_size(
                    tuner.step_size, move.acceptance, tuner.smooth, tuner.age
                )
                tuner.age += 1
        if self.tune:
            gradient = state.gradient + extra * (state.position - location)
            tuner.record(state.position[None], gradient[None], extra[None])
        return moves


class RandomWalkMH(ELStep):
    """Algorithm 1 of Cheng and Zhao: a random walk along a direction, one axis or two.

    It is here for comparison, and mixes far more slowly than `NormalApproxMH`, whose starting
    points and statistics it shares.

    Parameters
    ----------
    vars : list, optional
        The variables to sample; by default the continuous ones that the moments depend on.
    step_size : float, optional
        The paper's s, the standard deviation of a step. By default it is tuned.
    **kwargs
        ``model``, ``rng``, ``initial_point`` and ``compile_kwargs``, as for PyMC's step methods.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> psa = bel.datasets.load_prostate()["lpsa"]
    >>> with pm.Model():
    ...     mu = pm.Laplace("mu", 0, 1)
    ...     el = bel.EmpiricalLikelihood("el", bel.moments.mean(psa, mu))
    ...     idata = pm.sample(step=bel.RandomWalkMH(), cores=1, progressbar=False)
    >>> round(idata.posterior["mu"].mean().item())
    2
    """

    name = "random_walk_mh"

    def __init__(
        self, vars: Sequence[Any] | None = None, *, step_size: float | None = None, **kwargs: Any
    ) -> None:
        if step_size is not None:
            check_between("step_size", step_size, 0)
        self.fixed_step_size = step_size
        super().__init__(vars, gradient=False, **kwargs)

    def _prepare(self, tuner: Tuner, prior: Shrinkage) -> Tuner:
        curvature = np.diag(with_prior(tuner, prior).precision) + prior.precision
        tuner.step_size = self.fixed_step_size or 2 / float(np.sqrt(curvature.mean()))
        return tuner

    def _advance(self, state: State, tuner: Tuner, point: Point) -> list[tuple[State, Move]]:
        target = self.target
        state, move = random_walk(type(target).evaluate, target, state, tuner.step_size, self.rng)
        if self.tune and self.fixed_step_size is None:
            # The rule caps an angle; a step in the data's units has no natural cap.
            tuner.step_size *= tuned_step_size(1.0, move.acceptance, False, tuner.age)
            tuner.age += 1
        return [(state, move)]


if NormalApproxMH not in STEP_METHODS:
    STEP_METHODS.append(NormalApproxMH)
