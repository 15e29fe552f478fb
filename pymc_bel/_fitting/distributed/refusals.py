"""The options that need all rows in one place, and are refused on Dask."""

from collections.abc import Mapping
from typing import Any

from pymc_bel._fitting.options import Options
from pymc_bel._tables.partitioned.rowless import IN_MEMORY


def check_options(options: Options, keywords: Mapping[str, Any]) -> None:
    plain = options.likelihood == "el"
    for refused, what in [
        (not options.family_record.smooth, f'family="{options.family}"'),
        (options.moments != Options.moments, f'moments="{options.moments}"'),
        (options.prior_record.exact_zeros, f'prior="{options.prior}"'),
        (bool(options.focus), "focus="),
        (keywords["instruments"] is not None, "instruments="),
        (not (options.blended or plain), f'likelihood="{options.likelihood}"'),
        (options.calibrate is True and plain, 'calibrate=True with likelihood="el"'),
    ]:
        if refused:
            raise ValueError(
                f"{what} cannot be used on a Dask collection, whose rows are only ever summed "
                f"over. Leave it out, or {IN_MEMORY}."
            )
