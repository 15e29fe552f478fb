"""Every container gives the same numbers, and rows are never mispaired."""

from decimal import Decimal

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import scipy.sparse
import xarray as xr
from numpy.testing import assert_array_equal

from pymc_bel._tables import from_arrays, from_formula, from_sample
from pymc_bel._utils.errors import BELWarning

TABLES = {
    "pandas": lambda d: d,
    "object": lambda d: d.astype(object),
    "nullable": lambda d: d.convert_dtypes(),
    "arrow types": lambda d: d.convert_dtypes(dtype_backend="pyarrow"),
    "categorical": lambda d: d.astype({"g": pd.CategoricalDtype(["t", "u", "v", "w", "z"])}),
    "arrow dictionary": lambda d: pa.table(d.astype({"g": "category"})).to_pandas(
        types_mapper=pd.ArrowDtype
    ),
    "polars": pl.from_pandas,
    "polars enum": lambda d: pl.from_pandas(d).cast({"g": pl.Enum(["t", "u", "v", "w"])}),
    "polars categorical": lambda d: pl.from_pandas(d).cast({"g": pl.Categorical}),
    "pyarrow": pa.table,
    "dict": lambda d: d.to_dict("list"),
    "dict of series": lambda d: {**dict(d.items()), "a": d.a[::-1]},
    "records": lambda d: d.to_dict("records"),
    "structured": lambda d: d.to_records(index=False),
}


@pytest.fixture
def mixed(data):
    frame = data.assign(k=np.arange(60) % 7, flag=data.b > 1.5)[["y", "a", "k", "flag", "g"]]
    expected = np.column_stack([frame.a, frame.k, frame.flag, frame.g == "v", frame.g == "w"])
    return frame.reset_index(drop=True), expected


@pytest.mark.parametrize("kind", TABLES)
def test_tables(mixed, kind):
    frame, expected = mixed
    table = TABLES[kind](frame)
    for design in (from_formula("y ~ .", table), from_arrays(table, "y")):
        assert design.names == ("a", "k", "flag", "g[T.v]", "g[T.w]")
        assert design.terms == ("a", "k", "flag", "g", "g")
        assert design.X.dtype == np.float64
        assert design.X.flags.f_contiguous
        assert_array_equal(design.X, expected)
        assert_array_equal(design.y, frame.y)
        assert_array_equal(design.encoder.transform(frame)[0], expected)
        assert_array_equal(design.encoder.transform(table)[0], expected)


@pytest.mark.parametrize("kind", TABLES)
def test_missing_values_in_every_type(mixed, kind):
    frame, expected = mixed
    frame = frame.convert_dtypes()
    for row, name in enumerate(frame):
        frame.loc[row, name] = None
    table = TABLES[kind](frame)
    with pytest.raises(ValueError, match=r"'y' has missing.*row 0.*'flag', 'g'.*missing='drop'"):
        from_formula("y ~ .", table)
    with pytest.warns(BELWarning, match="Dropped 5 rows"):
        design = from_formula("y ~ .", table, missing="drop")
    assert_array_equal(design.X, expected[5:])
    assert list(design.rows) == list(range(5, 60))


@pytest.mark.filterwarnings("ignore::PendingDeprecationWarning")
@pytest.mark.parametrize(
    "wrap",
    [np.asarray, np.asfortranarray, np.matrix, np.ma.array, np.ndarray.tolist],
)
def test_arrays_are_copied(data, wrap):
    X = data[["a", "b"]].to_numpy()
    given = wrap(X)
    design = from_arrays(given, wrap(data[["y"]].to_numpy()))
    assert (design.names, design.response) == (("x0", "x1"), "y")
    assert_array_equal(design.X, X)
    assert_array_equal(design.y, data.y)
    assert not np.shares_memory(design.X, given)
    assert not np.shares_memory(design.y, data.y.to_numpy())


def test_other_vectors(data):
    decimals = [Decimal(str(value)) for value in data.y]
    for y in (data[["y"]], data.y.array, pl.Series(data.y), xr.DataArray(data.y), decimals):
        assert_array_equal(from_arrays(data.a, y).y, data.y)
    assert_array_equal(from_arrays(data.a, range(60)).y, np.arange(60))


def test_a_list_with_text_keeps_its_numbers(data):
    design = from_arrays(data[["a", "g"]].to_numpy().tolist(), data.y)
    assert design.names == ("x0", "x1[T.v]", "x1[T.w]")
    assert_array_equal(design.X[:, 0], data.a)


def test_masked_entries_are_missing(data):
    X = np.ma.array(np.arange(120).reshape(60, 2) ** 2 % 31)
    X[3, 1] = np.ma.masked
    with pytest.raises(ValueError, match=r"'x1' has missing.*row 3"):
        from_arrays(X, data.y.to_numpy())


def test_sample(data):
    design = from_sample(data.a.tolist())
    assert (design.X.shape, design.y, design.n_constraints) == ((60, 1), None, 1)
    assert from_sample(data[["a", "b", "g"]], groups="g").names == ("a", "b")
    with pytest.raises(ValueError, match="'g' holds categories"):
        from_sample(data)


def test_series_are_paired_by_label(data):
    data = data.assign(w=np.arange(60) % 3 + 1, c=np.arange(60) // 2)
    other = data.sample(frac=1, random_state=1)
    design = from_arrays(
        data[["a"]],
        other.y,
        offset=other.b,
        weights=other.w,
        groups=other.c,
        instruments=other[["a", "b"]],
    )
    assert_array_equal(design.y, data.y)
    assert_array_equal(design.offset, data.b)
    assert_array_equal(design.weights, data.w)
    assert_array_equal(design.group_labels[design.groups], data.c)
    assert_array_equal(design.instruments, data[["a", "b"]])
    assert_array_equal(design.encoder.transform(data, offset=other.b)[1], data.b)


def test_labels_that_cannot_be_matched(data):
    with pytest.raises(ValueError, match=r"index of y differs.*to_numpy"):
        from_arrays(data[["a"]], data.y.reset_index(drop=True))
    twice = data.set_axis(np.arange(60) // 2)
    assert_array_equal(from_arrays(twice[["a"]], twice.y).y, data.y)
    with pytest.raises(ValueError, match="index of y differs"):
        from_arrays(twice[["a"]], twice.y[::-1])
    with pytest.raises(ValueError, match="index of offset differs"):
        from_arrays(data.a.to_numpy(), data.y, offset=data.b[::-1])


@pytest.mark.parametrize(
    ("X", "message"),
    [
        ("data.csv", "Read a file first"),
        (np.zeros((60, 2, 2)), "two dimensions"),
        ([[1, 2], [3]], "differ in length"),
        (np.zeros((59, 2)), "60 rows but the table has 59"),
        (np.zeros((60, 0)), "no predictors"),
        (scipy.sparse.eye(60), "toarray"),
        (pl.LazyFrame({"a": [1]}), "Collect"),
        ({"a": [1, 2], "b": [1]}, "'b' has 1 rows"),
    ],
)
def test_what_is_not_a_table(data, X, message):
    with pytest.raises((TypeError, ValueError), match=message):
        from_arrays(X, data.y.to_numpy())


def test_y_is_one_column(data):
    with pytest.raises(ValueError, match="y must be one column"):
        from_arrays(data.a, data[["y", "b"]])


def test_named_roles_are_not_predictors(data):
    data = data.assign(w=np.arange(60) % 3, c=np.arange(60) // 2, z=data.a + data.y)
    data.loc[100, "a"] = np.nan  # its weight is zero, so it does not count
    data = data.drop(columns=["g", "h"])
    roles = {"offset": "b", "weights": "w", "groups": "c", "instruments": ["z"]}
    for design in (from_formula("y ~ .", data, **roles), from_arrays(data, "y", **roles)):
        assert (design.names, design.instrument_names) == (("a",), ("z",))
        assert list(design.rows) == list(data.index[data.w > 0])
        assert (design.dropped, design.n_units, design.n_constraints) == (0, 30, 2)
    assert from_arrays(data[["a", "w"]], data.y, weights="w").n_units == 60


@pytest.mark.parametrize("weight", [0.5, -1, np.inf])
def test_weights_are_counts(data, weight):
    with pytest.raises(ValueError, match=r"(whole numbers|infinite).*row 101"):
        from_arrays(data.a, data.y, weights=[1, weight] + [1] * 58)


def test_take(data):
    design = from_arrays(data[["a", "b"]], data.y, groups=np.arange(60) // 3 * 10)
    part = design.take(np.array([59, 4, 3]))
    assert part.X.flags.f_contiguous
    assert_array_equal(part.X, design.X[[59, 4, 3]])
    assert (list(part.rows), list(part.groups)) == ([159, 104, 103], [1, 0, 0])
    assert list(part.group_labels) == [10, 190]
