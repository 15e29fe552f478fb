"""A formula on partitions means what it means in memory, or is refused by name."""

import warnings
from itertools import count, pairwise
from operator import add

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from pymc_bel import BELWarning
from pymc_bel._tables import Leniency, from_arrays, from_formula
from pymc_bel._tables.partitioned import clusters
from pymc_bel._tables.partitioned.build import partition
from pymc_bel._tables.partitioned.frames import frames
from pymc_bel._tables.partitioned.pairing import Collections
from pymc_bel._tables.partitioned.passes import running

dask = pytest.importorskip("dask")
dd, da = pytest.importorskip("dask.dataframe"), pytest.importorskip("dask.array")

CUTS = (0, 0, 1, 40, 40, 100, 101, 130, 150, 200, 230, 300)  # Some partitions are empty.
SEEDS = count()
CONTEXT = {
    "half": lambda x: x / 2,
    "demean": lambda x: x - x.mean(),
    "pd": pd,
    "np": np,
}


@pytest.fixture(autouse=True)
def one_thread():
    with dask.config.set(scheduler="synchronous"):
        yield


def table(n=300):
    rng = np.random.default_rng(0)
    data = pd.DataFrame(rng.normal(size=(n, 3)), columns=["y", "x", "z"])
    data["pos"], data["w"] = rng.lognormal(size=n), rng.integers(0, 4, n)
    data["year"] = np.searchsorted(CUTS, np.arange(n), "right")  # Constant in each partition.
    data["site"] = np.where(np.arange(n) > 280, "alone", rng.choice(["north", "east"], n))
    data["size"] = pd.Categorical(rng.choice(["low", "high"], n), ["unused", "low", "high"])
    data["gaps"] = data["z"].where((np.arange(n) % 7 > 0) & (np.arange(n) > 45)) ** 2
    data["flag"] = rng.random(n) < 0.4
    return data


def spread(data, cuts=CUTS):
    parts = [data.iloc[a:b] for a, b in pairwise(cuts)]
    return dd.from_delayed([dask.delayed(part) for part in parts], meta=data.iloc[:0])


def partitioned(formula, data, missing="raise", family="gaussian", **vectors):
    with running() as runner:
        return partition(
            runner,
            formula,
            Collections(data, vectors),
            intercept=True,
            missing=missing,
            family=family,
            context=CONTEXT,
        )


def on_dask(*arguments, **keywords):
    found = partitioned(*arguments, **keywords)
    return found.design, found.designs.reduce(add, lambda design: [design])


def assert_same(found, expected):
    design, parts = found
    labels = ("names", "terms", "response", "instrument_names", "weighting")
    for name in (*labels, "intercept", "dropped", "n_units", "total_weight"):
        assert getattr(design, name) == getattr(expected, name)
    for name in ("X", "y", "offset", "weights", "instruments"):
        if (wanted := getattr(expected, name)) is not None:
            assert getattr(design, name).size == 0
            assert_allclose(np.concatenate([getattr(p, name) for p in parts]), wanted, atol=1e-11)


def messages(work):
    with warnings.catch_warnings(record=True, action="always", category=BELWarning) as caught:
        return work(), [str(item.message) for item in caught]


@pytest.mark.parametrize("weights", [{}, {"weights": "w"}], ids=["rows", "weights"])
@pytest.mark.parametrize(
    "formula",
    [
        "y ~ . - gaps",
        "y ~ site * x + size:z + C(year) - 1",
        "flag ~ C(site, Treatment('north')) + C(size, Sum) + C(w, levels=[3, 2, 1, 0])",
        "scale(y) ~ scale(x) + center(np.log(pos)) + standardize(z) + scale(year, center=False)",
        "y ~ poly(pos, 4) + poly(x, 2, raw=True) + scale(center(z) ** 2)",
        "y ~ bs(pos, df=6) + bs(x, knots=[0.0], degree=2) + bs(year, df=4)",
        "y ~ cr(x, knots=[-1.0, 0.0, 1.0]) + cc(z, knots=[0.0, 1.0]) - 1",
        "y ~ I((x - x.mean()) / year.std()) + I(z / np.std(z) - (z * scale(z)).max())",
        "y ~ I(pos > pos.median()) + I(x.clip(upper=x.quantile(0.9))) + I(z > np.quantile(z, 0.3))",
        "y ~ I(gaps.fillna(gaps.mean())) + I(gaps.isna())",
        "y ~ gaps + scale(x) + site",
        "y ~ scale(np.log(x)) + center(z) + np.sqrt(z + 1) + site",
        "y ~ half(x) + pd.cut(z, [-9, 0, 1, 9]) + np.where(x > 0, site, 'none')",
        "y ~ x + z + I(x - 2 * z + 3) + I(0 * x + 0.1) + I(site == 'alone') + site",
    ],
)
def test_a_formula_means_what_it_means_in_memory(formula, weights):
    data, keywords = table(), {"missing": "drop", **weights}
    lenient = Leniency(lone_rows=True)
    expected, said = messages(
        lambda: from_formula(formula, data, **keywords, leniency=lenient, context=CONTEXT)
    )
    found, heard = messages(lambda: on_dask(formula, spread(data), **keywords))
    assert_same(found, expected)
    assert [text.split("remain.")[0] for text in heard] == [t.split("remain.")[0] for t in said]
    new = data.loc[expected.rows[::9]]
    encoded = [messages(lambda d=d: d.encode(new, None, None)) for d in (found[0], expected)]
    assert_allclose(encoded[0][0][0], encoded[1][0][0], atol=1e-11)
    assert not encoded[0][1]


@pytest.mark.parametrize(
    "instruments",
    [
        "~ z + scale(pos) + site + gaps",
        "z + pos + I(2 * pos - z) + C(year)",  # One adds nothing; each year is in one partition.
        ["z", "pos", "flag"],
        lambda data: data[["z", "pos"]],
        lambda data: data[["z", "pos"]].values,
        table()[["z", "pos"]].to_numpy(),
    ],
    ids=["formula", "redundant", "names", "frame", "array", "plain"],
)
def test_instruments_are_those_of_a_fit_in_memory(instruments):
    def build(make, data, **keywords):
        given = instruments(data) if callable(instruments) else instruments
        keywords |= {"instruments": given, "weights": "w", "missing": "drop"}
        return messages(lambda: make("y ~ x + z", data, **keywords))

    expected, said = build(from_formula, table(), leniency=Leniency(lone_rows=True))
    found, heard = build(partitioned, spread(table()))
    assert_same((found.design, found.designs.reduce(add, lambda design: [design])), expected)
    assert heard == said

    def moments(design):
        rows = np.column_stack([np.ones(len(design.X)), design.X, design.y, design.instruments])
        return rows.T @ (design.weights[:, None] * rows)

    assert_allclose(moments(found.stand_in), moments(expected), atol=1e-9)


@pytest.mark.parametrize(
    "trials", ["tries", 3, lambda data: data["tries"]], ids=["name", "number", "series"]
)
def test_trials_are_those_of_a_fit_in_memory(trials):
    def build(make, data):
        given = trials(data) if callable(trials) else trials
        return make("w ~ scale(x) + site", data, trials=given, family="binomial")

    data = table().assign(tries=lambda d: d.w * (1 + d.flag))
    found = build(on_dask, spread(data))
    assert_same(found, build(from_formula, data))
    for part in found[1]:
        assert_array_equal(part.groups, np.arange(len(part.X)))


def test_categories_that_differ_between_partitions_are_ordered_as_dask_orders_them():
    data = spread(table(), (0, 100, 290, 300)).astype({"site": "category"})
    assert_same(on_dask("y ~ site", data), from_formula("y ~ site", data.compute()))


@pytest.mark.parametrize(
    "term",
    [
        "x.rank()",
        "demean(x)",
        "demean(year)",
        "year.rank()",
        "I(x - np.nanmean(x))",
        "I(x / x.sum())",
        "I(x > x.mode()[0])",
        "I(x - demean(x).max())",
        "x.cumsum()",
        "pd.qcut(x, 3)",
        "cr(x, df=4)",
        "bs(x, knots=[x.sum() / 1000])",
    ],
)
def test_a_term_that_needs_all_rows_at_once_is_refused_by_name(term):
    with pytest.raises(ValueError, match=r"term '.*(x|year).*' cannot be computed on Dask"):
        on_dask(f"y ~ z + {term}", spread(table(), (0, 40, 100, 300) if "x" in term else CUTS))


@pytest.mark.parametrize(
    ("formula", "changes", "keywords", "message"),
    [
        ("y ~ gaps", {}, {}, "'gaps' has missing values .* in 82 rows.* 82 of the 300"),
        ("y ~ np.log(x)", {}, {}, r"'np.log\(x\)' is not a number in \d+ rows"),
        ("y ~ x", {"x": np.nan}, {"missing": "drop"}, "'x' has missing values .* in every row"),
        ("y ~ x", {"x": np.r_[:299, np.inf]}, {}, "'x' is infinite in row 299.* partition 10"),
        ("y ~ x", {"x": [f"{k}.5" for k in range(300)]}, {}, "numbers stored as text"),
        ("y ~ x", {"x": [f"id{k}" for k in range(300)]}, {}, "300 different values in 300 rows"),
        ("y ~ x", {"x": ["a b"] * 100 + ["a  b"] * 200}, {}, "which look the same"),
        ("y ~ x + z", {"y": lambda d: d.x - d.z}, {}, "The fit is perfect"),
        ("y ~ x", {"y": 3.0}, {}, "is constant"),
        ("y ~ x", {"y": 1.0}, {"family": "logistic"}, "is constant: 1 in every row"),
        ("w ~ x", {}, {"family": "logistic"}, "must be 0 or 1"),
        ("y ~ x", {}, {"weights": "pos"}, "whole numbers"),
        ("y ~ x", {"w": 0}, {"weights": "w"}, "No rows are left"),
        ("y ~ C(x)", {}, {}, "300 coefficients but only 300 rows"),
        ("y ~ x + z", {}, {"instruments": "pos"}, "1 instruments for 2 predictors"),
        ("y ~ x", {}, {"instruments": "z - 1"}, "intercept is its own instrument"),
        ("y ~ x", {"x": [1, -1] * 150, "z": [1, 1, 0, 0] * 75}, {"instruments": "z"}, "identify"),
        ("w ~ x", {}, {"trials": 2, "family": "binomial"}, "counts successes"),
        ("year ~ x", {}, {"trials": "w", "family": "binomial"}, "counts successes"),
        ("w ~ x", {}, {"trials": 5}, 'needs family="binomial"'),
        ("w ~ x", {}, {"trials": 5, "weights": "w"}, "cannot be used with trials="),
        ("y ~ x | site", {}, {}, "absorbed effects cannot be used on a Dask"),
        ("y ~ x", {}, {"sampling_weights": "pos"}, "sampling_weights= cannot be used on a Dask"),
        ("y ~ xx", {}, {}, "no column 'xx'"),
        ("y ~ x", {}, {"groups": "site"}, r"groups='site' span several partitions.*shuffle"),
    ],
)
def test_bad_input_is_named(formula, changes, keywords, message):
    with pytest.raises(ValueError, match=message):
        on_dask(formula, spread(table().assign(**changes)), **keywords)


def test_a_table_without_rows_is_refused():
    with pytest.raises(ValueError, match="no rows"):
        on_dask("y ~ x", spread(table(), (0, 0, 0)))


def test_a_response_may_be_constant_in_each_partition():
    data = table().assign(y=lambda d: np.where(d.year > 7, "yes", "no"))
    expected = from_formula("y ~ x", data, family="logistic")
    assert_same(on_dask("y ~ x", spread(data), family="logistic"), expected)


@pytest.mark.parametrize("kind", [int, float, str, "category"])
def test_clusters_are_counted_and_must_be_whole(kind, monkeypatch):
    monkeypatch.setattr(clusters, "AT_ONCE", 25)
    data = table().assign(firm=pd.Series(np.arange(300) // 5).astype(kind))
    assert on_dask("y ~ x", spread(data, (0, 50, 50, 300)), groups="firm")[0].n_units == 60
    torn = spread(data, (0, 52, 100, 300))
    with pytest.raises(ValueError, match="60 clusters come in 61 pieces"):
        on_dask("y ~ x", torn, groups="firm")
    assert on_dask("y ~ x", torn.shuffle("firm"), groups="firm")[0].n_units == 60


def test_the_index_may_give_the_clusters():
    data = dd.from_pandas(table().set_axis(np.arange(300) // 5), 3)
    assert on_dask("y ~ x", data, groups=data.index)[0].n_units == 60


def test_a_cluster_is_the_same_as_a_whole_number_and_as_a_float():
    data = table().assign(firm=np.arange(300) // 5)
    parts = [data[:52], data[52:].astype({"firm": float})]
    torn = dd.from_delayed([dask.delayed(p) for p in parts], meta=data[:0], verify_meta=False)
    with pytest.raises(ValueError, match="61 pieces"):
        on_dask("y ~ x", torn, groups="firm")


def test_vectors_are_paired_with_the_rows_however_they_are_cut():
    data = table()
    X, y, frame = data[["x", "z"]].to_numpy(), data["y"].to_numpy(), spread(data)
    array, unknown = da.from_array(X, (70, 1)), frame[["x", "z"]].to_dask_array()
    expected = from_arrays(X, y, offset=y**2)
    for predictors, response in [
        (array, da.from_array(y, 45)),
        (array, y),
        (unknown, frame["y"].to_dask_array()),
        (unknown, frame["y"]),
        (unknown, da.from_array(y[:, None], 45)),
    ]:
        assert_same(on_dask(None, predictors, y=response, offset=y**2), expected)
    named = from_arrays(data[["x", "z", "y"]], "y")
    assert_same(on_dask(None, frame[["x", "z", "y"]], y="y"), named)
    assert_same(on_dask(None, frame[["x", "z"]], y=frame["y"]), named)
    assert_array_equal(on_dask("x0 ~ x1", array)[1][0].y, X[:70, 0])
    for response, message in [
        (y[1:], "y has 299 rows but the table has 300"),
        (frame["y"].repartition(npartitions=2), "y has 2 partitions"),
        (spread(data[::-1])["y"], "index of y differs"),
        (data["y"], "y has an index"),
    ]:
        with pytest.raises((ValueError, TypeError), match=message):
            on_dask(None, frame[["x", "z"]], y=response)


def shuffled(part):
    """Reorder the rows anew at each call, as a shuffle on a cluster may."""
    return part.sample(frac=1, random_state=next(SEEDS)).reset_index(drop=True)


def assert_paired(found):
    X, y = (np.concatenate([getattr(part, name) for part in found[1]]) for name in "Xy")
    assert_array_equal(y[np.argsort(X[:, 0])], table().sort_values("x")["y"])


def test_a_step_that_collections_share_runs_once():
    data = table()[["x", "y", "w"]]
    frame = spread(data).map_partitions(shuffled, meta=data[:0])
    assert_paired(on_dask(None, frame[["x"]], y=frame["y"], offset=frame["w"] * 2))
    array = da.from_array(data.to_numpy(), (70, 3))
    array = array.map_blocks(lambda a: shuffled(pd.DataFrame(a)).to_numpy(), meta=array._meta)
    assert_paired(on_dask(None, array[:, :1], y=array[:, 1]))


@pytest.mark.parametrize("role", ["y", "offset", "weights", "groups", "instruments"])
def test_values_that_meet_other_partners_in_each_pass_are_refused(role):
    data = table().assign(w=lambda d: d.w + 1, firm=np.arange(300) // 5)
    parts = spread(data, (0, 100, 300)).map_partitions(lambda part: part.reset_index(drop=True))
    column = {"weights": "w", "groups": "firm"}.get(role, "z")
    apart = parts[column].map_partitions(shuffled, meta=data[column][:0])
    with pytest.raises(ValueError, match="pair their values differently"):
        on_dask(None, parts[["x"]], **{"y": parts["y"], role: apart})


def test_selections_of_parquet_files_are_paired(tmp_path):
    """Dask merges the files of a narrow selection into fewer partitions than of a wide one."""
    data = table()[["x", "y", "z", "pos", "w", "year"]].astype(float)
    dd.from_pandas(data, 8).to_parquet(tmp_path, write_index=False)
    frame = dd.read_parquet(tmp_path)
    X, y = frame.drop(columns="y"), frame["y"]
    again = dd.read_parquet(tmp_path, columns=["y"])["y"]
    for predictors in (X, X.values, X.to_dask_array(lengths=True)):
        for response in (y, again, y.values, data["y"].to_numpy()):
            assert_paired(on_dask(None, predictors, y=response))


@pytest.mark.parametrize("by_name", [True, False])
def test_frames_keep_their_columns_and_get_their_vectors(by_name):
    data = table().assign(firm=lambda d: d.year.astype(str))
    lazy, used = spread(data), data[data["w"] > 0]
    given = {"groups": "firm", "weights": "w"}
    given = given if by_name else {role: lazy[name] for role, name in given.items()}
    with running() as runner:
        parts, extent = frames(runner, lazy, **given)
        found = parts.reduce(add, lambda frame: [frame])
        assert frames(runner, lazy)[1] == (300, 300, 0)
        for wrong, message in [
            ({"groups": "site"}, "span several partitions"),
            ({"groups": "gaps"}, "groups='gaps' has missing values"),
            ({"weights": "pos"}, "whole numbers"),
            ({"weights": lazy["w"] * 0}, "none with a weight above zero"),
            ({"weights": "ww"}, "no column 'ww'"),
            (
                {"weights": lazy["w"].map_partitions(lambda w: shuffled(w).set_axis(w.index))},
                "pair",
            ),
        ]:
            with pytest.raises(ValueError, match=message):
                frames(runner, lazy, **wrong)
    assert extent == (len(used), used["w"].sum(), used["firm"].nunique())
    pd.testing.assert_frame_equal(pd.concat(f.data for f in found), used, check_dtype=False)
    assert_array_equal(np.concatenate([f.weights for f in found]), used["w"])
    assert_array_equal(np.concatenate([f.group_labels[f.groups] for f in found]), used["firm"])
