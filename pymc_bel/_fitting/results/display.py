"""Tables and headings that read well in a terminal and in a notebook."""

from collections.abc import Sequence
from html import escape
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._mcmc.convergence import Convergence
from pymc_bel._tables import Design

_LIKELIHOODS = {
    "blended": "blended ",
    "el": "",
    "tilted": "exponentially tilted ",
    "adjusted": "adjusted ",
}


class RoundedFrame(pd.DataFrame):
    """A DataFrame that shows few digits and keeps them all."""

    def _rounded(self) -> pd.DataFrame:
        shown = pd.DataFrame(self).copy()
        for name in self.select_dtypes(float).columns:
            shown[name] = self[name].map(_FORMATS.get(name, number))
        return shown

    def __repr__(self) -> str:
        return "\n".join([repr(self._rounded()), *self.attrs.get("notes", ())])

    def _repr_html_(self) -> Any:
        body = self._rounded()._repr_html_()
        return body and body + "".join(f"<p>{escape(x)}</p>" for x in self.attrs.get("notes", ()))


def number(value: float) -> str:
    """Write a number to at least three significant digits, whatever its units."""
    size = abs(value)
    if size == 0 or not np.isfinite(size):
        return f"{value:g}"
    if 1e-3 <= size < 1e7:
        return f"{value:.{4 if size < 0.1 else 3 if size < 100 else 1}f}"
    return f"{value:.3e}"


_FORMATS = {"ess_bulk": "{:.0f}".format, "r_hat": "{:.3f}".format, "inclusion": "{:.3f}".format}


def as_text(heading: Sequence[str], table: RoundedFrame) -> str:
    return "\n".join([*heading, "", repr(table)])


def as_html(heading: Sequence[str], table: RoundedFrame) -> str:
    title, *rest = map(escape, heading)
    body = table._repr_html_() or f"<pre>{escape(repr(table))}</pre>"
    return f"<div><p>{'<br>'.join([f'<b>{title}</b>', *rest])}</p>{body}</div>"


def fit_heading(
    design: Design, options: Options, posterior: Posterior, gamma: float | None, checks: Convergence
) -> list[str]:
    """Say what was fitted, to what, and whether it converged."""
    model = options.family_record.title
    if options.family_record.regression:
        model += f" regression of {design.response}"
        model += "" if options.quantile is None else f" at {options.quantile:g}"

    rows = f"{len(design.X):,} rows"
    if design.weights is not None:
        rows += f" of total weight {design.weights.sum():,.0f}"
    if design.groups is not None:
        rows += f" in {design.n_units:,} groups"
    if design.dropped:
        rows += f" ({design.dropped:,} more had missing values)"
    rows += f", {design.n_constraints} constraints"
    if options.moments == "adaptive":
        rows += (
            ", adaptive moments"
            if posterior.adapted
            else ", linear moments (no gain from adapting)"
        )
    if options.calibrate and posterior.power != 1:
        rows += f", likelihood raised to the power {posterior.power:.3g}"

    prior = f"Prior: {options.prior if posterior.prior.active else 'flat'}"
    if gamma is not None:
        source = {"em": " (by EM)", "hyper": " (posterior mean)"}.get(str(options.gamma), "")
        prior += f", gamma = {gamma:.3g}{source}"
        prior += ", on standardised data" if options.standardize else ""

    verdict = "Converged" if checks.passed else "NOT converged"
    return [
        f"Bayesian {_LIKELIHOODS[options.likelihood]}empirical likelihood: {model}",
        rows,
        prior,
        f"{verdict}: {options.chains} x {options.draws:,} draws, {checks}",
    ]
