"""The options that need all rows in one place, and are refused on Dask."""

from collections.abc import Mapping
from typing import Any

from pymc_bel._api.keywords import DESIGN_KEYWORDS
from pymc_bel._fitting.options import Options
from pymc_bel._tables.input.lazy import is_dask_array, is_dask_frame
from pymc_bel._tables.partitioned.rowless import IN_MEMORY


def _unspreadable(options: Options, keywords: Mapping[str, Any]) -> str | None:
    plain = options.likelihood == "el"
    for refused, what in [
        (not options.family_record.smooth, f'family="{options.family}"'),
        (options.moments != Options.moments, f'moments="{options.moments}"'),
        (options.prior_record.exact_zeros, f'prior="{options.prior}"'),
        (bool(options.focus), "focus="),
        *((keywords[name] is not None, f"{name}=") for name in ("instruments", *DESIGN_KEYWORDS)),
        (not (options.blended or plain), f'likelihood="{options.likelihood}"'),
        (options.calibrate is True and plain, 'calibrate=True with likelihood="el"'),
    ]:
        if refused:
            return what
    return None


def stays_on_dask(table: Any, options: Options, keywords: Mapping[str, Any]) -> bool:
    """An array whose options need all rows at once goes the way of any other, with a warning."""
    return is_dask_frame(table) or (is_dask_array(table) and not _unspreadable(options, keywords))


def check_options(options: Options, keywords: Mapping[str, Any]) -> None:
    if what := _unspreadable(options, keywords):
        raise ValueError(
            f"{what} cannot be used on a Dask collection, whose rows are only ever summed "
            f"over. Leave it out, or {IN_MEMORY}."
        )
