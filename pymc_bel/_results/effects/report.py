"""Draws of derived quantities, as a table or for ArviZ."""

from dataclasses import dataclass
from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bel._files.inference_data import SAMPLE
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._mcmc.checks.convergence import diagnose
from pymc_bel._results.display import RoundedFrame
from pymc_bel._results.summary import caveats
from pymc_bel._tables.input.table import listing
from pymc_bel._tables.input.values import level_name
from pymc_bel._utils.arguments import check_flag
from pymc_bel._utils.arrays import Array
from pymc_bel._utils.statistics import interval


@dataclass(frozen=True, eq=False)
class Report:
    """Labelled draws. A quantity that the fit cannot give has NaN."""

    draws: Array  # (pooled draws, quantities)
    index: pd.Index
    notes: list[str]
    null: float | None  # The value that means no effect: 0 or 1. None for a mean.

    def result(self, posterior: Posterior, prob: float, return_idata: bool) -> Any:
        check_flag(return_idata, "return_idata")
        return self._idata(posterior) if return_idata else self.table(posterior, prob)

    def table(self, posterior: Posterior, prob: float) -> RoundedFrame:
        answered = np.isfinite(self.draws).all(axis=0)
        draws = self.draws[:, answered]
        zeros = posterior.prior.record.exact_zeros and self.null is not None
        columns = {"mean": draws.mean(axis=0)}
        if self.null == 1:
            columns["median"] = np.median(draws, axis=0)
        columns["sd"] = draws.std(axis=0, ddof=int(len(draws) > 1))
        columns["lower"], columns["upper"] = interval(draws, prob)
        if zeros:
            columns["inclusion"] = (draws != self.null).mean(axis=0)
        chains = (draws - (self.null or 0)).reshape(*posterior.held.shape[:2], -1)
        checks = diagnose(chains, zeros=zeros)
        columns |= {"ess_bulk": checks.ess, "r_hat": checks.r_hat}
        values = np.full((len(self.index), len(columns)), np.nan)
        values[answered] = np.column_stack(list(columns.values()))
        table = RoundedFrame(values, self.index, list(columns))
        table.attrs["notes"] = [*self.notes, *caveats(posterior)]
        return table

    def _idata(self, posterior: Posterior) -> Any:
        chains, length, _ = posterior.held.shape
        labels = list(self.index)
        if self.index.nlevels > 1:
            labels = [f"{x[0]} | {setting(self.index.names[1:], x[1:])}" for x in labels]
        dataset = xr.Dataset(
            {"effect": ((*SAMPLE, "term"), self.draws.reshape(chains, length, -1))},
            {"chain": np.arange(chains), "draw": np.arange(length), "term": labels},
            {"inference_library": "pymc-bel"},
        )
        if not version("arviz").startswith("0."):
            return xr.DataTree.from_dict({"posterior": dataset})
        import arviz

        return arviz.InferenceData(posterior=dataset)


def setting(names: Any, values: Any) -> str:
    return ", ".join(f"{name}={level_name(x)}" for name, x in zip(names, values, strict=True))


def unanswered(reasons: dict[str, str]) -> list[str]:
    """Explain the rows of NaN, given the reason for each one's name."""
    names: dict[str, list[str]] = {}
    for name, reason in reasons.items():
        names.setdefault(reason, []).append(name)
    notes = [f"No answer for {listing(some)}: {reason}." for reason, some in names.items()]
    return notes if len(notes) <= 4 else [*notes[:3], f"No answer for {listing(reasons)} in all."]
