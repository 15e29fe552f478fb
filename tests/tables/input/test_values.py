"""Columns that would be misread are refused by name."""

import io

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from pymc_bel._tables import from_arrays, from_formula
from pymc_bel._utils.errors import BELWarning
from pymc_bel.datasets import load_ozone


@pytest.mark.parametrize(
    "form",
    [
        "{},5",
        "1 23{}",
        "1\u00a023{}",
        "{}%",
        "{}",
        " {}.5 ",
        "${},000.50",
        "{},50 \u20ac",
        "EUR {},50",
        "\u2212{}",
        "({})",
        "1'00{}",
        "{}e-3",
        "<0.{}",
        "\uff11{}",
    ],
)
def test_numbers_as_text(data, form):
    good = from_arrays(data[["a"]], data.y)
    data["a"] = [form.format(i % 3) for i in range(60)]
    message = r"'a' holds numbers stored as text.*to_numeric"
    for formula in ("y ~ .", "a ~ y", "y ~ log(a)", "y ~ I(a * 2)", "y ~ scale(a)", "y ~ I(a > 1)"):
        with pytest.raises(ValueError, match=message):
            from_formula(formula, data)
    with pytest.raises(ValueError, match=message):
        from_arrays(data, "y")
    with pytest.raises(ValueError, match=message):
        good.encoder.transform(data)
    assert from_formula("y ~ C(a)", data).X.shape == (60, 2)
    assert from_formula("y ~ a", data.astype({"a": "category"})).X.shape == (60, 2)


def test_numbers_with_units(data):
    with pytest.raises(ValueError, match="numbers stored as text"):
        from_arrays([f"{i % 15}.5 kg" for i in range(60)], data.y)
    assert from_arrays([f"{i % 3} mg" for i in range(60)], data.y).X.shape == (60, 2)


@pytest.mark.parametrize("count", [1, 50])
def test_a_word_among_numbers_is_shown(data, count):
    for values in (data.a.astype(object), data.a.astype(str)):
        values.iloc[-count:] = "n/a"
        with pytest.raises(ValueError, match="as text, such as 'n/a'"):
            from_arrays(values, data.y)


@pytest.mark.parametrize(
    "levels",
    [["18-25", "26-40", "41+"], ["1st", "2nd", "3rd"], ["EU", "NA", "None"], ["AA", "Aa", "aa"]],
)
def test_real_categories_pass(data, levels):
    design = from_arrays({"g": np.resize(levels, 60)}, data.y)
    assert design.names == (f"g[T.{levels[1]}]", f"g[T.{levels[2]}]")


@pytest.mark.parametrize(
    ("values", "message"),
    [
        (pd.date_range("2020", periods=60), "dates or times"),
        (pd.date_range("2020", periods=60, tz="UTC"), "dates or times"),
        (pd.date_range("2020", periods=60).date, "dates or times"),
        (pd.period_range("2020", periods=60, freq="M"), "dates or times"),
        (np.arange(60).astype("m8[ns]"), "dates or times"),
        (np.resize(["2020-01-01", "2020-01-02"], 60), "dates as text"),
        (np.arange(60) + 1j, "complex"),
        ([[i] for i in range(60)], "list"),
        ([f"patient {i}" for i in range(60)], "identifier"),
        (np.resize(["u", "u ", "v"], 60), "look the same"),
        (np.resize(["\u00e9", "e\u0301", "v"], 60), "look the same"),
        (np.resize(["u", "v", " "], 60), "missing values"),
        ([1.0, -np.inf, *range(58)], "infinite in row 101"),
        (np.nan, "in every row"),
    ],
)
def test_refused_columns(data, values, message):
    data["odd"] = values
    with pytest.raises(ValueError, match=f"'odd'.*{message}"):
        from_formula("y ~ .", data)
    assert from_formula("y ~ . - odd", data).X.shape == (60, 5)


def test_polars_dates(data):
    table = pl.DataFrame({"day": pd.date_range("2020", periods=60).to_numpy()})
    with pytest.raises(ValueError, match="'day' holds dates"):
        from_arrays(table, data.y)


def test_ozone():
    data = load_ozone()
    with pytest.warns(BELWarning, match="Dropped 163 rows.*203 remain"):
        design = from_formula("ozone ~ .", data, missing="drop")
    assert design.dropped == 163
    assert_array_equal(design.X, data.dropna().drop(columns="ozone"))
    with pytest.warns(BELWarning, match="Dropped 5 rows"):
        assert len(from_formula("ozone ~ visibility", data, missing="drop").X) == 361


def test_nan_from_a_transform(data):
    with pytest.raises(ValueError, match=r"'log\(a\)' is not a number in rows"):
        from_formula("y ~ log(a)", data)
    with pytest.warns(BELWarning, match=f"Dropped {(data.a < 0).sum()} rows"):
        design = from_formula("y ~ center(log(a)) + center(b)", data, missing="drop")
    kept = data[data.a > 0]
    expected = np.column_stack([np.log(kept.a), kept.b])
    np.testing.assert_allclose(design.X, expected - expected.mean(axis=0), atol=1e-14)
    with pytest.raises(ValueError, match="not a number in rows"):
        design.encoder.transform(data)
    with pytest.raises(ValueError, match="whenever some are dropped"):
        from_formula("y ~ a.shift(1)", data, missing="drop")
    data.loc[103, "b"] = 0
    with pytest.raises(ValueError, match="infinite in row 103"):
        from_formula("y ~ scale(log(b))", data, missing="drop")


def test_a_level_that_was_dropped_gets_no_dummy(data):
    data.loc[data.g == "u", "a"] = np.nan
    with pytest.warns(BELWarning):
        assert from_formula("y ~ a + g", data, missing="drop").names == ("a", "g[T.w]")


def test_a_file_read_with_the_wrong_separator(data):
    table = pd.read_csv(io.StringIO(data.to_csv(sep=";", index=False)))
    with pytest.raises(ValueError, match=r"no column 'y'.*sep="):
        from_formula("y ~ .", table)


def test_saved_row_numbers_are_not_a_predictor(data):
    table = pd.read_csv(io.StringIO(data.to_csv()))
    with pytest.raises(ValueError, match=r"'Unnamed: 0'.*index_col=0"):
        from_formula("y ~ .", table)
    assert from_formula("y ~ a", table).names == ("a",)


@pytest.mark.parametrize(
    "levels",
    [
        ["Arm 1", "Arm 2"],
        ["DAY 7", "DAY 14"],
        [f"Lab {i}" for i in range(15)],
        ["<25", "25-29", "30-35", ">35"],
        ["<25", "\u226525"],
        ["<10", "<20", "<30"],
        ["<0.05", ">=0.05"],
        ["0", "1", "2", "3+"],
        ["0", "1-2", ">2"],
        ["0.5-2.5", "2.5-10", "7.5-20"],
        ["(0, 10)", "(10, 20)"],
        ["0", "0", "0", "low", "high"],
        ["4", "6", "8", "rotary"],
        [f"{i}th" for i in range(4, 16)],
        [f"{i}-{i + 1}" for i in range(12)],
    ],
)
def test_labels_with_digits_are_categories(data, levels):
    column = np.resize(levels, 60)
    expected = pd.get_dummies(column, drop_first=True)
    assert_array_equal(from_arrays({"g": column}, data.y).X, expected)


@pytest.mark.parametrize(
    "values",
    [
        ["<0.1", "0.35", "0.72"],
        ["<5", "7", "12"],
        ["1", "2", "3", "n/a"],
        ["0", "1", "refused"],
        ["1,5", "2,5", "3-4"],
        ["1", "2", "Not stated"],
        ["1", "2", "#DIV/0!"],
        ["1.5", "2.5", "broken"],
        [*map(str, range(12)), "broken"],
        ["usd 5", "usd 7"],
        [*map(str, range(18, 40)), "40+"],
    ],
)
def test_measurements_with_a_label_among_them_are_not(data, values):
    with pytest.raises(ValueError, match="numbers stored as text"):
        from_arrays({"g": np.resize(values, 60)}, data.y)


def test_the_columns_that_cost_most_rows_are_named(data):
    data = data.assign(c=data.a**2, d=data.b**2)
    data.loc[:139, ["c", "d"]] = np.nan  # gaps that come together: leaving out one gains nothing
    data.loc[159, "a"] = data.loc[100, "y"] = np.nan
    advice = "Leaving out 'c', 'd' would keep 58 of the 60 rows"
    with pytest.warns(BELWarning, match=f"19 remain. {advice}"):
        from_formula("y ~ .", data, missing="drop")
    with pytest.raises(ValueError, match=advice):
        from_formula("y ~ .", data)
    with pytest.warns(BELWarning, match=r"20 remain\.$"):
        from_formula("c ~ b + g", data, missing="drop")
    data.loc[130:, "b"] = np.nan
    with pytest.raises(ValueError, match=r"No rows are left.*'c', 'd', 'b' would keep 58"):
        from_formula("y ~ .", data, missing="drop")


def test_labels_stay_labels_when_their_only_word_is_dropped(data):
    data["k"] = ["rotary", *np.resize(["4", "6"], 59)]
    data.loc[100, "a"] = np.nan
    with pytest.warns(BELWarning, match="Dropped 1 row"):
        assert from_formula("y ~ a + k", data, missing="drop").names == ("a", "k[T.6]")
    with pytest.raises(ValueError, match="numbers stored as text"):
        from_formula("y ~ a + k", data.replace("rotary", "n/a"), missing="drop")
