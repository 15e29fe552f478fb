"""New rows are coded as the training rows were, also after a trip through a file."""

import json
import pickle
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bel._files import keys
from pymc_bel._files.schema import DESIGN, ENCODER
from pymc_bel._tables import from_arrays, from_formula, from_sample


def reload(design, folder):
    variables = {}
    text = keys.dumps(DESIGN.write(design), variables)
    xr.Dataset(variables).to_netcdf(folder / "design.nc", engine="h5netcdf")
    return DESIGN.read(keys.loads(text, xr.load_dataset(folder / "design.nc", engine="h5netcdf")))


@pytest.mark.parametrize(
    "right",
    [
        "a * g + h",
        "center(a) + scale(log(b + k)) + standardize(a * b)",
        "poly(center(a), 3) + poly(b, 2, raw=True)",
        "bs(a, df=5):C(h, Sum) + cr(b, df=3, constraints='center')",
        "bs(a, knots=knots) + cc(b, df=3, constraints='center')",
        "C(g, contr.poly) + np.where(a > 0, xp.sqrt(b), np.pi)",
        "np.clip(a, 1, np.inf) + I((h == 'p') & ~(a < -1))",
    ],
)
def test_new_rows_and_saving(data, right, tmp_path):
    context = {"k": np.float64(0.1), "knots": np.array([-0.5, 0.5]), "xp": np}
    design = from_formula(f"y ~ {right}", data, context=context)
    new = data.iloc[[40, 7], :0:-1].assign(extra="ignored")
    X, offset, index = design.encoder.transform(new)
    assert_allclose(X, design.X[[40, 7]], atol=1e-14)
    assert (offset, list(index)) == (None, [140, 107])
    for other in (reload(reload(design, tmp_path), tmp_path), pickle.loads(pickle.dumps(design))):
        assert_array_equal(other.encoder.transform(new)[0], X)


def test_the_first_format_still_reads():
    saved = json.loads((Path(__file__).parent / "encoder_format_1.json").read_text())
    X = ENCODER.read(saved["encoder"]).transform(saved["new"])[0]
    assert_allclose(X, saved["expected"], atol=1e-13)


@pytest.mark.parametrize(
    "index",
    [
        pd.RangeIndex(5, 125, 2, name="a/b"),
        pd.Index(np.arange(60)[::-1] * 2**55),
        pd.Index([f"\u884c/{i}\0" for i in range(60)]),
        pd.date_range("2020-03-01", periods=60),
        pd.date_range("2020-03-01", periods=60, tz="Europe/Paris"),
        pd.MultiIndex.from_product([list("abc"), pd.date_range("2020", periods=20)]),
    ],
)
def test_everything_survives_a_file(data, index, tmp_path):
    data = data.set_axis(index).rename(columns={"a": "km/h \u00e9"})
    design = from_arrays(
        data[["km/h \u00e9", "g"]],
        data.y,
        offset=data.b,
        weights=np.arange(60) % 2 + 1,
        groups=[f"c/{i // 2}" for i in range(60)],
        instruments=data[["b", "g", "h"]],
    )
    loaded = reload(design, tmp_path)
    for name, value in vars(design).items():
        if isinstance(value, pd.Index):
            assert getattr(loaded, name).equals(value)
            assert getattr(loaded, name).names == value.names
        elif isinstance(value, np.ndarray):
            assert_array_equal(getattr(loaded, name), value, strict=True)
            assert getattr(loaded, name).flags.f_contiguous
        elif name not in ("encoder", "sources"):
            assert getattr(loaded, name) == value
    pd.testing.assert_frame_equal(
        loaded.source_table(), design.source_table(), check_index_type=False, check_freq=False
    )


def test_a_sample_survives_a_file(data, tmp_path):
    loaded = reload(from_sample(data.a.set_axis(pd.period_range("2020", periods=60))), tmp_path)
    assert (loaded.y, loaded.rows[0]) == (None, "2020-01-01")


def test_own_functions_are_not_saved(data, tmp_path):
    context = {"exp": lambda x: x**3}  # not to be mistaken for NumPy's
    design = from_formula("y ~ exp(np.exp(a))", data, context=context)
    loaded = reload(design, tmp_path)
    assert_allclose(loaded.X[:, 0], np.exp(data.a) ** 3)
    with pytest.raises(ValueError, match=r"uses 'exp'.*context="):
        loaded.encoder.transform(data)
    assert_array_equal(loaded.encoder.transform(data, context=context)[0], design.X)


@pytest.mark.parametrize(
    "source",
    [
        "open({path!r}, 'w')",
        "__import__('pathlib').Path({path!r}).touch()",
        "Q('a').to_csv({path!r})",
        "np.savetxt({path!r}, Q('a'))",
        "I([open({path!r}, 'w') for _ in [1]])",
        "I(lambda: 1)()",
        "log.__class__",
        "'text' * 10",
    ],
)
def test_an_edited_file_runs_nothing(data, source, tmp_path):
    saved = ENCODER.write(from_formula("y ~ log(b)", data).encoder)
    saved["factors"][0]["expression"] = source.format(path=str(tmp_path / "mark"))
    with pytest.raises(ValueError, match=r"does not run|Could not evaluate"):
        ENCODER.read(saved).transform(data)
    assert not list(tmp_path.iterdir())


def test_lost_state_is_not_learnt_again(data):
    saved = ENCODER.write(from_formula("y ~ scale(b)", data).encoder)
    saved["factors"][0]["states"] = [{"pairs": []}]
    with pytest.raises(ValueError, match="saved state"):
        ENCODER.read(saved).transform(data)


def test_bad_new_rows(data):
    encoder = from_formula("y ~ a + g + log(b)", data).encoder
    for new, message in [
        (data[["g"]], "no column 'a', 'b'"),
        (data.assign(g="x"), r"'g' has the level 'x'.*not seen in fitting.*'u', 'v', 'w'"),
        (data.assign(a=np.nan), "'a' of the new data has missing values"),
        (data.assign(a=np.inf), "'a' is infinite"),
        (data.assign(b="1,5"), "'b' holds numbers stored as text"),
        (data.assign(a="word"), "'a' must hold numbers"),
        (np.ones((2, 3)), "no column names"),
    ]:
        with pytest.raises(ValueError, match=message):
            encoder.transform(new)


def test_one_row_and_none(data):
    design = from_formula("y ~ a + g", data)
    for new in (data.iloc[1], data.iloc[1].to_dict()):
        assert_array_equal(design.encoder.transform(new)[0], design.X[[1]])
    assert design.encoder.transform(data[:0])[0].shape == (0, 3)


def test_unnamed_columns_go_by_position(data):
    X = data[["a", "b"]]
    for fitted in (X, X.to_numpy()):
        encoder = from_arrays(fitted, data.y).encoder
        assert_array_equal(encoder.transform(X)[0], X)
        assert_array_equal(encoder.transform(X.to_numpy())[0], X)
        with pytest.raises(ValueError, match="3 column"):
            encoder.transform(np.ones((2, 3)))


def test_offsets(data):
    named = from_formula("y ~ a", data, offset="b").encoder
    assert_array_equal(named.transform(data[:3])[1], data.b[:3])
    given = from_formula("y ~ a", data, offset=data.b).encoder
    assert_array_equal(given.transform(data[:2], offset=[1, 2])[1], [1, 2])
    with pytest.raises(ValueError, match="Pass offset="):
        given.transform(data)
    with pytest.raises(ValueError, match="no offset"):
        from_formula("y ~ a", data).encoder.transform(data, offset=data.b)
