"""From a checked design to a `Fit`, wherever its rows are."""

from collections.abc import Callable, Mapping, Sized
from dataclasses import replace
from typing import Any

import numpy as np

from pymc_bel._api.keywords import DESIGN_KEYWORDS
from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.checks.influence import check_trials
from pymc_bel._fitting.dataset import Dataset, in_memory
from pymc_bel._fitting.derived_parameters import completed, derived_in, sampled_part, with_derived
from pymc_bel._fitting.estimation import Posterior, check_unpenalized, estimate
from pymc_bel._fitting.focus import with_confounders
from pymc_bel._fitting.on_dask import sketched
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.spike_slab import with_working
from pymc_bel._fitting.time_blocks import with_blocks
from pymc_bel._outside.instruments import with_suspects
from pymc_bel._results.fit import Fit
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.passes import Runner, running
from pymc_bel._tables.units import in_blocks
from pymc_bel._units.two_way import split_ways
from pymc_bel._utils.compatibility import check_compatible, conflicts


def table_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("intercept", "missing", "offset", "weights", "groups", "instruments", "family")
    return {name: keywords[name] for name in (*names, *DESIGN_KEYWORDS) if name in keywords}


def outside_features(keywords: Mapping[str, Any]) -> set[str]:
    given = {name: keywords.get(name) for name in ("known", "proxies", "suspect")}
    empty = {name for name, x in given.items() if isinstance(x, Sized) and not len(x)}
    return {name for name, value in given.items() if value is not None} - empty


def features(options: Options, keywords: Mapping[str, Any]) -> set[str]:
    given = {name for name, value in table_keywords(keywords).items() if value is not None}
    if options.family == "cox" and "sampling_weights" not in given:
        given -= {"strata"}  # They are the baseline's, and not a survey's.
    given |= outside_features(keywords)
    return options.features | given | ({"time"} if "block_length" in given else set())


def dask_conflicts(options: Options, keywords: Mapping[str, Any]) -> list[str]:
    crossed = ["crossed"] * (len(split_ways(keywords["groups"], None)) > 1)
    return list(conflicts({*features(options, keywords), *crossed, "dask"}))


def fit_in_memory(design: Design, options: Options, keywords: Mapping[str, Any]) -> Fit:
    more = [name for name in ("absorbed", "crossed") if getattr(design, name) is not None]
    check_compatible({*features(options, keywords), *more})
    _check_names(design, options)
    if "suspect" in outside_features(keywords):
        design = with_suspects(design, keywords["suspect"])
    if (derived := derived_in(design)) is not None:
        design = with_derived(design, derived)
    if design.periods is not None:
        blocked = with_blocks(sampled_part(design), options, keywords["block_length"])
        design = in_blocks(design, blocked.block_length or 1)
        derived = derived and derived_in(design)  # Their noise is that of the blocks.
    options = with_working(design, options, chosen=keywords["prior"] is not None)
    workers = count_workers(keywords["n_jobs"], options.chains)
    with progress_bar("Sampling", keywords["progressbar"]) as progress:
        data = in_memory(sampled_part(design), options, workers)
        _, options, posterior = _estimate(data, options, workers, progress)
    if derived is not None:
        posterior = completed(posterior, derived, design.n_units, options.stream("derived"))
    if design.own is not None:
        design = replace(design, own=design.own.started_at(np.median(posterior.pooled, axis=0)))
    return _checked(design, options, posterior)


def fit_on_dask(
    read: Callable[[Runner], Dataset], options: Options, keywords: Mapping[str, Any]
) -> Fit:
    for message in dask_conflicts(options, keywords):
        raise ValueError(message)
    count_workers(keywords["n_jobs"], options.chains)  # It is checked, though Dask decides.
    with (
        progress_bar("Passing over the partitions", keywords["progressbar"]) as watch,
        running(watch) as runner,
    ):
        _check_names((data := read(runner)).design, options)
        return _checked(*_estimate(data, options, 1, None))


def _check_names(design: Design, options: Options) -> None:
    check_unpenalized(
        options.unpenalized, known := [*design.all_names, *design.terms, *design.predictors]
    )
    check_unpenalized(options.focus, known, "focus")


def _estimate(
    data: Dataset, options: Options, workers: int, progress: Callable[[int, int], None] | None
) -> tuple[Design, Options, Posterior]:
    if options.focus:
        options = with_confounders(data, options)
    settings = options.settings(options.stream("fit"), workers, progress)
    posterior, likelihood = estimate(data, options, settings, inspect=True)
    return sketched(data, likelihood), options, posterior


def _checked(design: Design, options: Options, posterior: Posterior) -> Fit:
    result = Fit(design, options, posterior)
    check_convergence(result._convergence, options)
    if design.weighting == "trials":
        check_trials(design, options.family_record, posterior.pooled)
    return result
