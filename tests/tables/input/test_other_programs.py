"""Tables as pandas reads them from the files of SAS, Stata and SPSS, and rows labelled by dates."""

import io

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

from pymc_bel._tables import from_arrays, from_formula
from pymc_bel._utils.errors import BELWarning


@pytest.fixture
def data():
    rng = np.random.default_rng(0)
    columns = {name: rng.integers(0, 2, 200) * 1.0 for name in ("ill", "exposed")}
    columns |= {"age": 89 - np.arange(200) * 7 % 40, "mood": rng.integers(1, 6, 200)}
    return pd.DataFrame(columns | {"w": rng.integers(0, 4, 200) * 1.0, "y": rng.normal(size=200)})


@pytest.mark.parametrize("container", [pd.DataFrame, lambda d: d.astype("Float64")])
def test_the_zeros_of_a_sas_file_are_zeros(data, container):
    from_sas = container(data.replace(0.0, 5.397605346934028e-79))
    ours, theirs = (
        from_formula("ill ~ C(exposed) + I(exposed > 0):age", d, family="logistic", weights="w")
        for d in (data, from_sas)
    )
    assert ours.names == theirs.names
    assert_array_equal(ours.X, theirs.X)
    assert_array_equal(ours.y, theirs.y)


def through_stata(data, **labels):
    file = io.BytesIO()
    data.to_stata(file, write_index=False, value_labels=labels)
    return pd.read_stata(io.BytesIO(file.getvalue()))


@pytest.mark.parametrize(
    ("name", "labels"),
    [("age", {89: "89 or older"}), ("age", {50: "Youngest"}), ("mood", {5: "DK"})],
)
def test_numbers_with_a_few_labels_do_not_become_dummies_in_silence(data, name, labels):
    read = through_stata(data, **{name: labels})
    with pytest.warns(BELWarning, match=f"'{name}' mixes numbers.*convert_categoricals=False"):
        from_arrays(read[[name]], read["y"])
    with pytest.raises(ValueError, match="convert_categoricals=False"):
        from_formula("y ~ exposed", read, offset=name)
    assert len(from_formula(f"y ~ C({name})", read).names) == data[name].nunique() - 1


def test_a_label_on_a_missing_code_does_not_make_a_measurement_a_factor(data):
    read = data.assign(age=(1.0 * data["age"]).astype("category"))
    assert len(from_formula("y ~ age", read).names) == 39  # The user's own choice.
    read.attrs["variable_value_labels"] = {"age": {999.0: "Refused"}}  # As `read_spss` leaves it.
    assert_array_equal(from_formula("y ~ age", read).X[:, 0], data["age"])
    assert len(from_formula("y ~ C(age)", read).names) == 39


@pytest.mark.parametrize("term", ["I(d <= 0.2)", "I(d == 70.1)", "d.isin([0.007, -1234.567])"])
def test_decimals_in_single_precision_compare_as_they_were_typed(data, term):
    typed = data.assign(d=np.resize([0, 0.007, 0.2, 0.7, 70.1, -1234.567, 3e9], 200))
    stored = through_stata(typed.astype({"d": "float32"}))
    assert_array_equal(*(from_formula(f"y ~ {term}", d).X for d in (typed, stored)))


def test_single_precision_hides_no_repeated_column(data):
    stored = data.assign(d=np.float32(2000 + data["age"] / 10))
    with pytest.warns(BELWarning, match="Left out"):
        assert from_formula("y ~ d + I(d - 2000)", stored).names == ("d",)


def test_a_scale_with_labelled_ends_is_a_factor(data):
    design = from_formula("y ~ mood", through_stata(data, mood={1: "Poor", 5: "Good"}))
    assert design.names == ("mood[T.2]", "mood[T.3]", "mood[T.4]", "mood[T.Good]")


DAYS = pd.date_range("2020-01-01", periods=200)


@pytest.mark.parametrize(
    "index",
    [DAYS, DAYS.tz_localize("UTC"), DAYS.to_period(), DAYS - DAYS[0], DAYS.astype(str), DAYS.date],
)
def test_a_series_follows_the_dates_of_its_index(data, index):
    order = np.random.default_rng(1).permutation(200)
    shuffled = data.set_axis(index).iloc[order]
    assert_array_equal(from_formula("y ~ age", shuffled, block_length="auto").periods, order)
    design = from_arrays(shuffled[["age"]].to_numpy(), shuffled["y"], block_length=5)
    assert_array_equal(design.periods, order)
    assert_array_equal(from_formula("y ~ age", shuffled, time=np.arange(200)).periods, range(200))


def test_a_panel_shares_its_dates_and_other_labels_tell_no_time(data):
    panel = data.set_axis(pd.MultiIndex.from_product([list("ab"), DAYS[:100]]))
    assert_array_equal(from_formula("y ~ age", panel, block_length=5).periods, [*range(100)] * 2)
    by_age = data.sort_values("age")
    assert_array_equal(from_formula("y ~ mood", by_age, block_length=5).periods, range(200))
