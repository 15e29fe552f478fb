"""The empirical likelihood term of a PyMC model."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pymc as pm
import pytensor.tensor as pt
from pytensor.graph.traversal import ancestors
from pytensor.raise_op import CheckAndRaise
from pytensor.tensor import TensorVariable
from pytensor.tensor.sharedvar import TensorSharedVariable

from pymc_bel._likelihood.approximation import whitener
from pymc_bel._likelihood.calibration import calibrated_power
from pymc_bel._likelihood.search.hull import NO_FEASIBLE_POINT
from pymc_bel._model.checks.preflight import (
    check_lone_rows,
    check_moments,
    check_peak_holds_mass,
    check_proper,
    prior_overrules,
)
from pymc_bel._model.derived import Split, designed_pair, split_derived
from pymc_bel._model.designed import designed_rows, stated
from pymc_bel._model.feasible_site import find_site, space_behind
from pymc_bel._model.series import block_sums, blocks_of
from pymc_bel._model.space import MomentFunction, free_parents, log_prior_function, terms_in
from pymc_bel._model.units import fixed_units, independent_units, paired
from pymc_bel._solver.ascent import SOLVED
from pymc_bel._solver.likelihoods import LikelihoodName, check_likelihood
from pymc_bel._solver.rows import Rows
from pymc_bel._tables.roles import spelt_out
from pymc_bel._tensor.inputs import is_symbolic, shape_of
from pymc_bel._tensor.op import SolveDual
from pymc_bel._tensor.ratio import as_moments, counted_rows, with_adjustment
from pymc_bel._units.series import partitions
from pymc_bel._utils.arguments import check_between
from pymc_bel._utils.compatibility import FEATURES, check_compatible

# Outside the hull the term is not minus infinity but FLOOR, less SLOPE times the squared length of
# the summed moments in standard errors. Any sampler can therefore start there and is led inside.
# The likelihood there is below exp(FLOOR), so under a proper prior that region holds no mass.
FLOOR = -1e10
SLOPE = 1e3
FIXING = ("crossed", "sampling_weights", "strata")  # Like blending, these need the estimate.


def _outside(G: TensorVariable, counts: TensorVariable, feasible_rows: Rows) -> TensorVariable:
    """Return the term's value outside the hull; the rows are those of a point inside."""
    sums, W = counts @ G, whitener(feasible_rows)
    if G.type.shape[1] is None:  # `pm.set_data` may change the number of constraints.
        sums = pt.concatenate([sums, np.zeros(W.shape[1])])[: W.shape[1]]
    distance = pt.sum((W @ sums) ** 2)
    return pt.switch(distance < np.inf, FLOOR - SLOPE * distance, -np.inf)


def _tied_to_data(value: Any, model: pm.Model, data: Sequence[Any], keyword: str) -> Any:
    """Return what a keyword learned from the data, refusing to evaluate once those have changed."""
    inputs = ancestors(model.replace_rvs_by_values(list(data)))
    squares = [
        ((x.astype("float64") + 1) ** 2).sum()
        for x in inputs
        if isinstance(x, TensorSharedVariable)
    ]
    unchanged = [pt.isclose(s, s.eval(mode="FAST_COMPILE"), rtol=1e-12, atol=0) for s in squares]
    message = (
        f"{keyword} was fixed for the data that the model was built with. Build the model again "
        'for the new data; or use likelihood="el", and for calibrate a number.'
    )
    return (
        CheckAndRaise(ValueError, message)(pt.as_tensor(value), *unchanged) if unchanged else value
    )


def EmpiricalLikelihood(
    name: str,
    moments: Any,
    *,
    weights: Any = None,
    groups: Any = None,
    sampling_weights: Any = None,
    strata: Any = None,
    time: Any = None,
    block_length: int | str | None = None,
    likelihood: LikelihoodName = "el",
    calibrate: bool | float = False,
    claim: bool = True,
) -> TensorVariable:
    """Add to the current model the empirical likelihood that ``moments`` have mean zero.

    Parameters
    ----------
    name : str
        The name of the term, which is a `pymc.Potential`.
    moments : tensor_like of shape (n, q) or (n,)
        One row for each observation, one column for each constraint: any expression of the
        model's variables, or one from `pymc_bel.moments`.
    weights : array_like of shape (n,), optional
        Frequency weights, equal in effect to repeating the rows.
    groups : array_like of shape (n,), or two of them, optional
        Cluster labels. Moments are summed within each cluster; ``[firm, year]`` clusters in two
        ways. Like ``weights``, a Series is paired by label with moments that `pymc_bel.moments`
        made from pandas data, and else by position.
    sampling_weights, strata : array_like of shape (n,), optional
        A survey's, as in `fit`. ``groups`` are then its primary units.
    time : array_like of shape (n,), optional
        Each row's time, as a number or a date. Moments are summed over overlapping blocks of times,
        so that rows may depend on those near them. It takes the place of ``groups``.
    block_length : int or "auto", optional
        The number of distinct times in a block; chosen from the data if "auto" or not given.
        Without ``time``, giving it says that the rows are a series in order.
    likelihood : {"el", "blended", "tilted", "adjusted"}
        Plain empirical likelihood; the blend of `fit`, which is fixed at the estimate and holds
        with few rows; exponentially tilted; or adjusted, which needs proper priors.
    calibrate : bool or float
        Raise the likelihood to a power that widens intervals to their nominal coverage: True
        chooses it from the data, a number sets it.
    claim : bool
        Whether `pymc.sample` gives the moments' variables to `NormalApproxMH`. Pass False to
        leave them to NUTS, nutpie or NumPyro.

    Returns
    -------
    TensorVariable
        The term. Inside the convex hull it is `log_ratio` times the power. Outside it is a finite
        value below -1e10 that slopes towards the hull, so that samplers need no starting values.

    Warnings
    --------
    `pymc.fit` and `pymc.sample_smc` start far from the data, and stop if that may mislead them.

    Examples
    --------
    >>> import pymc as pm
    >>> import pymc_bel as bel
    >>> with pm.Model() as model:
    ...     mu = pm.Normal("mu", 0, 10)
    ...     el = bel.EmpiricalLikelihood("el", bel.moments.mean([4.1, 5.3, 9.6, 4.8], mu))
    >>> model.potentials
    [el]
    """
    model = pm.modelcontext(None).root  # A nested model does not list its parents' variables.
    if not isinstance(calibrate, bool | np.bool_):
        check_between("calibrate", calibrate, 0)
    check_likelihood(likelihood, of_a_model=True)
    G = as_moments(moments, "moments")
    if G.ndim > 2:
        raise ValueError(f"moments has shape {shape_of(G)}. Give a matrix of rows by constraints.")
    parents = free_parents(model, [G])
    if not parents:
        raise ValueError(
            "The moments depend on no free variable of this model, so they say nothing about it. "
            "Build them from a variable of the same model block, such as pm.Normal('mu')."
        )
    start = model.initial_point(random_seed=0)
    space = space_behind(model, [G], start)

    def check(G: TensorVariable, weights: Any, rows: str) -> None:
        pair = model.replace_rvs_by_values(counted_rows(G, weights, "el"))
        check_moments(MomentFunction(space, [pair]).at(start), space.start(start), rows)

    check(G, None, "rows")
    roles = {"groups": groups, "weights": weights, "time": time}
    roles |= {"sampling_weights": sampling_weights, "strata": strata, "block_length": block_length}
    roles = spelt_out(roles, shape_of(G)[0] or 0)
    serial = time is not None or block_length is not None
    check_compatible({*roles, likelihood, *["time"] * serial})
    given = dict(zip(roles, paired(G, **roles), strict=True))
    groups, weights, length = given.get("groups"), given.get("weights"), None
    if serial:
        given["time"], length = blocks_of(
            model, G, given.get("time"), block_length, weights, likelihood == "blended"
        )
        groups, *shifted = partitions(given["time"], length)
    sums, counts = independent_units(G, groups, weights)
    pair = (
        block_sums(G, [groups, *shifted], weights) if serial else counted_rows(sums, counts, "el")
    )
    unit = "row" if groups is None else "block" if serial else "group"
    if likelihood != "blended" and (groups is not None or weights is not None):
        check(sums, counts, "rows of positive weight" if groups is None else f"{unit}s")
    if likelihood == "adjusted":
        check_proper(model, parents)
    whole = pair
    if fixing := sorted({likelihood, *given} & {"blended", *FIXING}):
        units, kept = fixed_units(shape_of(G)[0] or 0, given, length)
        whole = pair if fixing == ["blended"] else designed_pair(G[kept], units)
    if (split := split_derived(model, whole, start)) is not None:
        G, pair = split.inner(G), (split.inner(pair[0]), pair[1])
    if fixing:
        block = stated(model, G, pair, kept, units, start)
        calibrate = bool(calibrate) if isinstance(calibrate, np.bool_) else calibrate
        rows, repeats, calibrate = designed_rows(block, likelihood, calibrate)
        data = [G, *filter(is_symbolic, given.values())]
        pair = rows, _tied_to_data(repeats, model, data, FEATURES[fixing[0]])
    options = {"calibrate": calibrate, "claim": claim, "unit": unit, "split": split}
    return add_term(name, pair, likelihood, **options)


def add_term(name: str, *args: Any, **options: Any) -> TensorVariable:
    """Add the `term_of` some rows to the current model."""
    return pm.Potential(name, term_of(pm.modelcontext(None).root, *args, **options))


def term_of(
    model: pm.Model,
    rows: tuple[TensorVariable, Any],
    likelihood: LikelihoodName = "el",
    *,
    calibrate: bool | float,
    claim: bool = True,
    unit: str = "row",
    split: Split | None = None,
) -> TensorVariable:
    """Return the term of checked moments and their positive counts, which may be fractions."""
    calibrated = isinstance(calibrate, bool | np.bool_) and bool(calibrate)
    plain = rows[0].astype("float64"), pt.as_tensor(rows[1])
    plain = plain if split is None else (split.noted(plain[0]), plain[1])
    pair = with_adjustment(*plain) if likelihood == "adjusted" else plain
    start = model.initial_point(random_seed=0)
    space, parents = space_behind(model, plain[:1], start), free_parents(model, plain[:1])
    unadjusted = MomentFunction(space, [model.replace_rvs_by_values(plain)])

    site = find_site(model, [pair], start)
    if site is None:
        check_lone_rows(unadjusted.at(start), space.start(start), unit)
    others = [] if claim else [term.inputs for term in terms_in(model.potentials)]
    if (site is None and (calibrated or not claim)) or (
        site and others and not find_site(model, [*others, pair], site.point)
    ):
        raise ValueError(NO_FEASIBLE_POINT)
    power, outside = float(calibrate or 1.0), None
    if site is not None:  # Otherwise the term stays exact, and the step method explains.
        moments_there = unadjusted.at(site.point)
        (feasible_rows,) = moments_there(site.estimate.mean)
        if calibrated:
            power = calibrated_power(feasible_rows.columns.T, feasible_rows.counts)
        log_prior = log_prior_function(model, space, site.point)
        if likelihood == "adjusted":
            adjusted = MomentFunction(space, [model.replace_rvs_by_values(pair)]).at(site.point)
            check_peak_holds_mass(log_prior, adjusted, site.estimate, power)
        overruled = site.solved and prior_overrules(
            log_prior, moments_there, space.start(start), site.estimate, SLOPE
        )
        # Where the slope cannot lead NUTS inside, it is better that NUTS refuse to start.
        if claim or (site.estimate.smooth and not overruled):
            outside = _outside(*pair, feasible_rows)

    term, _, _, status = SolveDual(likelihood == "tilted", power, bool(claim), term=likelihood)(
        *pair
    )
    term = term * (_tied_to_data(power, model, pair, "calibrate=True") if calibrated else power)
    if outside is not None:
        term = pt.switch(pt.eq(status, SOLVED), term, outside)
    if split is not None:
        term = term + split.log_density(model, power)
    for rv in parents if claim else ():
        rv.tag.claimed_by_empirical_likelihood = True
    return term
