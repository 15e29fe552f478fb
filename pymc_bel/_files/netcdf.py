"""One NetCDF file for a fit. It holds arrays and JSON, never a pickle.

Format 4 is NetCDF-4, followed by 82 bytes that NetCDF readers pass over: a newline, ``pymc-bel
sha256`` and a space, the SHA-256 of all before them in hexadecimal, and a newline. That digest is
checked before HDF5 reads anything.

The root attributes are those of `write`. ``settings`` is JSON with the fit's ``options`` and the
keys of `schema.POSTERIOR`. The prior's vectors count the intercept first. The groups are:

- ``posterior``: ``beta`` (chain, draw, predictor), and ``intercept`` and ``gamma`` where sampled,
  in the data's units. After `fit_moments` it has a variable for each key of the start.
- ``sample_stats``: the sampler's statistics.
- ``constant_data``: ``X`` and the design's other arrays. Its attribute ``design`` is JSON with the
  keys of `schema.DESIGN`, among them the ``encoder`` that makes the matrix of new rows.

In either JSON, ``{"$array": "X"}`` stands for that variable of ``constant_data``. After
`fit_moments`, ``own`` holds the start, the data and a checksum of the moments, but no function.
After a fit on Dask the arrays are empty: ``extent`` counts the rows, and ``sketch`` holds their
likelihood's normal approximation.

Formats 1 and 2 lack the columns behind factors and transforms. Format 1 has no digest, so another
process reads it, with limits on time and, on Linux, on memory.
"""

import io
import os
from collections.abc import Mapping
from importlib.metadata import version
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import numpy as np
import xarray as xr

from pymc_bel._files import digest, hdf5
from pymc_bel._files.contents import Contents, pack, unpack
from pymc_bel._files.replacing import write_whole
from pymc_bel._fitting.estimation import Posterior
from pymc_bel._fitting.options import Options
from pymc_bel._tables import Design

FORMAT, FORMAT_VERSION = "pymc-bel fit", 4
_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def write(
    path: str | os.PathLike[str], design: Design, options: Options, posterior: Posterior
) -> None:
    """Build the file in memory, since HDF5 crashes when a write fails; then put it in place."""
    settings, groups = pack(design, options, posterior)
    header = {
        "format": FORMAT,
        "format_version": FORMAT_VERSION,
        "digest": "sha256, in the last line of the file",
        "pymc_bel_version": version("pymc-bel"),
        "settings": settings,
    }
    image = io.BytesIO()
    with h5netcdf.File(image, "w") as file:
        file.attrs.update(header)
        for name, group in groups.items():
            arrays = [key for key, item in group.items() if item.ndim and item.dtype.kind in "biuf"]
            store = xr.backends.H5NetCDFStore(file.create_group(name), mode="w")
            group.dump_to_store(store, encoding={key: {"fletcher32": True} for key in arrays})
    digest.seal(image)
    write_whole(path, image.getvalue())


def read(path: str | os.PathLike[str]) -> Contents:
    """Read a file whole, and close it."""
    name = os.fspath(path)
    with Path(path).expanduser().open("rb") as file:
        try:
            layout, arrays, sealed = _parse(file)
            refusal = _refusal(layout["header"], sealed)
            if refusal is None:
                groups = {key: _decode(group, arrays) for key, group in layout["groups"].items()}
                header = layout["header"]
                return unpack(header["settings"], groups, header["format_version"])
        except MemoryError:  # Sizes were checked, so the machine is short of it.
            raise
        except Exception as error:  # HDF5 and xarray raise many kinds on a damaged file.
            raise ValueError(
                f"{name!r} is truncated, damaged or not a saved fit ({error}). "
                "Copy it again, or save the fit again with fit.save()."
            ) from error
    raise ValueError(f"{name!r} {refusal}")


def _parse(file: BinaryIO) -> tuple[hdf5.Layout, list[np.ndarray], bool]:
    if file.read(len(_SIGNATURE)) != _SIGNATURE:
        raise ValueError("it does not begin as NetCDF-4 does")
    sealed = digest.is_sealed(file)
    return *(hdf5.read(file) if sealed else hdf5.read_apart(file, version=1)), sealed


def _refusal(header: Mapping[str, Any], sealed: bool) -> str | None:
    if header.get("format") != FORMAT:
        return (
            "is a NetCDF or HDF5 file, but not a fit that fit.save() wrote. "
            "If it holds draws alone, open it with arviz.from_netcdf."
        )
    if header["format_version"] > FORMAT_VERSION:
        return (
            f"has format version {header['format_version']}, which is newer than this pymc-bel "
            f"reads (up to {FORMAT_VERSION}). Upgrade pymc-bel."
        )
    if not sealed and (header["format_version"] != 1 or "digest" in header):
        raise ValueError("its digest is missing: it was cut short, or another program rewrote it")
    return None


def _decode(group: Mapping[str, Any], arrays: list[np.ndarray]) -> xr.Dataset:
    variables = {
        name: (tuple(dims), arrays[place], attrs)
        for name, (dims, place, attrs) in group["variables"].items()
    }
    return xr.decode_cf(xr.Dataset(variables, attrs=group["attrs"])).load()
