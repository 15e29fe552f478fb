"""From Dask collections to draws, in a few dozen passes over the partitions."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

from pymc_bel._fitting.checks.cautions import check_run
from pymc_bel._fitting.distributed.cautions import check_rows
from pymc_bel._fitting.distributed.refusals import check_options
from pymc_bel._fitting.estimation import Posterior, check_unpenalized, prior_of
from pymc_bel._fitting.in_parts import likelihood_of, sample_in, scaled
from pymc_bel._fitting.options import Options, count_workers
from pymc_bel._fitting.progress import progress_bar
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._mcmc.pilot import LowAcceptanceError
from pymc_bel._numba.jit import interruptible
from pymc_bel._tables.partitioned.build import partition
from pymc_bel._tables.partitioned.pairing import Collections
from pymc_bel._tables.partitioned.passes import running
from pymc_bel._tables.partitioned.rowless import IN_MEMORY, Rowless, Sketch
from pymc_bel._utils.linear_algebra import triangle


@interruptible
def estimate_on_dask(
    formula: str | None,
    table: Any,
    options: Options,
    keywords: Mapping[str, Any],
    context: Mapping[str, Any] | None = None,
) -> tuple[Rowless, Posterior]:
    """Fit a formula or, without one, the response that ``keywords["y"]`` gives."""
    check_options(options, keywords)
    count_workers(keywords["n_jobs"], options.chains)  # It is checked, though Dask decides.
    roles = ("y", "offset", "weights", "groups")
    vectors = {role: keywords[role] for role in roles if keywords.get(role) is not None}
    settings = {name: keywords[name] for name in ("intercept", "missing", "family")}
    with (
        progress_bar("Passing over the partitions", keywords["progressbar"]) as watch,
        running(watch) as runner,
    ):
        data = partition(runner, formula, Collections(table, vectors), **settings, context=context)
        check_unpenalized(options.unpenalized, [*data.design.all_names, *data.design.terms])
        scaling = Scaling.learn(data.stand_in, options)
        parts = data.designs.map(scaled, scaling, options)
        check_rows(data, parts, options)
        blocks, normal, fitted = likelihood_of(parts, data.design, options)
        stand_in = scaled(data.stand_in, scaling, options)
        plain = triangle(stand_in.regressors.T, stand_in.counts / stand_in.counts.sum())
        sketch = Sketch(normal, plain, fitted)
        design, seed = replace(data.design, sketch=sketch), options.stream("fit")
        try:
            run = sample_in(blocks, normal, prior_of(design, options), design, options, seed)
        except LowAcceptanceError as error:
            raise ValueError(
                f"{error} A fit on Dask has no slower sampler. Mend those, or {IN_MEMORY}."
            ) from None
    check_run(design, normal, run, options.blended)
    return design, Posterior.of(run, scaling)
