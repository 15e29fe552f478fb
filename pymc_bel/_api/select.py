"""Applying a rule to the draws of a model block."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np

from pymc_bel._files.inference_data import read_draws
from pymc_bel._fitting.estimation import (
    check_unpenalized,
)
from pymc_bel._fitting.options import Seed, as_names, as_seed
from pymc_bel._results.selection import Selection
from pymc_bel._selection.block_folds import block_folds
from pymc_bel._selection.rules import Candidates, Rule
from pymc_bel._selection.thresholds import apply_threshold
from pymc_bel._utils.arguments import check_between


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
    >>> bel.select(idata, "interval", prob=0.9).selected
    ['lcavol', 'lweight', 'svi']
    """
    chosen = Rule.choose(
        rule, "interval", threshold=threshold, prob=prob, c=c, delta=delta, folds=folds
    )
    if chosen.name in ("sign", "spike_slab"):
        raise ValueError(
            f"The rule {chosen.name!r} needs the estimating equations, which draws do not hold. "
            "Use the rule 'interval', or fit with bel.fit or bel.fit_linear and call fit.select()."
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
    make_folds = partial(
        block_folds, X, y, sample, lambda found: read_draws(found, var_name)[0], len(names), rng
    )
    verdict = apply_threshold(chosen, draws, candidates, n, make_folds)
    return Selection(chosen.name, names, verdict, np.where(verdict.kept, draws.mean(axis=0), 0.0))
