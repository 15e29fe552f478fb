"""Applying a rule to the draws of a model block."""

from collections.abc import Callable, Iterable
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
import pymc as pm

from pymc_bel._files.inference_data import read_draws
from pymc_bel._fitting.estimation import (
    check_unpenalized,
)
from pymc_bel._fitting.options import Seed, as_names, as_seed
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._numba.jit import interruptible
from pymc_bel._results.selection import Selection
from pymc_bel._selection.block_folds import block_folds
from pymc_bel._selection.block_likelihood import block_likelihood
from pymc_bel._selection.rules import Candidates, Rule
from pymc_bel._selection.sign_draws import decided, under_likelihood
from pymc_bel._selection.thresholds import apply_threshold
from pymc_bel._utils.arguments import check_between


def select(
    idata: Any,
    rule: str | None = None,
    *,
    var_name: str = "beta",
    fdr: float | None = None,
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
    model: pm.Model | None = None,
    random_seed: Seed = None,
) -> Selection:
    """Select variables from the draws of a model block.

    Thresholds are in the units of the variable itself. For a fit, use `Fit.select`.

    Parameters
    ----------
    idata : InferenceData or DataTree
        The result of ``pm.sample``.
    rule : {"interval", "sign", "threshold", "theory", "cv"}, optional
        As in `Fit.select`, but the default is "interval". "sign" needs the model. It sets the
        priors aside, and weighs subsets of the coefficients under the model's likelihood.
    var_name : str
        The variable that holds the coefficients.
    fdr, threshold, prob, c, delta, folds : optional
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
    model : pymc.Model, optional
        For the rule "sign": the model that was sampled; the current one if not given.
    random_seed : int or numpy.random.Generator, optional
        The seed of subsets and of folds.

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
        rule, "interval", fdr=fdr, threshold=threshold, prob=prob, c=c, delta=delta, folds=folds
    )
    if chosen.name == "spike_slab":
        raise ValueError("The rule 'spike_slab' is for fits. For a block, use the rule 'sign'.")
    for name, value, owner in [
        ("n", n, "theory"),
        ("X", X, "cv"),
        ("y", y, "cv"),
        ("sample", sample, "cv"),
        ("model", model, "sign"),
    ]:
        Rule.check_belongs(name, value, owner, chosen.name)
    if chosen.name == "theory":
        check_between("For the rule 'theory', n (the number of observations)", n, 0)
    draws, names = read_draws(idata, var_name)
    labels, free = as_names(names), as_names(unpenalized)
    check_unpenalized(free, labels)
    candidates = Candidates(np.array([name not in free for name in labels]), np.arange(len(names)))
    if chosen.name == "sign":
        seed, rate = np.random.SeedSequence(as_seed(random_seed)), chosen.settings["fdr"]
        return _by_sign(model, idata, var_name, names, candidates.penalized, rate, seed)
    rng = np.random.default_rng(as_seed(random_seed))
    make_folds = partial(
        block_folds, X, y, sample, lambda found: read_draws(found, var_name)[0], len(names), rng
    )
    verdict = apply_threshold(chosen, draws, candidates, n, make_folds)
    return Selection(chosen.name, names, verdict, np.where(verdict.kept, draws.mean(axis=0), 0.0))


@interruptible
def _by_sign(
    model: pm.Model | None,
    idata: Any,
    var_name: str,
    names: pd.Index,
    penalized: np.ndarray,
    fdr: float | None,
    seed: np.random.SeedSequence,
) -> Selection:
    if (model := model or pm.Model.get_context(error_if_none=False)) is None:
        raise ValueError(
            "The rule 'sign' needs the estimating equations, which draws do not hold. Call it in "
            "the model's block, or pass model=. For a fit, call fit.select()."
        )
    likelihood = block_likelihood(model.root, idata.posterior, var_name)
    size = likelihood.moments.shape.parameters
    structure = Structure.build(np.pad(penalized, (0, size - len(names))), np.arange(size), {})
    found = under_likelihood(likelihood, structure, seed)
    verdict, draws, heading = decided(found, fdr, as_names(names))
    heading = [line.replace("the fit's", "the model's") for line in heading]
    return Selection("sign", names, verdict, draws.mean(axis=0)[: len(names)], grounds=heading)
