"""A damaged file loads as it was saved, or is refused: never other numbers, never a hang."""

import hashlib
import re
from pathlib import Path

import h5netcdf
import h5py
import numpy as np
import pytest
import xarray as xr

import pymc_bel as bel
from pymc_bel._files import digest, hdf5

FIRST = Path(__file__).parent / "format_1.nc"
REFUSAL = "truncated, damaged or not a saved fit"
LINE = 82  # bytes of the digest's line


@pytest.fixture
def path(tmp_path):
    return tmp_path / "fit.nc"


@pytest.fixture
def whole(fit, path):
    fit.save(path)
    return path.read_bytes()


def flipped(raw, at, bit=0):
    return raw[:at] + bytes([raw[at] ^ 1 << bit]) + raw[at + 1 :]


def zeroed(raw, at):
    at -= at % 512
    return (raw[:at] + bytes(512) + raw[at + 512 :])[: len(raw)]


def damages(raw, count, seed):
    rng = np.random.default_rng(seed)
    for at, bit in zip(
        rng.integers(len(raw), size=count), rng.integers(8, size=count), strict=True
    ):
        yield from (flipped(raw, int(at), int(bit)), zeroed(raw, int(at)), raw[:at])


def assert_refused(path, content, message=REFUSAL):
    path.write_bytes(content)
    with pytest.raises(ValueError, match=message):
        bel.load(path)


def test_the_digest_is_that_of_the_rest(whole):
    assert whole[-LINE:].split()[-1].decode() == hashlib.sha256(whole[:-LINE]).hexdigest()


def test_damage_is_found_before_hdf5_reads(whole, path, monkeypatch):
    for reader in ("read", "read_apart"):
        monkeypatch.setattr(hdf5, reader, lambda *_: pytest.fail("HDF5 was reached"))
    body = whole[:-LINE]
    for content in damages(body[:-1], 300, seed=0):
        if content != body[:-1]:
            assert_refused(path, content + whole[-LINE - 1 :])
    for at in range(len(whole) - 65, len(whole)):
        assert_refused(path, flipped(whole, at))


def test_a_file_that_has_lost_its_digest_is_not_taken_for_format_1(whole, path):
    for content in [
        whole[:-1],
        whole[:-LINE],
        whole[: len(whole) // 2],
        whole + b"\n",
        flipped(whole, len(whole) - LINE + 3),
        zeroed(whole, len(whole) - LINE),
    ]:
        assert_refused(path, content)
    path.write_bytes(whole[:-LINE])
    with h5py.File(path, "r+") as file:
        file.attrs["format_version"] = 1
    assert_refused(path, path.read_bytes())


@pytest.mark.parametrize("sealed", [False, True])
def test_a_declared_size_is_checked_first(whole, path, sealed):
    path.write_bytes(whole[:-LINE] if sealed else FIRST.read_bytes())
    with h5netcdf.File(path, "a") as file:
        group = file["constant_data"]
        group.dimensions["big"] = 10**12
        group.create_variable("unused", ("big",), "f8", chunks=(1 << 20,), fillvalue=1.0)
    if sealed:
        with path.open("r+b") as file:
            digest.seal(file)
    assert_refused(path, path.read_bytes(), "claims more than the file holds")


def test_format_1_with_a_hole_in_its_heap(path):
    """The HDF5 library loops for ever on this one."""
    raw = FIRST.read_bytes()
    assert_refused(path, zeroed(raw, raw.find(b"GCOL") + 1024))


def test_format_1_with_a_lost_chunk(path):
    raw = FIRST.read_bytes()
    nodes = [match.start() for match in re.finditer(b"TREE\x01\x00\x01", raw)]
    assert_refused(path, flipped(raw, nodes[0] + 6))  # the number of entries
    assert_refused(path, flipped(raw, nodes[0] + 28))  # the filters to skip


@pytest.mark.slow
def test_seeded_damage_to_format_1(path):
    """Its arrays have checksums. Its JSON has none, so only the arrays are compared."""
    original, refused = bel.load(FIRST), 0
    for content in damages(FIRST.read_bytes(), 20, seed=1):
        path.write_bytes(content)
        try:
            loaded = bel.load(path)
        except ValueError:
            refused += 1
            continue
        assert np.array_equal(loaded._design.X, original._design.X)
        assert np.array_equal(loaded._design.y, original._design.y)
        assert np.array_equal(loaded._posterior.draws, original._posterior.draws)
    assert refused >= 20  # every truncation, at least


def test_xarray_reads_past_the_digest(fit, whole, path):
    beta = xr.load_dataset(path, group="posterior", engine="h5netcdf")["beta"]
    assert np.array_equal(beta, fit.idata.posterior["beta"])
