"""Applying a rule to a fit."""

from functools import partial

import numpy as np

from pymc_bel._fitting.cautions import check_convergence
from pymc_bel._fitting.cross_validation import fit_folds
from pymc_bel._fitting.estimation import Posterior, column_blocks, estimate, padded
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.penalized import penalized_columns
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.results.prediction import predict
from pymc_bel._fitting.results.selection import Selection
from pymc_bel._mcmc.convergence import diagnose
from pymc_bel._selection.median_model import median_model
from pymc_bel._selection.rules import Candidates, Rule
from pymc_bel._selection.thresholds import apply_threshold
from pymc_bel._tables import Design, restrict
from pymc_bel._utils.arrays import Array


def select_from_fit(
    design: Design,
    options: Options,
    posterior: Posterior,
    rule: Rule,
    refit: bool,
    n_jobs: int | None,
    progressbar: bool,
) -> Selection:
    """Decide which of a fit's coefficients to keep, then estimate those."""
    candidates = Candidates(penalized_columns(design, options), column_blocks(design, options))
    scaling = posterior.scaling
    if rule.name == "spike_slab":
        equations = scaling.equations(design, options)
        verdict, theta = median_model(equations, candidates, options.stream("subsets"))
        draws = scaling.to_user(theta)
    else:
        folds = partial(fit_folds, design, options, n_jobs=n_jobs, progressbar=progressbar)
        verdict = apply_threshold(
            rule, posterior.scaled_coefficients(), candidates, design.n_units, folds
        )
        draws = scaling.drop(posterior.pooled, verdict.kept)
    kept = verdict.kept
    if refit and not kept.all() and (kept.any() or design.intercept):
        draws = _refit(design, options, np.flatnonzero(kept), n_jobs, progressbar)
    mean = draws.mean(axis=0)
    return Selection(
        rule.name,
        design.all_names,
        verdict._replace(
            **{
                key: design.with_left_out(item)
                for key, item in verdict._asdict().items()
                if isinstance(item, np.ndarray)
            }
        ),
        design.with_left_out(mean[int(design.intercept) :]),
        float(mean[0]) if design.intercept else 0.0,
        partial(predict, design, options.family, draws),
    )


def _refit(
    design: Design, options: Options, columns: np.ndarray, n_jobs: int | None, progressbar: bool
) -> Array:
    """Return pooled draws of the model that has only these columns, and zeros for the rest."""
    reduced = restrict(design, np.arange(len(design.X)), columns)
    workers = count_workers(n_jobs, options.chains)
    with progress_bar("Refitting", progressbar) as progress:
        posterior = estimate(reduced, options, options.stream("refit"), workers, progress)
    check_convergence(diagnose(posterior.draws), options)
    return padded(posterior.pooled, columns, design)
