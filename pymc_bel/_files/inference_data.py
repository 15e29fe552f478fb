"""Draws as ArviZ expects them, in either of its generations."""

from importlib.metadata import version
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._moments.parameters import Parameters
from pymc_bel._tables import Design
from pymc_bel._utils.arrays import Array

SAMPLE = ("chain", "draw")


def to_groups(design: Design, posterior: Posterior) -> dict[str, xr.Dataset]:
    """Return the groups ``posterior`` and ``sample_stats``."""
    draws = posterior.held
    beta = draws[..., int(design.intercept) :]
    beta = beta.copy() if isinstance(draws, np.ndarray) else beta  # Never a view of the fit's own.
    variables: dict[str, Any] = {"beta": ((*SAMPLE, "predictor"), beta)}
    if design.intercept:
        variables["intercept"] = (SAMPLE, draws[..., :1][..., 0].copy())
    if posterior.gamma_draws is not None:
        variables["gamma"] = (SAMPLE, posterior.gamma_draws)
    coords = {"chain": np.arange(draws.shape[0]), "draw": np.arange(draws.shape[1])}
    attrs = {"inference_library": "pymc-bel"}
    stats = {name: (SAMPLE, values) for name, values in posterior.stats.items()}
    return {
        "posterior": xr.Dataset(variables, {**coords, "predictor": list(design.names)}, attrs),
        "sample_stats": xr.Dataset(stats, coords, attrs),
    }


def _by_key(group: xr.Dataset, parameters: Parameters) -> xr.Dataset:
    parts, group = parameters.split(group["beta"].to_numpy()), group.drop_dims("predictor")
    if "gamma" in parts and "gamma" in group:
        group = group.rename(gamma="prior_gamma")
    for key, shape, labels in parameters.entries:
        dims = [f"{key}_dim_{axis}" for axis in range(len(shape))]
        group[key] = (*SAMPLE, *dims), parts[key].reshape(*parts[key].shape[:2], *shape)
        axes = map(np.arange, shape) if labels is None else [list(map(str, labels))]
        group = group.assign_coords(dict(zip(dims, axes, strict=True)))
    return group


def to_idata(design: Design, posterior: Posterior) -> Any:
    """Return an InferenceData under ArviZ 0, and a DataTree under ArviZ 1."""
    groups = to_groups(design, posterior)
    if design.own is not None and design.own.parameters.keyed:
        groups["posterior"] = _by_key(groups["posterior"], design.own.parameters)
    if not version("arviz").startswith("0."):
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def read_draws(idata: Any, var_name: str) -> tuple[Array, pd.Index]:
    """Return a variable's pooled draws, with a labelled column for each of its entries."""
    posterior = getattr(idata, "posterior", None)
    if not hasattr(posterior, "data_vars"):
        raise TypeError(
            f"idata is a {type(idata).__name__} with no posterior group. Pass the result of "
            "pm.sample(); for a fit, call fit.select()."
        )
    assert posterior is not None
    if var_name not in posterior.data_vars:
        raise ValueError(
            f"The posterior has no variable {var_name!r}. "
            f"Set var_name= to one of {list(posterior.data_vars)}."
        )
    variable = posterior[var_name].transpose(*SAMPLE, ...)
    labels = [variable.get_index(dim) for dim in variable.dims[2:]] or [pd.Index([var_name])]
    names = labels[0] if len(labels) == 1 else pd.MultiIndex.from_product(labels).to_flat_index()
    draws = np.asarray(variable, dtype=float).reshape(-1, len(names))
    if not draws.size or not np.isfinite(draws).all():
        raise ValueError(f"The draws of {var_name!r} are empty or not all finite. Sample again.")
    return draws, names
