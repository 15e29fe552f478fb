"""From a checked design to a `Fit`, wherever its rows are."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

from pymc_bel._api.keywords import DESIGN_KEYWORDS
from pymc_bel._fitting.checks.cautions import check_convergence
from pymc_bel._fitting.checks.influence import check_trials
from pymc_bel._fitting.dataset import Dataset, in_memory
from pymc_bel._fitting.estimation import check_unpenalized, estimate
from pymc_bel._fitting.focus import with_confounders
from pymc_bel._fitting.on_dask import sketched
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.time_blocks import with_blocks
from pymc_bel._priors import spike_slab
from pymc_bel._results.fit import Fit
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.passes import Runner, running
from pymc_bel._units.two_way import split_ways
from pymc_bel._utils.compatibility import check_compatible, conflicts


def table_keywords(keywords: Mapping[str, Any]) -> dict[str, Any]:
    names = ("intercept", "missing", "offset", "weights", "groups", "instruments", "family")
    return {name: keywords[name] for name in (*names, *DESIGN_KEYWORDS) if name in keywords}


def _features(options: Options, keywords: Mapping[str, Any]) -> set[str]:
    given = {name for name, value in table_keywords(keywords).items() if value is not None}
    return options.features | given | ({"time"} if "block_length" in given else set())


def dask_conflicts(options: Options, keywords: Mapping[str, Any]) -> list[str]:
    crossed = ["crossed"] * (len(split_ways(keywords["groups"], None)) > 1)
    return list(conflicts({*_features(options, keywords), *crossed, "dask"}))


def fit_in_memory(design: Design, options: Options, keywords: Mapping[str, Any]) -> Fit:
    more = [name for name in ("absorbed", "crossed") if getattr(design, name) is not None]
    check_compatible({*_features(options, keywords), *more})
    if design.periods is not None:
        design = with_blocks(design, options, keywords["block_length"])
    if design.wide and options.default_prior:
        options = replace(options, prior=spike_slab.KIND.name)
    workers = count_workers(keywords["n_jobs"], options.chains)
    with progress_bar("Sampling", keywords["progressbar"]) as progress:
        return _fit(in_memory(design, options, workers), options, workers, progress)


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
        return _fit(read(runner), options, 1, None)


def _fit(
    data: Dataset, options: Options, workers: int, progress: Callable[[int, int], None] | None
) -> Fit:
    known = [*data.design.all_names, *data.design.terms]
    check_unpenalized(options.unpenalized, known)
    check_unpenalized(options.focus, known, "focus")
    if options.focus:
        options = with_confounders(data, options)
    settings = options.settings(options.stream("fit"), workers, progress)
    posterior, likelihood = estimate(data, options, settings, inspect=True)
    result = Fit(sketched(data, likelihood), options, posterior)
    check_convergence(result._convergence, options)
    check_trials(data.design, options.family_record, posterior.pooled)
    return result
