"""Reading HDF5 into plain arrays, with declared sizes checked before anything is allocated.

The HDF5 library can loop for ever, crash or take all memory on a damaged file. So a file that no
digest vouches for is read by another process, which runs this module as a script. It imports
nothing of the package, in order to start quickly.
"""

import io
import itertools
import json
import math
import os
import subprocess
import sys
from collections.abc import Mapping
from pathlib import Path
from typing import Any, BinaryIO

import h5netcdf
import h5py
import numpy as np

Layout = dict[str, Any]  # "header"; and "groups", each with its "attrs" and "variables"


def read(file: BinaryIO, version: int | None = None) -> tuple[Layout, list[np.ndarray]]:
    """Return the layout, and the arrays that it numbers. Of another `version`, the header only."""
    room = file.seek(0, os.SEEK_END)
    arrays: list[np.ndarray] = []
    with (
        h5netcdf.File(file, "r", decode_vlen_strings=True, phony_dims="access") as netcdf,
        h5py.File(file, "r") as stored,
    ):
        layout: Layout = {"header": _plain(netcdf.attrs), "groups": {}}
        if version not in (None, layout["header"].get("format_version", 0)):
            return layout, arrays
        for name, group in netcdf.groups.items():
            variables = {}
            for key, variable in group.variables.items():
                dataset = stored[name][key]
                room -= math.prod(variable.shape) * dataset.dtype.itemsize
                if room < 0 or variable.shape != dataset.shape:  # we never compress
                    raise ValueError(f"its array {key!r} claims more than the file holds")
                _check_chunks(dataset)
                variables[key] = [variable.dimensions, len(arrays), _plain(variable.attrs)]
                values = np.asarray(variable[...])
                arrays.append(values.astype(str) if values.dtype.kind == "O" else values)
            layout["groups"][name] = {"attrs": _plain(group.attrs), "variables": variables}
    return layout, arrays


def read_apart(file: BinaryIO, version: int) -> tuple[Layout, list[np.ndarray]]:
    """Do `read` in a process whose time and memory are limited."""
    seconds = _seconds(file.seek(0, os.SEEK_END))
    try:
        done = subprocess.run(
            [sys.executable, "-P", __file__, str(version)],
            stdin=file,
            capture_output=True,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(map(str, filter(None, sys.path)))},
            # Where processor time is limited, a busy machine need not be taken for damage.
            timeout=seconds * (30 if os.name == "posix" else 5),
        )
    except subprocess.TimeoutExpired:
        raise ValueError("HDF5 did not finish reading it") from None
    if done.returncode:
        said = done.stderr.decode(errors="replace").strip().splitlines()
        raise ValueError(said[-1][:200] if said and done.returncode > 0 else "HDF5 cannot read it")
    stream = io.BytesIO(done.stdout)
    layout, count = json.loads(stream.readline())
    return layout, [np.load(stream, allow_pickle=False) for _ in range(count)]


def _check_chunks(dataset: h5py.Dataset) -> None:
    """Refuse what HDF5 would read in silence: a lost chunk, or one whose checksum it skips."""
    if dataset.chunks is None:
        return
    grid = (range(0, n, step) for n, step in zip(dataset.shape, dataset.chunks, strict=True))
    for corner in itertools.product(*grid):
        skipped_filters, _ = dataset.id.read_direct_chunk(corner)
        if skipped_filters:
            raise ValueError(f"a part of its array {dataset.name!r} has lost its checksum")


def _plain(attrs: Mapping[str, Any]) -> dict[str, Any]:
    items = ((key, attrs[key]) for key in attrs)
    return {k: v.tolist() if isinstance(v, np.ndarray | np.generic) else v for k, v in items}


def _seconds(size: int) -> int:
    return 3 + size // 10_000_000


def _limit(size: int) -> None:
    """Cap this process's time and memory, as far as the system lets us."""
    if sys.platform == "win32":
        return
    import resource

    used = math.ceil(sum(os.times()[:2]))
    limits = {resource.RLIMIT_CORE: 0, resource.RLIMIT_CPU: used + _seconds(size)}
    if sys.platform == "linux":
        held = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
        limits[resource.RLIMIT_AS] = held + (256 << 20) + 20 * size
    for kind, limit in limits.items():
        hard = resource.getrlimit(kind)[1]
        limit = limit if hard == resource.RLIM_INFINITY else min(limit, hard)
        resource.setrlimit(kind, (limit, limit))


def _serve(version: int) -> None:
    _limit(sys.stdin.buffer.seek(0, os.SEEK_END))
    layout, arrays = read(sys.stdin.buffer, version)
    stream = io.BytesIO()
    stream.write(json.dumps([layout, len(arrays)], default=str).encode() + b"\n")
    for array in arrays:
        np.save(stream, array, allow_pickle=False)
    sys.stdout.buffer.write(stream.getbuffer())


if __name__ == "__main__":
    try:
        _serve(int(sys.argv[1]))
    except Exception as error:
        print(repr(error), file=sys.stderr, flush=True)
        os._exit(1)  # closing a damaged file can crash, or bury the message
