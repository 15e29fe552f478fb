"""Applying a rule to a fit."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from pymc_bel._fitting import estimation
from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.estimation import Posterior, column_blocks, padded
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.penalized import penalized_columns
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._mcmc.checks.convergence import diagnose
from pymc_bel._results.outcomes.prediction import predict_any
from pymc_bel._results.selection import Selection
from pymc_bel._selection.cross_validation import fit_folds
from pymc_bel._selection.median_model import median_model
from pymc_bel._selection.rules import Candidates, Rule, Verdict
from pymc_bel._selection.sets.credible_sets import CredibleSet
from pymc_bel._selection.sign_draws import select_by_sign
from pymc_bel._selection.thresholds import apply_threshold
from pymc_bel._tables import Design, restrict
from pymc_bel._tables.columns.hierarchy import lower_columns, whole_terms
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.partitioned.rowless import require_rows
from pymc_bel._utils.arguments import check_flag
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.sparse_draws import compressed


class Terms(NamedTuple):
    """How terms are selected. None leaves it to the fit and the rule."""

    whole_factors: bool | None
    hierarchy: bool | None

    def given(self) -> dict[str, Any]:
        found = {key: flag for key, flag in self._asdict().items() if flag is not None}
        for key, flag in found.items():
            check_flag(flag, key)
        return found


def _candidates(design: Design, options: Options, terms: Terms) -> Candidates:
    blocks = column_blocks(design, options)
    if terms.whole_factors is not None or options.whole_factors:
        blocks = design.predictor_numbers if terms.whole_factors is False else whole_terms(design)
    return Candidates(
        penalized_columns(design, options),
        blocks,
        lower_columns(design) if terms.hierarchy else {},
    )


def select_from_fit(
    design: Design,
    options: Options,
    posterior: Posterior,
    rule: Rule,
    terms: Terms,
    refit: bool,
    n_jobs: int | None,
    progressbar: bool,
) -> Selection:
    """Decide which of a fit's coefficients to keep, then estimate those."""
    if refit or rule.name in ("spike_slab", "cv"):
        require_rows(design, "refit=True" if refit else f"The rule {rule.name!r}")
    scaling, given, grounds = posterior.scaling, terms.given(), None
    draws: Any  # Sparse if the rule "sign" made them.
    if rule.name == "sign":
        fdr = rule.settings["fdr"]
        verdict, draws, grounds = select_by_sign(design, options, posterior, fdr, given)
    elif rule.name == "spike_slab":
        if given or design.wide:
            raise ValueError(
                "The rule 'spike_slab' takes neither whole_factors= nor hierarchy=, and needs more "
                "rows than coefficients. Use the rule 'sign'."
            )
        likelihood = replace(posterior.likelihood(design, options), partialled=False, power=1.0)
        candidates = _candidates(design, options, terms)
        verdict, theta = median_model(likelihood, candidates, options.stream("subsets"))
        draws = scaling.to_user(theta)
    else:
        folds = partial(fit_folds, design, options, n_jobs=n_jobs, progressbar=progressbar)
        candidates = _candidates(design, options, terms)
        verdict = apply_threshold(
            rule, posterior.scaled_coefficients(), candidates, design.n_units, folds
        )
        draws = scaling.drop(posterior.pooled, verdict.kept)
    kept = verdict.kept
    if refit and not kept.all() and (kept.any() or design.intercept):
        draws = _refit(design, options, np.flatnonzero(kept), n_jobs, progressbar)
    if design.left_out is not None:
        grounds = [*(grounds or ()), f"Left out, so not judged: {listing(design.left_out.names)}"]
    mean = draws.mean(axis=0)
    held = draws if sparse.issparse(draws) else compressed(draws)
    first = 0 if design.outcome is None else design.outcome.intercepts
    return Selection(
        rule.name,
        design.all_names,
        _with_left_out(verdict, design),
        design.with_left_out(mean[int(design.intercept) :]),
        float(mean[0]) if design.intercept else 0.0,
        partial(_predict, design, options.family, held),
        grounds,
        first,
        partial(_sets_by_sign, design, options, posterior, given),
    )


def _with_left_out(verdict: Verdict, design: Design) -> Verdict:
    return verdict.at(design.with_left_out(np.arange(verdict.kept.size), -1))


def _sets_by_sign(
    design: Design, options: Options, posterior: Posterior, terms: dict[str, Any]
) -> Sequence[CredibleSet]:
    verdict = select_by_sign(design, options, posterior, None, terms)[0]
    return _with_left_out(verdict, design).sets or ()


def _predict(
    design: Design, family: str, draws: sparse.sparray, *arguments: Any, times: Any
) -> pd.DataFrame:
    dense = draws.toarray(order="C")
    return predict_any(design, family, dense, *arguments, times=times, sparse=True)


def _refit(
    design: Design, options: Options, columns: np.ndarray, n_jobs: int | None, progressbar: bool
) -> Array:
    """Return pooled draws of the model that has only these columns, and zeros for the rest."""
    reduced = restrict(design, np.arange(len(design.X)), columns)
    workers = count_workers(n_jobs, options.chains)
    with progress_bar("Refitting", progressbar) as progress:
        posterior = estimation.refit(reduced, options, options.stream("refit"), workers, progress)
    check_convergence(diagnose(posterior.held, zeros=options.prior_record.exact_zeros), options)
    return padded(posterior.pooled, columns, design)
