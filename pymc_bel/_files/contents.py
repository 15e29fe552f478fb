"""What a saved fit holds: JSON with the keys of `schema`, and groups of arrays."""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
import xarray as xr

from pymc_bel._files import keys
from pymc_bel._files.inference_data import SAMPLE, to_groups
from pymc_bel._files.schema import DESIGN, OPTIONS, POSTERIOR, ROWLESS
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design
from pymc_bel._tables.partitioned.rowless import Rowless
from pymc_bel._utils.sparse_draws import SparseDraws

Contents = tuple[Design, Options, Posterior]


def pack(
    design: Design, options: Options, posterior: Posterior
) -> tuple[str, dict[str, xr.Dataset]]:
    """Return the settings, as JSON, and the groups."""
    variables: dict[str, xr.DataArray] = {}
    described = (ROWLESS if isinstance(design, Rowless) else DESIGN).write(design)
    attrs = {"design": keys.dumps(described, variables)}
    settings = {"options": OPTIONS.write(options), **POSTERIOR.write(posterior)}
    text = keys.dumps(settings, variables)
    data = xr.Dataset(variables, attrs=attrs)
    # NetCDF's text can hold no NUL. These names are only for ArviZ; the JSON has them exactly.
    names = [n.replace("\0", "\\0").encode(errors="replace").decode() for n in design.names]
    groups = to_groups(design, posterior)
    groups["posterior"]["predictor"] = names
    return text, groups | {"constant_data": data}


def unpack(text: str, groups: Mapping[str, xr.Dataset], version: int) -> Contents:
    """Undo `pack`, of this or any earlier format version."""
    data = groups["constant_data"]
    settings, described = keys.loads(text, data), keys.loads(data.attrs["design"], data)
    if version < 4:
        _link_arrays(described, data)
    design = (ROWLESS if "extent" in described else DESIGN).read(described)
    if design.X.shape != (len(design.rows), 0 if design.own else len(design.names)):
        raise ValueError("its labels do not fit its matrix")
    group = groups["posterior"].transpose(*SAMPLE, "predictor")
    posterior = POSTERIOR.read(
        settings,
        held=np.dstack([group[name] for name in ["intercept"] * design.intercept + ["beta"]]),
        gamma_draws=group["gamma"].to_numpy() if "gamma" in group else None,
        stats={str(key): item.to_numpy() for key, item in groups["sample_stats"].data_vars.items()},
    )
    if not group.sizes["predictor"] == len(design.names) == len(posterior.scaling.units):
        raise ValueError("its draws do not belong to its data")
    if posterior.working:
        posterior = replace(posterior, held=SparseDraws.of(posterior.draws))
    return design, OPTIONS.read(settings["options"]), posterior


def _link_arrays(described: dict[str, Any], data: xr.Dataset) -> None:
    """Before format 4, arrays were found by their names, and a Dask fit's keys stood apart."""
    described |= {name: data[name] for name in described["arrays"]}
    for place, source in enumerate(described.get("sources", {}).values()):
        source["values"] = data[f"source_{place}"]
    if described.get("absorbed"):
        described["absorbed"]["effects"] = data["absorbed"]
    if "rowless" in data.attrs:
        saved = keys.loads(data.attrs["rowless"], data)
        plain, fitted = saved["roots"]
        described["extent"] = dict(
            zip(("rows", "weight", "clusters"), saved["extent"], strict=True)
        )
        described["sketch"] = {"normal": saved["normal"], "plain": plain, "fitted": fitted}
