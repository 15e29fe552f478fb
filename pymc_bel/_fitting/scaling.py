"""The map between the user's units and those in which the posterior is sampled.

Predictors, dummies included, get a standard deviation of one (divisor n - 1, with weights), and are
centred if there is an intercept. So is a "gaussian" response, less its offset. A "quantile"
response is scaled by its interquartile range over 1.349, and other families keep the scale of their
link. The columns of a mean are scaled but never centred. A user's own parameters are measured in
the standard errors that one observation would give.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pymc_bel._fitting.options import Options
from pymc_bel._moments.families.record import identity
from pymc_bel._moments.regression import Regression
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import mean_and_spread


@dataclass(frozen=True, eq=False)
class Scaling:
    """Centres and scales, learned from one design.

    Vectors of parameters hold the intercept first, if there is one.
    """

    intercept: bool
    centre: Array
    scale: Array
    units: Array  # What one scaled unit of each coefficient is in the user's units.
    y_centre: float
    y_scale: float

    @classmethod
    def learn(cls, design: Design, options: Options) -> Self:
        """Measure a design. With an intercept, centring is free and is always done."""
        centre, scale = _measure(design.X, design)
        y_centre, y_scale = 0.0, 1.0
        family = options.family_record
        if family.loss_degree:
            (y_centre,), _ = _measure(_net_response(design)[:, None], design)
            y_scale = family.scale(_net_response(design), _counts(design))
        elif family.multiplicative:  # The response's units go into the intercept.
            (y_centre,), _ = _measure(_net_response(design, np.log)[:, None], design)
        if not options.standardize:
            scale, y_scale = np.ones_like(scale), 1.0
        units = y_scale / scale if family.regression else scale
        return cls(design.intercept, centre, scale, units, float(y_centre), float(y_scale))

    @classmethod
    def in_units(cls, units: Array) -> Self:
        """Measure each parameter in one of these units, and from zero."""
        return cls(False, np.zeros(units.size), 1 / units, units, 0.0, 1.0)

    def moments(self, design: Design, options: Options, reference: Design | None = None) -> Any:
        """Build the scaled moments of these rows, with one copy of the data.

        Instruments are standardised by their own rows, or else by those of ``reference``. That
        changes no likelihood.
        """
        require_rows(design, "This")
        if design.own is not None:
            return design.own.function(design.units).in_basis(np.diag(self.units))
        y, offset, instruments = design.y, design.offset, design.instruments
        if options.family_record.loss_degree:
            y, offset = (_net_response(design) - self.y_centre) / self.y_scale, None
        elif options.family_record.multiplicative:
            y = np.exp(-self.y_centre) * y
        if instruments is not None:
            reference = reference or design
            assert reference.instruments is not None
            instruments = self._columns(instruments, *_measure(reference.instruments, reference))
        return Regression(
            self._columns(design.X, self.centre, self.scale),
            y,
            options.family,
            options.quantile or Regression.quantile,
            offset,
            instruments,
            options.moments == "adaptive",
            design.units,
        )

    def _columns(self, X: Array, centre: Array, scale: Array) -> Array:
        first = int(self.intercept)
        scaled = np.empty((len(X), first + X.shape[1]), order="F")
        scaled[:, :first] = 1.0
        np.subtract(X, centre, out=scaled[:, first:])
        scaled[:, first:] /= scale
        return scaled

    def widened(self, columns: np.ndarray, size: int) -> Self:
        """Treat these as some of ``size`` columns, the rest of which stay as they are."""
        centre, scale, units = np.zeros(size), np.ones(size), np.ones(size)
        centre[columns], scale[columns], units[columns] = self.centre, self.scale, self.units
        return replace(self, centre=centre, scale=scale, units=units)

    def affine(self) -> tuple[Array, Array]:
        """Return the matrix and the shift that take scaled parameters to the user's."""
        if not self.intercept:
            return np.diag(self.units), np.zeros(len(self.units))
        matrix = np.diag(np.append(self.y_scale, self.units))
        matrix[0, 1:] = -self.centre * self.units
        return matrix, np.append(self.y_centre, np.zeros(len(self.units)))

    def to_user(self, theta: Array, *, overwrite: bool = False) -> Array:
        """Convert parameters, along the last axis, to the user's units."""
        parameters = theta if overwrite else np.array(theta, float)
        beta = parameters[..., int(self.intercept) :]
        beta *= self.units
        if self.intercept:
            parameters[..., 0] = self.y_centre + self.y_scale * theta[..., 0] - beta @ self.centre
        return parameters

    def to_scaled(self, parameters: Array) -> Array:
        """Undo `to_user`."""
        theta = parameters / (np.append(1.0, self.units) if self.intercept else self.units)
        if self.intercept:
            level = parameters[..., 0] + parameters[..., 1:] @ self.centre - self.y_centre
            theta[..., 0] = level / self.y_scale
        return theta

    def drop(self, parameters: Array, kept: np.ndarray) -> Array:
        """Zero some of the user's coefficients, leaving the average linear predictor as it was."""
        reduced = parameters.copy()
        beta = reduced[..., int(self.intercept) :]
        if self.intercept:
            reduced[..., 0] += beta[..., ~kept] @ self.centre[~kept]
        beta[..., ~kept] = 0.0
        return reduced


def _net_response(design: Design, link: Callable[[Array], Array] = identity) -> Array:
    assert design.y is not None
    return link(design.y) if design.offset is None else link(design.y) - design.offset


def _counts(design: Design) -> Array:
    return np.ones(len(design.X)) if design.weights is None else design.weights


def _measure(X: Array, design: Design) -> tuple[Array, Array]:
    """Return each column's centre and standard deviation, as if weighted rows were repeated."""
    counts = _counts(design)
    centre, scale = np.reshape(
        [mean_and_spread(column, counts) for column in X.T], (-1, 2)
    ).T.copy()
    return centre if design.intercept else np.zeros_like(centre), scale
