"""From a `Known` to its gaps: the smaller model on the sample's rows, less the source's figures."""

import re
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._outside.influence import Influence, OtherFit, unit_totals, weights_of
from pymc_bel._outside.known import Known
from pymc_bel._outside.smaller import INTERCEPT, Figures, Smaller, parts_of
from pymc_bel._tables import Design
from pymc_bel._tables.formula.parser import Parser
from pymc_bel._tables.input.lazy import is_dask_frame
from pymc_bel._tables.input.table import Table, as_table, listing
from pymc_bel._tables.input.values import level_name
from pymc_bel._tables.row_filter import MAIN, Source
from pymc_bel._utils.arrays import Array

_SPELLINGS = [  # Those of statsmodels, and ours, to one.
    (r"^(\(?[Ii]ntercept\)?|const)$", INTERCEPT),
    (r"\s|\bnp\.", ""),
    (r"\[T\.", "["),
    (r"\bC\((\w+)(,[^\[]*)?\)\[", r"\1["),
    (r"\[True\]", ""),
    (r"\[(-?\d+)\.0\]", r"[\1]"),
]


def _key(name: str) -> frozenset[str]:
    for pattern, spelling in _SPELLINGS:
        name = re.sub(pattern, spelling, name)
    return frozenset(name.split(":"))


def _table(sources: Mapping[str, Source]) -> Table:
    """Return the fitted rows, with the response if it came apart from them."""
    table, response = sources[MAIN].table, sources["y"]
    if set(response.columns) <= set(table.columns):
        return table
    columns = {name: table[name] for name in table.columns if name not in table.repeated}
    columns |= {name: response.table[name] for name in response.columns}
    return replace(table, columns=columns, positions=None, named=True)


def _places(model: Smaller, coef: pd.Series, means: bool) -> np.ndarray:
    """Return the column of each reported coefficient."""
    names, (reported,) = model.names, np.nonzero(coef.notna().to_numpy())
    if not coef.attrs["labelled"]:
        if len(coef) != len(names):
            raise ValueError(
                f"coef= has {len(coef)} number(s), but the formula has {listing(names)}. Give "
                "each a number or NaN, or give those that are known in a dict."
            )
        return reported
    columns, places = {_key(name): j for j, name in enumerate(names)}, []
    if means and model.intercept:
        columns[_key(model.response.label)] = 0
    for label in coef.index[reported]:
        spellings = [str(label)]
        if means and not model.intercept:
            spellings.append(f"{model.encoder.blocks[0].term}[{level_name(label)}]")
        found = [columns[key] for key in map(_key, spellings) if key in columns]
        if not found:
            raise ValueError(
                f"coef= names {label!r}, which is not among the formula's coefficients in the "
                f"sample: {listing(names, 12)}. Mend the name or the formula, or leave out a level "
                "that the sample lacks. Means by group need no intercept, as in 'y ~ 0 + group'."
            )
        if found[0] in places:
            raise ValueError(f"coef= names {names[found[0]]!r} twice. Leave one out.")
        places.append(found[0])
    return np.array(places)


def _check_comparable(model: Smaller) -> None:
    """Refuse a model that would mean something else here than in the source."""
    if spare := np.delete(model.names, model.columns).tolist():
        raise ValueError(
            f"In the sample, {listing(spare)} is constant or determined by the other columns, so "
            "the source's model cannot be fitted there. Give its rows as data=, or leave it out."
        )
    for factor in (model.response, *(x.factor for b in model.encoder.blocks for x in b.parts)):
        if not factor.by_row or (factor.expression and any(factor.expression.states)):
            raise ValueError(
                f"{factor.label!r} learns from the sample's rows, so its coefficient is not the "
                "source's. Write the source's own constants in the formula, or give data=."
            )


def _covariance(known: Known, loads: Array, own: Influence, design: Design) -> Array:
    """Return that of published figures, taking from the sample what the source does not say."""
    if known.cov is not None:
        return known.cov
    totals, counts = unit_totals(loads * own.errors[:, None], units := design.units)
    weights = weights_of(units, len(loads))
    pooled = own.doubts * (weights if units.groups is None else weights**2)
    sample = totals.T * counts @ totals + loads.T * pooled @ loads
    if known.se is not None:
        return sample * np.outer(*[known.se / np.sqrt(np.diag(sample))] * 2)
    rows = design.total_weight if design.weighting == "frequency" else design.n_rows
    return sample * (0.0 if known.n is None else rows / known.n)


def _keywords_for(data: Any, keywords: Mapping[str, Any], needed: list[str]) -> dict[str, Any]:
    """Return those of the fit's keywords that apply to the source's rows."""
    columns = data.columns if is_dask_frame(data) else as_table(data, "data").columns
    roles = (*needed, "weights", "sampling_weights", "groups")
    given = {role: keywords.get(role) for role in roles}
    given = {role: x for role, x in given.items() if isinstance(x, str) and x in columns}
    for role in needed:
        if not np.isscalar(keywords[role]):
            raise ValueError(f"data= needs the {role} too. Give the fit a column's name for it.")
        given[role] = keywords[role]
    return given


def known_figures(
    known: Known,
    design: Design,
    sources: Mapping[str, Source],
    keywords: Mapping[str, Any],
    context: Mapping[str, Any] | None,
) -> Figures:
    """``sources`` hold the design's rows, and ``keywords`` are the fit's."""
    parser = Parser(table := _table(sources), context)
    response, right = parser.split(known.formula)
    if parser.split_effects(right)[1]:
        raise ValueError("Effects cannot be absorbed here. Write them as C(factor).")
    terms, intercept = parser.terms(right, set(response.columns))
    if not (terms or intercept):
        raise ValueError("The formula has no coefficient. For a mean, write 'y ~ 1'.")
    model = Smaller.learn(table, response, terms, intercept)
    factors = [factor for term in terms for factor in term]
    means = not terms or (not intercept and len(factors) == 1 and factors[0].levels is not None)
    same, family = response.label == sources["y"].factors[0].label, keywords["family"]
    inherits = same and not means and FAMILIES[family].smooth
    model = model.of_family(known.family or (family if inherits else "gaussian"))
    applies = {"trials": same, "offset": same and model.family == family and not means}
    if known.family == family:
        applies["offset"] = same
    vectors = {role: sources[role] for role in applies if applies[role] and role in sources}
    if "trials" in vectors and model.family == "logistic":
        model = model.of_family("binomial")
    if known.coef is not None:
        _check_comparable(model)
    own = model.influence(model.moments(table, vectors, design.weights))
    loads, names = own.loads @ own.bread, [model.names[j] for j in model.columns]
    if not terms:
        names = [f"mean of {response.label}" if model.family == "gaussian" else INTERCEPT]
    if known.coef is None:
        given = _keywords_for(known.data, keywords, list(vectors))
        with parts_of(known.data, model.other_rows, given, keywords["missing"]) as parts:
            other = OtherFit.of(parts, FAMILIES[model.family], own.dispersion, None)
        gaps = own.estimate - other.estimate
        return Figures(names, known.suspect, gaps, other.covariance, loads, own)
    places = _places(model, known.coef, means)
    gaps, loads = own.estimate[places] - known.coef.dropna().to_numpy(), loads[:, places]
    covariance = _covariance(known, loads, own, design)
    return Figures([names[j] for j in places], known.suspect, gaps, covariance, loads, own)
