import errno
import json
import os
import warnings
from pathlib import Path

import arviz as az
import h5py
import numpy as np
import pytest
import xarray as xr
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._files.netcdf import FORMAT_VERSION
from tests.disks import full_disk


def kept_file(version):
    return Path(__file__).with_name(f"format_{version}.nc")


def example_data():
    data = bel.datasets.load_prostate()
    return data.assign(grade=np.where(data["gleason"] > 6, "high", "low"))


def kept_values(fit):
    new = example_data().head(3)
    return {
        "coef": fit.coef.tolist(),
        "intercept": fit.intercept,
        "gamma": fit.gamma,
        "upper": fit.predict(new)["upper"].tolist(),
        "weights": fit.weights.head(3).tolist(),
        "inclusion": fit.select(threshold=0.15).inclusion.tolist(),
    }


@pytest.fixture
def saved(fit, tmp_path):
    fit.save(tmp_path / "fit.nc")
    return tmp_path / "fit.nc"


@pytest.mark.parametrize("version", range(1, FORMAT_VERSION + 1))
def test_a_file_of_each_format_still_opens(version):
    kept = kept_file(version)
    with h5py.File(kept) as file:
        assert file.attrs["format_version"] == version
    fit = bel.load(kept)
    values = kept_values(fit)
    for name, expected in json.loads(kept.with_suffix(".json").read_text()).items():
        assert_allclose(values[name], expected, rtol=1e-7)
    assert "lcavol" in fit.select("cv").selected


@pytest.mark.parametrize("kind", ["absorbed", "dask"])
def test_format_3_opens_with_absorbed_effects_and_without_rows(kind):
    kept = kept_file(f"3_{kind}")
    fit, expected = bel.load(kept), json.loads(kept.with_suffix(".json").read_text())
    with warnings.catch_warnings(action="ignore", category=bel.BELWarning):  # Its chains are short.
        assert "240 rows" in repr(fit) and "x" in fit.select().selected
    assert_allclose(fit.predict(expected["new"])["mean"], expected["mean"], rtol=1e-7)


@pytest.mark.parametrize(
    "keywords",
    [
        {"prior": "scad", "unpenalized": "grade"},
        {"prior": "group_lasso", "gamma": "hyper", "calibrate": True, "likelihood": "tilted"},
        {"prior": "adaptive_lasso", "groups": np.arange(97) % 80, "offset": "svi"},
        {"gamma": np.float32(2), "weights": np.arange(97) % 2 + 1, "standardize": False},
    ],
)
def test_a_loaded_fit_does_all_the_original_did(tmp_path, keywords):
    data = example_data().rename(columns={"lweight": "größe 重量"}, index="r{}".format)
    formula = "lpsa ~ lcavol + scale(`größe 重量`) + poly(age, 2) + grade"
    fit = bel.fit(formula, data, chains=2, random_seed=np.random.default_rng(1), **keywords)
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(str(tmp_path / "fit.nc"))
    assert repr(loaded) == repr(fit)
    assert np.array_equal(loaded.em_trace, fit.em_trace)
    for group in ["posterior", "sample_stats"]:
        xr.testing.assert_identical(loaded.idata[group], fit.idata[group])
    for action in [
        lambda f: f.summary(),
        lambda f: f.weights,
        lambda f: f.predict(data.head(3)),
        lambda f: f.select("cv", folds=3).cv,
        lambda f: f.select(refit=True).coef,
        lambda f: f.path([1.0]).coef,
    ]:
        assert action(loaded).equals(action(fit))


def test_names_that_netcdf_cannot_hold_are_saved(sparse, tmp_path):
    fit = bel.fit_linear(sparse[["a"]].set_axis(["padded\0\0x"], axis=1), sparse.y, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    assert bel.load(tmp_path / "fit.nc").coef.equals(fit.coef)


def test_a_mean_is_saved(sparse, tmp_path):
    fit = bel.fit_mean(sparse, random_seed=1)
    fit.save(tmp_path / "mean.nc")
    assert bel.load(tmp_path / "mean.nc").summary().equals(fit.summary())


def test_own_functions_are_passed_again(sparse, tmp_path):
    def double(x):
        return 2 * x

    fit = bel.fit("y ~ double(a)", sparse, random_seed=1)
    fit.save(tmp_path / "fit.nc")
    loaded = bel.load(tmp_path / "fit.nc")
    with pytest.raises(ValueError, match="context="):
        loaded.predict(sparse)
    assert loaded.predict(sparse, context={"double": double}).equals(fit.predict(sparse))


def test_arviz_opens_the_file(fit, saved):
    assert_allclose(az.from_netcdf(saved).posterior["beta"].mean(["chain", "draw"]), fit.coef)


def test_a_failed_save_loses_nothing(fit, saved, monkeypatch):
    def fail(_):
        raise OSError("No space left on device")

    before = saved.read_bytes()
    monkeypatch.setattr(os, "fsync", fail)
    with pytest.raises(OSError, match="No space"):
        fit.save(saved)
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.parametrize("room", [0, 5_000, 20_000, -10])
def test_a_full_disk_is_an_error_that_names_the_path(fit, saved, room):
    before = saved.read_bytes()
    with pytest.raises(OSError) as caught, full_disk(room % len(before)):
        fit.save(saved)
    assert (caught.value.errno, caught.value.filename) == (errno.EFBIG, str(saved))
    assert saved.read_bytes() == before
    assert list(saved.parent.iterdir()) == [saved]


@pytest.mark.skipif(os.name != "posix", reason="needs file modes")
@pytest.mark.parametrize("mode", [0o600, 0o666])
def test_a_file_keeps_its_permissions_and_its_link(fit, saved, mode):
    saved.chmod(mode)
    (link := saved.with_name("link.nc")).symlink_to(saved)
    fit.save(link)
    assert link.is_symlink() and saved.stat().st_mode & 0o777 == mode


def test_a_read_only_file_is_not_replaced(fit, saved):
    saved.write_text("mine")
    saved.chmod(0o444)
    with pytest.raises(PermissionError, match="read-only"):
        fit.save(saved)
    assert saved.read_text() == "mine"


def test_damaged_files_are_refused(fit, saved):
    whole = saved.read_bytes()
    draw = fit.idata.posterior["intercept"].to_numpy()[0, :1].tobytes()
    for content in [b"", b"a,b\n1,2\n", whole[: len(whole) // 2], whole.replace(draw, bytes(8))]:
        saved.write_bytes(content)
        with pytest.raises(ValueError, match="truncated, damaged or not a saved fit"):
            bel.load(saved)


def test_newer_and_foreign_files_are_refused(fit, saved):
    with h5py.File(saved, "r+") as file:
        file.attrs["format_version"] = FORMAT_VERSION + 1
    with pytest.raises(ValueError, match="Upgrade"):
        bel.load(saved)
    fit.idata.to_netcdf(saved, engine="h5netcdf")
    with pytest.raises(ValueError, match=r"not a fit that fit\.save"):
        bel.load(saved)


def test_bad_paths_are_named(fit, tmp_path):
    with pytest.raises(FileNotFoundError):
        bel.load(tmp_path / "absent.nc")
    with pytest.raises(FileNotFoundError, match="Create it"):
        fit.save(tmp_path / "absent" / "fit.nc")
    with pytest.raises(OSError, match="folder"):
        fit.save(tmp_path)


if __name__ == "__main__":  # Writes the newest format's file. Once released, leave that be.
    formula = "lpsa ~ lcavol + scale(lweight) + poly(age, 2) + grade"
    example = bel.fit(formula, example_data(), prior="scad", draws=300, chains=2, random_seed=1)
    kept = kept_file(FORMAT_VERSION)
    example.save(kept)
    kept.with_suffix(".json").write_text(json.dumps(kept_values(example), indent=1) + "\n")
