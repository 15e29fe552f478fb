"""What a saved fit holds: settings that JSON can spell, and groups of arrays."""

from collections.abc import Mapping
from dataclasses import asdict
from typing import Any

import numpy as np
import xarray as xr

from pymc_bel._files.inference_data import SAMPLE, to_groups
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._fitting.scaling import Scaling
from pymc_bel._priors.prior import Prior
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import read_design

Contents = tuple[Design, Options, Posterior]


def pack(
    design: Design, options: Options, posterior: Posterior
) -> tuple[dict[str, Any], dict[str, xr.Dataset]]:
    """Return the settings and the groups. Arrays among the settings are saved as lists."""
    settings = {
        "options": asdict(options),
        "prior": asdict(posterior.prior),
        "power": posterior.power,
        "adapted": posterior.adapted,
        "partialled": posterior.partialled,
        "no_signal": bool(posterior.no_signal),
        "scaling": asdict(posterior.scaling),
        "em_trace": posterior.em_trace,
    }
    return settings, to_groups(design, posterior) | {"constant_data": design.to_xarray()}


def unpack(settings: Mapping[str, Any], groups: Mapping[str, xr.Dataset]) -> Contents:
    """Undo `pack`, of this or any earlier format version."""
    design = read_design(groups["constant_data"])
    options = Options.checked(settings["options"])
    scaling = Scaling(**_with_arrays(settings["scaling"]))
    group = groups["posterior"].transpose(*SAMPLE, "predictor")
    draws = np.dstack([group[name] for name in ["intercept"] * design.intercept + ["beta"]])
    if not draws.shape[2] - design.intercept == len(design.names) == len(scaling.units):
        raise ValueError("its draws do not belong to its data")
    posterior = Posterior(
        draws,
        group["gamma"].to_numpy() if "gamma" in group else None,
        None if settings["em_trace"] is None else np.array(settings["em_trace"]),
        {str(key): item.to_numpy() for key, item in groups["sample_stats"].data_vars.items()},
        Prior(**_with_arrays(settings["prior"])),
        float(settings["power"]),
        scaling,
        bool(settings["adapted"]),
        bool(settings.get("partialled", False)),
        bool(settings.get("no_signal", False)),
    )
    return design, options, posterior


def _with_arrays(saved: Mapping[str, Any]) -> dict[str, Any]:
    return {key: np.array(item) if isinstance(item, list) else item for key, item in saved.items()}
