"""One NetCDF file for a fit. It holds arrays and JSON, never a pickle."""

import json
import os
import uuid
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any

import xarray as xr

from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.files.contents import Contents, pack, unpack
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design

FORMAT, FORMAT_VERSION = "pymc-bel fit", 1


def write(
    path: str | os.PathLike[str], design: Design, options: Options, posterior: Posterior
) -> None:
    """Write beside the target, then rename, so that a failure leaves an old file whole."""
    target = Path(path).expanduser().resolve()
    if not target.parent.is_dir():
        raise FileNotFoundError(f"The folder {str(target.parent)!r} does not exist. Create it.")
    if target.exists() and not target.is_file():
        raise OSError(f"{str(target)!r} is a folder or a device. Give the name of a file.")
    settings, groups = pack(design, options, posterior)
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "pymc_bel_version": version("pymc-bel"),
        "settings": json.dumps(settings, default=lambda array: array.tolist()),
    }
    checksums = {
        f"/{name}": {variable: {"fletcher32": True} for variable in group.data_vars}
        for name, group in groups.items()
    }
    tree = xr.DataTree.from_dict({"/": xr.Dataset(attrs=header), **groups})
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        # Made here so that it is never more readable than the file that it will replace.
        partial.touch(mode=target.stat().st_mode & 0o777 | 0o600 if target.exists() else 0o666)
        tree.to_netcdf(partial, engine="h5netcdf", encoding=checksums)
        with partial.open("r+b") as file:
            os.fsync(file.fileno())
        partial.replace(target)
    finally:
        partial.unlink(missing_ok=True)


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a file whole, and close it."""
    name = os.fspath(path)
    with Path(path).expanduser().open("rb") as file:
        try:
            with xr.open_datatree(file, engine="h5netcdf", phony_dims="access") as tree:
                refusal = _refusal(tree.attrs)
                if refusal is None:
                    return _restore(tree.load())
        except Exception as error:  # HDF5 and xarray raise many kinds on a damaged file.
            raise ValueError(
                f"{name!r} is truncated, damaged or not a saved fit ({error}). "
                "Copy it again, or save the fit again with fit.save()."
            ) from error
    raise ValueError(f"{name!r} {refusal}")


def _refusal(header: Mapping[Any, Any]) -> str | None:
    if str(header.get("format")) != FORMAT:
        return (
            "is a NetCDF or HDF5 file, but not a fit that fit.save() wrote. "
            "If it holds draws alone, open it with arviz.from_netcdf."
        )
    if header["format_version"] > FORMAT_VERSION:
        return (
            f"has format version {header['format_version']}, which is newer than this pymc-bel "
            f"reads (up to {FORMAT_VERSION}). Upgrade pymc-bel."
        )
    return None


def _restore(tree: xr.DataTree) -> Contents:
    groups = {name: node.to_dataset() for name, node in tree.children.items()}
    return unpack(json.loads(tree.attrs["settings"]), groups)
