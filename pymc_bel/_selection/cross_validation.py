"""Repeating a fit without each fold, and judging it on that fold."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from pymc_bel._fitting.estimation import padded, refit, shortened
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.progress import run_tasks
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._selection.folds import Fold, held_out_counts
from pymc_bel._solver.rows import total, write_out
from pymc_bel._tables import Design, restrict, usable
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.errors import warn


def fit_folds(
    design: Design, options: Options, folds: int, n_jobs: int | None, progressbar: bool
) -> list[Fold]:
    """Repeat a fit without each fold in turn: the scaling, the choice of gamma and all."""
    dealing, *seeds = options.stream("folds").spawn(folds + 1)
    held_out = held_out_counts(design, folds, np.random.default_rng(dealing))
    work = partial(_train, design, shortened(options))
    tasks = list(zip(held_out, seeds, strict=True))
    results = run_tasks(work, tasks, "Cross-validating", n_jobs, progressbar)

    lost = [name for j, name in enumerate(design.names) if any(j not in r[2] for r in results)]
    if lost:
        warn(
            f"Some training folds were fitted without {lost}, as too few of their rows tell "
            "those columns apart from the others, so the threshold says little about them. "
            "Merge rare levels, leave the columns out, or use the rule 'interval'."
        )
    return [
        Fold(
            theta[int(design.intercept) :],
            partial(_losses, design, options, counts, scaling, theta),
            counts.sum(),
        )
        for counts, (theta, scaling, _) in zip(held_out, results, strict=True)
    ]


def _part(design: Design, counts: np.ndarray) -> Design:
    """Return the rows, each as often as given."""
    if design.weights is not None:
        design = replace(design, weights=counts.astype(float))
    return design.take(np.flatnonzero(counts))


def _train(
    design: Design, options: Options, task: tuple[np.ndarray, np.random.SeedSequence]
) -> tuple[Array, Scaling, np.ndarray]:
    """Return a training set's scaled posterior mean, its scaling, and the columns it could use."""
    held_out, seed = task
    training = _part(design, (1 if design.weights is None else design.weights) - held_out)
    try:
        rows, columns = usable(training, options.family, options.leniency)
        posterior = refit(restrict(training, rows, columns), options, seed)
    except ValueError as error:
        raise ValueError(
            "A training fold cannot be fitted, though the whole data can. Use more folds, so that "
            f"each leaves out less, or the rule 'interval'. In that fold: {error}"
        ) from error
    scaling = posterior.scaling.widened(columns, len(design.names))
    return scaling.to_scaled(padded(posterior.mean, columns, design)), scaling, columns


def _losses(
    design: Design,
    options: Options,
    held_out: np.ndarray,
    scaling: Scaling,
    theta: Array,
    subsets: Sequence[np.ndarray],
) -> list[float]:
    # Predictors are centred here, so zeroing a coefficient leaves the intercept right.
    thetas = [theta * (np.append(True, kept) if design.intercept else kept) for kept in subsets]
    if design.outcome is not None:
        return _deviances(design, options, held_out, scaling, thetas)
    test = _part(design, held_out)
    if design.instruments is not None or design.own is not None:
        return _moment_losses(design, test, options, scaling, theta, thetas)
    moments = scaling.moments(test, options)
    unit = scaling.y_scale**options.family_record.loss_degree
    return [unit * np.average(moments.loss(each), weights=test.weights) for each in thetas]


def _deviances(
    design: Design, options: Options, held_out: Array, scaling: Scaling, thetas: Sequence[Array]
) -> list[float]:
    """Return what the held-out rows add to the others' deviance, for each of them.

    That keeps Cox's risk sets whole (Verweij and van Houwelingen 1993).
    """
    training = _part(design, (1 if design.weights is None else design.weights) - held_out)
    whole, rest = (scaling.moments(rows, options).log_likelihood for rows in (design, training))
    return [2 * (rest(theta) - whole(theta)) / held_out.sum() for theta in thetas]


def _moment_losses(
    design: Design,
    test: Design,
    options: Options,
    scaling: Scaling,
    theta: Array,
    thetas: Sequence[Array],
) -> list[float]:
    """Return how far the held-out moments are from zero, in units of their spread.

    A user's own moments predict nothing, and with instruments the best predictor is the biased one.
    """
    whole = scaling.moments(design, options).kernel().rows(theta)
    scatter = np.cov(write_out(whole), aweights=whole.counts, ddof=0)
    metric, part = np.linalg.pinv(np.atleast_2d(scatter)), scaling.moments(test, options, design)
    gaps = [total(rows) / rows.counts.sum() for rows in map(part.kernel().rows, thetas)]
    return [float(gap @ metric @ gap) for gap in gaps]
