"""Applying a rule: to a fit, or to the draws of a model block."""

from collections.abc import Callable, Iterable, Sequence
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pymc_bel._core.checks import as_floats, check_finite
from pymc_bel._core.jit import Array
from pymc_bel._core.priors import check_between
from pymc_bel._fitting.cautions import check_convergence
from pymc_bel._fitting.convergence import diagnose
from pymc_bel._fitting.folds import Fold, assign, best_threshold, fit_folds, loss_curve
from pymc_bel._fitting.inference_data import read_draws
from pymc_bel._fitting.options import Options, Seed, as_names, as_seed, count_workers
from pymc_bel._fitting.posterior import (
    Posterior,
    check_unpenalized,
    column_blocks,
    estimate,
    padded,
    penalized_columns,
)
from pymc_bel._fitting.prediction import predict
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.rules import Candidates, Rule
from pymc_bel._fitting.selection import Selection, Verdict
from pymc_bel._fitting.spike_slab import median_model
from pymc_bel._tables import Design, restrict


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
        verdict = _cut(rule, posterior.scaled_coefficients(), candidates, design.n_units, folds)
        draws = scaling.drop(posterior.pooled, verdict.kept)
    kept = verdict.kept
    if refit and not kept.all() and (kept.any() or design.intercept):
        draws = _refit(design, options, np.flatnonzero(kept), n_jobs, progressbar)
    mean = draws.mean(axis=0)
    return Selection(
        rule.name,
        pd.Index(design.names, name="predictor"),
        verdict,
        mean[int(design.intercept) :],
        float(mean[0]) if design.intercept else 0.0,
        partial(predict, design, options.family, draws),
    )


def _cut(
    rule: Rule,
    draws: Array,
    candidates: Candidates,
    n: float | None,
    make_folds: Callable[[int], Sequence[Fold]],
) -> Verdict:
    """Find a rule's threshold, and apply it to the draws and to their mean."""
    mean, curve = draws.mean(axis=0), None
    if rule.name == "cv":
        curve = loss_curve(mean, candidates, make_folds(rule.settings["folds"]))
    cut = rule.threshold(draws, candidates, n) if curve is None else best_threshold(curve)
    return Verdict(candidates.keep(mean, cut), candidates.keep(draws, cut), cut, curve)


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


def select(
    idata: Any,
    rule: str | None = None,
    *,
    var_name: str = "beta",
    threshold: float | None = None,
    prob: float | None = None,
    c: float | None = None,
    delta: float | None = None,
    folds: int | None = None,
    unpenalized: str | Iterable[Any] = (),
    n: int | None = None,
    X: Any = None,
    y: Any = None,
    sample: Callable[..., Any] | None = None,
    random_seed: Seed = None,
) -> Selection:
    """Select variables from the draws of a model block.

    Thresholds are in the units of the variable itself. For a fit, use `Fit.select`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``.
    rule : {"interval", "threshold", "theory", "cv"}, optional
        As in `Fit.select`, but the default is "interval".
    var_name : str
        The variable that holds the coefficients.
    threshold, prob, c, delta, folds : optional
        As in `Fit.select`.
    unpenalized : str or list
        Labels of coefficients that are never dropped.
    n : int, optional
        The number of independent observations, for the rule "theory".
    X, y : array_like, optional
        The data, for the rule "cv": a linear regression's predictors and response, or ``X``
        alone for a model of the mean. Rows are taken as independent, and paired by position.
    sample : callable, optional
        For the rule "cv": ``sample(X, y)``, or ``sample(X)`` for the mean, builds your model on
        the arrays of a training fold and returns its draws.
    random_seed : int or numpy.random.Generator, optional
        Deals the rows into folds.

    Returns
    -------
    Selection

    Examples
    --------
    >>> import pymc_bel as bel
    >>> idata = bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1).idata
    >>> bel.select(idata, "interval", prob=0.95).selected
    ['lcavol', 'lweight', 'svi']
    """
    chosen = Rule.choose(
        rule, "interval", threshold=threshold, prob=prob, c=c, delta=delta, folds=folds
    )
    if chosen.name == "spike_slab":
        raise ValueError(
            "The rule 'spike_slab' needs the estimating equations, which draws do not hold. Use "
            "the rule 'interval', or fit with bel.fit or bel.fit_linear and call fit.select()."
        )
    for name, value, owner in [
        ("n", n, "theory"),
        ("X", X, "cv"),
        ("y", y, "cv"),
        ("sample", sample, "cv"),
    ]:
        Rule.check_belongs(name, value, owner, chosen.name)
    if chosen.name == "theory":
        check_between("For the rule 'theory', n (the number of observations)", n, 0)
    draws, names = read_draws(idata, var_name)
    labels, free = as_names(names), as_names(unpenalized)
    check_unpenalized(free, labels)
    candidates = Candidates(np.array([name not in free for name in labels]), np.arange(len(names)))
    rng = np.random.default_rng(as_seed(random_seed))
    make_folds = partial(_block_folds, X, y, sample, var_name, len(names), rng)
    verdict = _cut(chosen, draws, candidates, n, make_folds)
    return Selection(chosen.name, names, verdict, np.where(verdict.kept, draws.mean(axis=0), 0.0))


def _block_folds(
    X: Any,
    y: Any,
    sample: Callable[..., Any] | None,
    var_name: str,
    size: int,
    rng: np.random.Generator,
    folds: int,
) -> list[Fold]:
    if X is None or not callable(sample):
        raise ValueError(
            "Cross-validation must sample the model again without each fold, which draws alone "
            "cannot do. Pass X=, y= and sample=, a function of a fold's X and y that returns its "
            "draws; or fit with bel.fit or bel.fit_linear and call fit.select('cv')."
        )
    if hasattr(X, "iloc") and hasattr(y, "iloc") and not X.index.equals(y.index):
        raise ValueError("X and y have different indexes. Put their rows in the same order.")
    data = [as_floats(X, "X")] + ([] if y is None else [as_floats(y, "y")])
    n = len(data[0])
    for array, name, shape in zip(data, "Xy", [(n, size), (n,)], strict=False):
        if array.shape != shape:
            raise ValueError(f"{name} has shape {array.shape}, where {shape} is needed.")
        check_finite(array, name)
    fold = assign(n, folds, rng)
    results = []
    for k in range(folds):
        training, test = [a[fold != k] for a in data], [a[fold == k] for a in data]
        if y is not None:  # Centring stands in for whatever intercept the model has.
            test = [new - old.mean(axis=0) for new, old in zip(test, training, strict=True)]
        beta = read_draws(sample(*training), var_name)[0].mean(axis=0)
        results.append(Fold(beta, partial(_squared_errors, test, beta), len(test[0])))
    return results


def _squared_errors(
    test: Sequence[Array], beta: Array, subsets: Sequence[np.ndarray]
) -> list[float]:
    if len(test) == 1:
        return [np.square(test[0] - beta * kept).sum(axis=1).mean() for kept in subsets]
    return [np.square(test[1] - test[0] @ (beta * kept)).mean() for kept in subsets]
