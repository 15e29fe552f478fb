"""One-call fits, restated as restrictions of the union of their moments.

A fit keeps the moments of its own instruments. A control that only other fits have is taken to have
a coefficient of zero, so its moment holds too. All other moments are freed. A fit without
instruments frees none: it takes those of the others as valid, as Hausman's test does.
"""

from collections.abc import Mapping, Sequence
from dataclasses import fields, replace
from itertools import combinations, permutations
from typing import Any, NamedTuple

import numpy as np

from pymc_bel._moments.instruments import instrumented_columns
from pymc_bel._moments.regression import Regression
from pymc_bel._results.fit import Fit
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._tables.wide import shortage
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn

LARGEST_LEVERAGE = 0.2
RARE = 15  # With fewer rows in a level, their errors too often share a sign by chance.


class Restated(NamedTuple):
    """Moments whose last ``extra`` moments need not have mean zero."""

    moments: Any
    guide: Any  # Moments whose estimate centres the parameters' prior.
    extra: int
    power: float
    freed: list[str]  # The names of the instruments behind them.


def _rest(columns: Array, basis: Array, shares: Array) -> Array:
    return columns - basis @ ((shares * basis.T) @ columns)


def _beyond(basis: Array, columns: Array, shares: Array) -> Array:
    """Return orthonormal columns for what ``columns`` add, in their order, to such a basis."""
    known = basis.shape[1]
    for column in columns.T:
        rest = _rest(_rest(column, basis, shares), basis, shares)
        if (square := shares @ rest**2) > 1e-12 * (shares @ column**2):
            basis = np.column_stack([basis, rest / np.sqrt(square)])
    return basis[:, known:]


def _within(columns: Array, span: Array) -> np.ndarray:
    """Flag the columns that those of ``span``, which are independent, can make."""
    return ~instrumented_columns(columns, span) if columns.size else np.zeros(0, bool)


def _instruments(moments: Regression) -> Array:
    return moments.X if moments.instruments is None else moments.instruments


def _instrumented(moments: Regression) -> np.ndarray:
    return instrumented_columns(moments.X, _instruments(moments))


def _same(left: Any, right: Any) -> bool:
    if isinstance(left, np.ndarray) and isinstance(right, np.ndarray):
        return left.shape == right.shape and np.allclose(left, right, rtol=1e-9, atol=0)
    if isinstance(left, tuple) and isinstance(right, tuple):
        return len(left) == len(right) and all(map(_same, left, right))
    if hasattr(left, "__dataclass_fields__") and type(left) is type(right):
        return all(_same(getattr(left, f.name), getattr(right, f.name)) for f in fields(left))
    return type(left) is type(right) and left == right


def _plain(name: str, fit: Fit) -> Regression:
    require_rows(fit._design, "bel.compare")
    if fit._design.outcome is not None:
        raise ValueError(
            f'bel.compare does not take {name!r}, a fit of family="{fit._options.family}". To '
            "weigh its predictors use .select(), or test them with bel.profile."
        )
    if fit._design.wide:
        raise ValueError(
            f"{name!r} rests on a working likelihood. {shortage(fit._design)}, and so there is no "
            "empirical one to compare. Its select().subsets() gives the probabilities of models."
        )
    moments = fit._likelihood().regression
    if moments is None or moments.adaptive:
        raise ValueError(
            f"{name!r} is a fit of the mean, or has adaptive moments, so it has no instruments or "
            "predictors to put beside those of others. Write each model as a block; or, for "
            'a regression, leave out moments="adaptive".'
        )
    return moments


def check_rows(fits: Mapping[str, Fit], plain: Mapping[str, Any]) -> None:
    first, *others = fits
    for name in others:
        a, b = fits[first]._design, fits[name]._design
        if a.n_rows != b.n_rows:
            raise ValueError(
                f"{first!r} and {name!r} have other rows: {a.n_rows} and {b.n_rows}. Fit all to "
                "the same, dropping beforehand the rows in which any of their columns is missing."
            )
        pairs: dict[str, Any] = {
            "absorbed effects": [x.absorbed and sorted(x.absorbed.names) for x in (a, b)],
            "response": (a.y, b.y),
            "offset": (a.offset, b.offset),
        }
        one, other = plain[first], plain[name]
        if isinstance(one, Regression):
            keys = ("family", "quantile")
            pairs |= {key: (getattr(one, key), getattr(other, key)) for key in keys}
            pairs |= {"response": (one.data.y.round(8), other.data.y.round(8))} if a.own else {}
        pairs |= {
            key: (getattr(one.units, key), getattr(other.units, key))
            for key in ("groups", "weights")
        }
        pairs["design"] = one.units, other.units
        for key, pair in pairs.items():
            if not _same(*pair):
                raise ValueError(
                    f"{first!r} and {name!r} differ in their {key}. Fit all to the same rows in "
                    "the same order, changing only the predictors and the instruments."
                )


def _held(own: Regression, everyone: list[Regression]) -> Array:
    """Return the columns whose moments a fit is taken to assert."""
    held = [_instruments(own)]
    if own.instruments is None:
        return np.hstack([*held, *map(_instruments, everyone)])
    for other in everyone:
        # A control of a fit that trusts what this one instruments may be made from just that.
        doubted = other.X[:, _instrumented(other) | _constant(other)]
        if _within(own.X[:, _instrumented(own)], doubted).all():
            controls = other.X[:, ~_instrumented(other)]
            for third in everyone:  # To leave out some fit's outside instrument is to doubt it.
                outside = _within(controls, _instruments(third)) & ~_within(controls, third.X)
                controls = controls[:, ~outside]
            held.append(controls)
    return np.hstack(held)


def _check_instruments(plain: Mapping[str, Regression]) -> None:
    """Refuse a fit without instruments beside fits that disagree on which are valid."""
    without = [name for name, own in plain.items() if own.instruments is None]
    others = [own for own in plain.values() if own.instruments is not None]
    for one, other in permutations(others if without else (), 2):
        Z = _instruments(one)
        if not (_within(Z, one.X) | _within(Z, _instruments(other))).all():
            raise ValueError(
                f"The fits differ in their instruments, and {without[0]!r} does not say which it "
                "trusts. Fit it with instruments= that lists those, and all its own predictors."
            )


def _constant(moments: Regression) -> np.ndarray:
    return np.ptp(moments.X, axis=0) == 0


def _check_informative(restated: Mapping[str, Restated]) -> None:
    spans = {
        name: (r.moments.X, _instruments(r.moments)[:, : -r.extra or None])
        for name, r in restated.items()
    }
    for a, b in combinations(spans, 2):
        pairs = zip(spans[a], spans[b], strict=True)
        if all(left.shape == right.shape and _within(left, right).all() for left, right in pairs):
            raise ValueError(
                f"{a!r} and {b!r} state the same model. Fits are compared by their predictors and "
                "instruments alone. To compare priors, write each model as a block."
            )
    if all(X.shape == Z.shape for X, Z in spans.values()):
        raise ValueError(
            "Each fit has as many coefficients as moments, so each meets its own exactly and the "
            "data cannot choose. Add a fit with all their instruments together."
        )


def _has_rare_level(columns: Array, weights: Array) -> bool:
    unusual = weights @ (columns != np.median(columns, axis=0))
    return bool(((unusual > 0) & (unusual < min(RARE, weights.sum() / 2))).any())


def _check_size(union: Array, shared: Array, units: int, rows: float, rare: bool) -> None:
    size = union.shape[1]
    if size >= units or size + shared.shape[1] >= rows:
        raise ValueError(
            f"Together the fits have {size + shared.shape[1]} moments, too many for {units} "
            "independent rows or groups. Compare smaller models, or use fit.select()."
        )
    leverage = np.square(union).sum(axis=1) / rows
    if rare or leverage.max() > LARGEST_LEVERAGE or units < 10 * size:
        warn(
            f"Some of the {size} moments compared rest on few of the {units} rows or groups (the "
            f"largest leverage is {leverage.max():.2f}), which overstates the evidence against the "
            "stricter models. Merge rare levels, transform outlying columns, or compare fewer."
        )


def _moment_names(fit: Fit) -> Sequence[str]:
    design = fit._design
    if design.own is None:
        return design.instrument_names or design.names
    return [f"moment {j}" for j in range(design.n_constraints)]


def restate(fits: Mapping[str, Fit]) -> dict[str, Restated]:
    plain = {name: _plain(name, fit) for name, fit in fits.items()}
    check_rows(fits, plain)
    _check_instruments(plain)
    everyone = list(plain.values())
    first, design = everyone[0], next(iter(fits.values()))._design
    weights = np.ones(len(first.X)) if first.units.weights is None else first.units.weights
    shares, nothing = weights / weights.sum(), first.X[:, :0]

    # Controls that all linear fits have are partialled out; `_moments.instruments` says why.
    shared = first.X if first.record.least_squares else nothing
    for moments in everyone:
        shared = shared[:, _within(shared, moments.X) & _within(shared, _instruments(moments))]
    compared = np.hstack([_instruments(e) for e in everyone])
    compared = compared[:, ~_within(compared, shared)] if shared.size else compared
    shared = _beyond(nothing, shared, shares)
    union = _beyond(shared, compared, shares)
    # That shortens the residuals. Sums over groups, which often hold the controls, are left alone.
    rows = weights.sum() if first.units.groups is None else len(weights)
    power = 1 - shared.shape[1] / rows if first.units.groups is None else 1.0

    restated = {}
    for name, own in plain.items():
        held = _beyond(shared, _held(own, everyone), shares)
        kept = np.hstack([shared, held])
        free = _beyond(kept, union, shares)
        freed = [
            label
            for fit, other in zip(fits.values(), everyone, strict=True)
            for label, inside in zip(
                _moment_names(fit),
                _within(_instruments(other), kept)[int(fit._design.intercept) :],
                strict=True,
            )
            if not inside
        ]
        moments = replace(
            own,
            X=_beyond(shared, own.X, shares),
            y=_rest(np.asarray(own.y, float), shared, shares),
            instruments=np.hstack([held, free]),
        )
        restated[name] = Restated(
            moments,
            replace(moments, instruments=None),
            free.shape[1],
            power,
            list(dict.fromkeys(freed)),
        )
    _check_informative(restated)
    counts = weights if first.units.groups is None else np.ones(len(weights))
    rare = _has_rare_level(compared, counts)
    _check_size(union, shared, design.n_units, rows, rare)
    return restated
