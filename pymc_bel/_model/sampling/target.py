"""A PyMC model as the transitions see it: an exact log density, and an approximation to it."""

import contextlib
import math
from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.gradient import NullTypeGradError
from pytensor.graph.replace import graph_replace
from pytensor.graph.traversal import ancestors
from pytensor.tensor import TensorVariable

from pymc_bel._likelihood.approximation import Approximation
from pymc_bel._likelihood.search.roots import Roots, is_affine
from pymc_bel._mcmc.transitions import State
from pymc_bel._model.feasible_site import find_roots
from pymc_bel._model.space import MomentFunction, Point, Space, terms_in
from pymc_bel._solver.ascent import SOLVED
from pymc_bel._tensor.op import SolveDual
from pymc_bel._utils.arguments import check_finite
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

NEGLIGIBLE = 15.0  # How far below the best one a mode's log density may lie and still count.
LOST = (
    "The search could not find the solution of the moment conditions, or be sure of it. If you "
    "know roughly where it is, give that as initvals. There may be none: the data may not reach a "
    "curve's bend or asymptote, which calls for a simpler curve, or the best value may be at a "
    "variable's bound."
)


class Target:
    """The model's log density in some variables, the others being held at `hold`'s point."""

    latent = np.empty(0, dtype=int)  # The coordinates that stand in for derived quantities.

    def __init__(
        self,
        model: pm.Model,
        variables: Sequence[TensorVariable],
        point: Point,
        *,
        gradient: bool,
        compile_kwargs: dict[str, Any] | None,
    ) -> None:
        self.space = space = Space(model, variables, point)
        log_density, behind = self._density(model, point)
        terms = terms_in([log_density])
        if not terms:
            raise ValueError(
                "This step method needs a model with an empirical likelihood term. Add "
                "bel.EmpiricalLikelihood first, or use another step method."
            )
        self.powers = [term.op.power for term in terms]
        self.moments = MomentFunction(behind, [term.inputs for term in terms])

        swaps: dict[TensorVariable, TensorVariable] = {}
        for term in terms:
            *quick, _ = SolveDual(term.op.tilted, exact=False)(*term.inputs)
            # Calling every solve a success takes away the continuation outside the hull.
            solved = pt.constant(SOLVED, dtype="int64")
            swaps |= dict(zip(term.outputs, [*quick, solved], strict=True))
        log_density = graph_replace(log_density, swaps, strict=False)
        statuses = [term.outputs[3] for term in terms_in([log_density])]
        slope = None
        if gradient and space.size:
            with contextlib.suppress(NotImplementedError, NullTypeGradError):
                slope = space.gradient(log_density)
        self.has_gradient = slope is not None
        # One array is quicker to return than several.
        slope = pt.zeros_like(space.flat) if slope is None else slope
        output = pt.concatenate([slope, pt.stack([log_density, *statuses])])
        self.function = space.function(space.flatten([output]), **(compile_kwargs or {}))
        self.hold(point)
        # Whether nothing can change the density between two draws: no other step, no `pm.Data`.
        self.is_fixed = not space.others and not self.function.get_shared()
        self.last: State | None = None

    def _density(self, model: pm.Model, point: Point) -> tuple[TensorVariable, Space]:
        """Return the log density, and the space in which to solve the moment conditions."""
        return model.logp(), self.space

    def _roots(self, model: pm.Model, point: Point) -> tuple[Roots, bool]:
        """Return the solutions, and whether the posterior's peak may lie far from them."""
        roots = find_roots(model, self.moments, point, self.powers, every=True)
        start = self.moments.space.ravel(point)
        return roots, not (roots.fitted or is_affine(self.moments.at(point), start))

    def inward(self, point: Point, latent: Array | None = None) -> Point:
        """Return a point of the model in the coordinates that are sampled."""
        return point

    def outward(self, point: Point) -> Point:
        """Undo `inward`."""
        return point

    def confirm(
        self, old: Point, before: State, after: State, rng: np.random.Generator
    ) -> tuple[State, Array]:
        """Return the state that a draw's moves end in, and the model's values there."""
        return after, after.position

    def hold(self, point: Point) -> None:
        self.held = self.space.held(point)

    def evaluate(self, position: Array) -> tuple[float, Array, int]:
        output = np.array(self.function(position, *self.held)[0], float)  # JAX has its own arrays.
        log_density, *statuses = output[position.size :].tolist()
        if math.isfinite(log_density):
            return log_density, output[: position.size], SOLVED
        # A failure, being the lowest code, takes precedence.
        status = min((int(s) for s in statuses if s != SOLVED), default=SOLVED)
        return -math.inf, np.zeros_like(position), status

    def remember(self, state: State) -> None:
        self.last = state if self.is_fixed else None

    def state_at(self, position: Array) -> State:
        if self.last is not None and self.last.position.tobytes() == position.tobytes():
            return self.last
        return State(position, *self.evaluate(position)[:2])

    def log_density(self, position: Array) -> float:
        return self.evaluate(position)[0]

    @np.errstate(all="ignore")
    def modes(self, model: pm.Model, point: Point) -> list[Approximation]:
        """Return an approximation about each solution of the moment conditions that matters."""
        self.hold(point)
        (roots, curved), start = self._roots(model, point), self.space.ravel(point)
        # With some of the moments' variables held, the conditions need have no solution.
        whole = set(self.space.others).isdisjoint(ancestors(self.moments.matrices))
        if not roots.estimates:
            for rows in self.moments.at(point)(self.moments.space.ravel(point)):
                check_finite(rows.columns.T, "The moment matrix")  # `pm.set_data` does not.
            if roots.doubtful and whole:
                raise pm.exceptions.SamplingError(f"No feasible point was found. {LOST}")
            return []
        found = [self._into_support(estimate, start) for estimate in roots.estimates]
        if curved:
            found = [self._polish(estimate) for estimate in found]
        if roots.doubtful and whole:
            warn(f"The chains may start at a wrong point and stay there. {LOST}")
        found.sort(key=lambda estimate: -round(self.log_density(estimate.mean), 4))
        modes = found[:1]
        for estimate in found[1:]:
            if estimate.identified and all(self._apart(mode, estimate) for mode in modes):
                modes.append(estimate)
        if len(modes) > 1:
            warn(
                f"The moment conditions have at least {len(modes)} separate solutions, which a "
                "chain cannot move between. Each chain starts at one of them, so the draws do not "
                "weigh them correctly. Restrict the priors to one, for instance by ordering "
                "parameters that can swap, or add a constraint."
            )
        return modes

    def _into_support(self, estimate: Approximation, start: Array) -> Approximation:
        """Move an estimate that a bound or a `Potential` excludes to the best point found."""
        if self.log_density(estimate.mean) > -math.inf:
            return estimate
        offsets = (
            np.random.default_rng(0).normal(size=(200, start.size))
            * np.geomspace(1, 20, 200)[:, None]
        )
        trials = [
            *(estimate.mean + np.geomspace(1e-4, 1, 200)[:, None] * (start - estimate.mean)),
            *(estimate.mean + offsets * estimate.scales),
        ]
        return replace(estimate, mean=max([estimate.mean, *trials], key=self.log_density))

    def _apart(self, higher: Approximation, lower: Approximation) -> bool:
        """Tell whether the lower mode matters and a deep valley cuts it off from the higher."""
        top, level = self.log_density(higher.mean), self.log_density(lower.mean)
        gap = lower.mean - higher.mean
        if not level > top - NEGLIGIBLE or gap @ higher.precision @ gap < 25:
            return False
        return min(self.log_density(higher.mean + t * gap) for t in (0.3, 0.5, 0.7)) < level - 8

    def _polish(self, estimate: Approximation) -> Approximation:
        """Climb the posterior from an estimate, which a transform may have sent far out."""
        if not (self.has_gradient and estimate.smooth):
            return estimate
        from scipy.optimize import minimize

        scale = estimate.scales
        ceiling = 1e3 - self.log_density(estimate.mean)

        def objective(move: Array) -> tuple[float, Array]:
            value, gradient, _ = self.evaluate(estimate.mean + scale * move)
            return min(-value, ceiling), -scale * gradient

        best = minimize(objective, 0 * scale, jac=True, method="L-BFGS-B", options={"maxiter": 30})
        return (
            replace(estimate, mean=estimate.mean + scale * best.x)
            if best.fun < ceiling
            else estimate
        )
