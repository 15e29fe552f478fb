"""Tables and headings that read well in a terminal and in a notebook."""

import re
from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._mcmc.checks.convergence import Convergence
from pymc_bel._results.validity import outside_heading
from pymc_bel._tables import Design
from pymc_bel._tables.input.table import listing
from pymc_bel._utils.sparse_draws import nonzero_shares

_LIKELIHOODS = {
    "blended": "blended ",
    "el": "",
    "tilted": "exponentially tilted ",
    "adjusted": "adjusted ",
}

# Characters that would break a line, colour it, turn it round, or fail to be encoded.
_CONTROLS = re.compile("[\x00-\x1f\x7f-\x9f\u2028-\u202e\u2066-\u2069\ud800-\udfff]")


def printable(value: Any) -> Any:
    """Spell out the control characters in text, as Python does. Other values stay as they are."""
    if not isinstance(value, str):
        return value
    return _CONTROLS.sub(lambda found: ascii(found[0])[1:-1], value)


def _html(text: str) -> str:
    return escape(printable(text))


def _without_mathjax(html: str) -> str:
    """Keep notebooks from typesetting what lies between two dollar signs in names."""
    return f'<div class="tex2jax_ignore mathjax_ignore">{html}</div>'


class RoundedFrame(pd.DataFrame):
    """A DataFrame that shows few digits and keeps them all."""

    def _rounded(self) -> pd.DataFrame:
        shown = pd.DataFrame(self).copy()
        for name in self.select_dtypes(float).columns:
            shown[name] = self[name].map(_FORMATS.get(name, number))
        shown = shown.rename(index=printable, columns=printable)
        return shown.rename_axis(index=list(map(printable, self.index.names)))

    def __repr__(self) -> str:
        notes = map(printable, self.attrs.get("notes", ()))
        # Beside long names, pandas would hide the middle columns, which hold the interval.
        with pd.option_context("display.max_columns", None, "display.width", 10_000):
            return "\n".join([repr(self._rounded()), *notes])

    def _repr_html_(self) -> Any:
        body = self._rounded()._repr_html_()
        notes = "".join(f"<p>{_html(note)}</p>" for note in self.attrs.get("notes", ()))
        return body and _without_mathjax(body + notes)


def number(value: float) -> str:
    """Write a number to at least three significant digits, whatever its units."""
    size = abs(value)
    if size == 0 or not np.isfinite(size):
        return f"{value:g}"
    if 1e-3 <= size < 1e7:
        return f"{value:.{4 if size < 0.1 else 3 if size < 100 else 1}f}"
    return f"{value:.3e}"


_FORMATS = {"ess_bulk": "{:.0f}".format} | dict.fromkeys(
    ["r_hat", "inclusion", "sign", "probability", "purity"], "{:.3f}".format
)
MOST_SHOWN = 50  # Rows of a long table with exact zeros.


def likeliest_first(table: RoundedFrame) -> RoundedFrame:
    """Sort a long table with exact zeros, so that its top shows what matters."""
    if len(table) <= MOST_SHOWN or "inclusion" not in table:
        return table
    ordered = RoundedFrame(table.sort_values("inclusion", ascending=False, kind="stable"))
    ordered.attrs = table.attrs
    return ordered


def abridged(table: RoundedFrame, wanted: np.ndarray, what: str) -> RoundedFrame:
    """Cut a long table to the wanted rows and the most often included, in order, with a note."""
    if len(table) <= MOST_SHOWN:
        return table
    shown = wanted.copy()
    order = np.argsort(-table["inclusion"].fillna(0).to_numpy(), kind="stable")
    shown[order[:10]] = True
    short = RoundedFrame(table.iloc[order[shown[order]]])
    rest = [] if shown.all() else [f"{np.sum(~shown):,} less likely ones are in {what}."]
    short.attrs["notes"] = [*rest, *table.attrs.get("notes", ())]
    return short


def as_text(heading: Sequence[str], table: RoundedFrame) -> str:
    return "\n".join([*map(printable, heading), "", repr(table)])


def as_html(heading: Sequence[str], table: RoundedFrame) -> str:
    title, *rest = map(_html, heading)
    body = table._repr_html_() or f"<pre>{escape(repr(table))}</pre>"
    return _without_mathjax(f"<p>{'<br>'.join([f'<b>{title}</b>', *rest])}</p>{body}")


def _rows(design: Design) -> str:
    """Say how many rows there are, how they are weighted, and which belong together."""
    rows = f"{design.n_rows:,} rows"
    if design.weights is not None:
        rows += {
            "frequency": f" of total weight {design.total_weight:,}",
            "trials": f" of {design.total_weight:,} trials",
            "sampling": " with sampling weights",
        }[design.weighting]
    single = design.n_units == design.n_rows
    if design.periods is not None:
        times = design.periods.max() + 1
        rows += f" at {times:,} times" * bool(times < design.n_rows)
        return f"{rows} in overlapping blocks of length {design.block_length}"
    if design.crossed_labels is not None and design.group_labels is not None:
        ways = (f"{len(x):,} of {x.name}" for x in (design.group_labels, design.crossed_labels))
        return f"{rows} in two-way clusters ({', '.join(ways)})"
    if design.strata is not None:
        strata = np.unique(design.strata).size
        rows += f" in {design.n_units:,} primary units" * (not single)
        return rows + f" {'in' if single else 'and'} {strata:,} strata" * (strata > 1)
    if design.group_labels is not None and not (single and design.weighting == "trials"):
        rows += f" in {design.n_units:,} groups"
        if design.absorbed is not None and design.absorbed.clustered:
            rows += f" (clustered by {design.group_labels.name})"
    return rows


def _outcome(design: Design) -> str:
    outcome = design.outcome
    assert outcome is not None
    if outcome.spells is not None:
        strata = f"{len(outcome.levels):,} strata of {listing(outcome.strata)}"
        baseline = f"A baseline hazard for each of {strata}. " * bool(outcome.strata)
        return f"Events: {design.n_events:,.0f}. {baseline}Coefficients are log hazard ratios"
    if outcome.family == "ordinal":
        return f"Classes: {' < '.join(outcome.levels)}. A positive coefficient favours higher ones"
    return f"Classes: {listing(outcome.levels[1:], 12)}, each against {outcome.levels[0]!r}"


def fit_heading(
    design: Design, options: Options, posterior: Posterior, gamma: float | None, checks: Convergence
) -> list[str]:
    """Say what was fitted, to what, and whether it converged."""
    model = options.family_record.title
    if design.response is not None:
        model += f" regression of {design.response}"
        model += "" if options.quantile is None else f" at {options.quantile:g}"

    subsets = options.prior_record.exact_zeros
    working = posterior.working
    rows = _rows(design)
    if design.dropped:
        rows += f" ({design.dropped:,} more had missing values)"
    rows += f", {design.n_constraints:,} {'coefficient' if working else 'constraint'}"
    rows += "s" * (design.n_constraints != 1)
    if options.moments == "adaptive":
        rows += (
            ", adaptive moments"
            if posterior.adapted
            else ", linear moments (no gain from adapting)"
        )
    if options.calibrate and posterior.power != 1:
        rows += f", likelihood raised to the power {posterior.power:.3g}"

    prior = f"Prior: {options.prior if posterior.prior.active or subsets else 'flat'}"
    if gamma is not None:
        source = {"em": " (by EM)", "hyper": " (posterior mean)"}.get(str(options.gamma), "")
        prior += f", gamma = {gamma:.3g}{source}"
        if options.prior_record.invariant:
            prior += ", in standard errors"
        elif options.standardize:
            prior += ", on standardised data"

    if subsets:
        size = nonzero_shares(posterior.held)[:, int(design.intercept) :].mean(axis=0).sum()
        prior += f", averaged over subsets of {size:.1f} of {len(design.names):,} on average"

    title = f"Bayesian {_LIKELIHOODS[options.likelihood]}empirical likelihood: {model}"
    remarks = []
    if working:
        title = f"Bayesian {model}, by a working likelihood"
        errors = (
            "hazards are proportional"
            if options.family == "cox"
            else "the logit link is right"
            if options.family_record.binary or design.outcome is not None
            else "errors are Student's t of one scale"
        )
        remarks.append(
            "Too few rows for empirical likelihood. Assumed: few predictors matter, rows are "
            f"independent, {errors}"
        )
    if (absorbed := design.absorbed) is not None:
        pairs = zip(absorbed.names, absorbed.levels, strict=True)
        listed = ", ".join(f"{name} ({len(levels):,} levels)" for name, levels in pairs)
        if absorbed.alone:
            listed += f". Set aside, as alone in a level: {absorbed.alone:,} more rows"
        remarks.append(f"Absorbed: {listed}")
    if design.outcome is not None:
        remarks.append(_outcome(design))
    if options.focus:
        controls = listing(options.confounders) if options.confounders else "none was found"
        remarks.append(
            f"Focus: {', '.join(options.focus)}. Not shrunk, nor are the controls that predict it: "
            + controls
        )
    verdict = "Converged" if checks.passed else "NOT converged"
    return [
        title,
        rows,
        prior,
        *remarks,
        *outside_heading(design, posterior.update),
        f"{verdict}: {options.chains} x {options.draws:,} draws, {checks}",
    ]
