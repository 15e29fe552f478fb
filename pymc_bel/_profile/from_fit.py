"""The problem of a one-call fit."""

import re
from functools import partial

import numpy as np

from pymc_bel._fitting.derived_parameters import derived_in
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._moments.separation import overlaps
from pymc_bel._profile.problem import Problem, Term, title_of
from pymc_bel._profile.quantities import Function, Named, Names, Quantity
from pymc_bel._profile.search.domain import Domain
from pymc_bel._profile.statistic import scatter_whitener
from pymc_bel._results.fit import Fit
from pymc_bel._tables import Design
from pymc_bel._tables.admission import check_survey_freedom
from pymc_bel._tables.outside import require_own_moments
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arrays import Array


def _names(design: Design, function: Function) -> Names:
    labels = ["(intercept)"] * design.intercept + list(design.names)
    quantities = [Quantity(label, function, k) for k, label in enumerate(labels)]
    slopes, names = quantities[design.intercept :], Names()
    # The spellings of `fit.idata` and the formula's terms, unless a column has that name.
    names.known = {f"beta[{q.label}]": Named([q]) for q in slopes}
    if design.intercept:
        names.known["intercept"] = Named(quantities[:1])
    if slopes and design.left_out is None and not (design.own and design.own.parameters.keyed):
        names.known["beta"] = Named(slopes, (len(slopes),))
    for term in dict.fromkeys(design.terms):
        columns = [q for q, source in zip(slopes, design.terms, strict=True) if source == term]
        names.known[term] = Named(columns, (len(columns),) if len(columns) > 1 else ())
        if (factor := re.fullmatch(r"C\((\w+)(,.*)?\)", term)) and factor[1] not in design.terms:
            names.known[factor[1]] = names.known[term]
    names.known |= {q.label: Named([q]) for q in quantities}
    names.listed = labels[: design.intercept] + list(design.all_names)
    for label in set(names.listed) - set(labels):
        names.known.pop(label, None)
        names.refused[label] = "it was left out, as constant or determined by other columns."
    return names


def _check(design: Design, likelihood: Likelihood) -> None:
    if (moments := likelihood.regression) is None:
        return
    if moments.record.bounded and not overlaps(moments.X, moments.data.y, moments.record):
        raise ValueError(
            "There is no finite estimate, because of separation: some predictors tell the response "
            "without error, in all rows or in a subgroup. Drop or merge those predictors or "
            "levels, or read the fit's own posterior, which its prior keeps finite."
        )
    (rows,) = likelihood.rows(likelihood.rough_estimate)
    if len(scatter_whitener(rows, np.ones(rows.counts.size))) < len(rows.columns):
        unit = "row" if design.groups is None else "group"
        raise ValueError(
            f"Some coefficient rests on a single {unit}, or the fit is perfect, so plain "
            f"empirical likelihood cannot measure its error. Merge or drop levels that one "
            f"{unit} has alone, or read the fit's own posterior."
        )


def _stated(fit: Fit) -> Likelihood:
    """Derived parameters are profiled with their columns, since nothing is integrated out."""
    design = fit._design
    if design.own is None or not design.own.derived.size:
        return fit._likelihood().plain()
    if (derived := derived_in(design)) is not None and derived.is_singular:
        raise ValueError(
            "Some parameter is an exact function of the others, as a contrast is, so its column of "
            "the moments has no scatter to profile. Fit without that parameter and its column."
        )
    return fit._posterior.likelihood(design, fit._options).plain()


def problem_of_fit(fit: Fit) -> Problem:
    design, options = fit._design, fit._options
    require_rows(design, "bel.profile")
    require_own_moments(design, "bel.profile")
    likelihood = _stated(fit)
    if not likelihood.moments.smooth:
        raise ValueError(
            "bel.profile needs smooth moments, and this fit's are step functions, as a quantile's "
            "are. Read the intervals of fit.summary() instead."
        )
    if design.wide or design.n_units <= design.n_constraints:
        raise ValueError(
            f"The data are too wide for bel.profile: {design.n_units:,} independent rows or groups "
            f"for {design.n_constraints:,} constraints, and without a prior there is no estimate. "
            "Fit fewer predictors, or read the fit's own posterior."
        )
    check_survey_freedom(design, "read the fit's own posterior")
    _check(design, likelihood)
    kernel, start = likelihood.kernel, likelihood.normal

    def terms(theta: Array) -> list[Term]:
        pull, tilted = partial(kernel.pull, np.array(theta)), likelihood.name == "tilted"
        return [Term(kernel.rows(theta), pull, tilted, likelihood.adjustment)]

    names = _names(design, Function.affine(*fit._posterior.scaling.affine()))
    what = options.family_record.title
    what += f" regression of {design.response}" if design.response is not None else ""
    notes = [] if design.left_out is None else [design.left_out.note()]
    domain = Domain.free(start.scales)
    return Problem(terms, domain, [start.mean], names, title_of([likelihood.name], what), notes)
