"""What follows a formula's bar: its levels, its lone rows, and the clusters that it suggests."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy.signal import lfilter

from pymc_bel import BELWarning
from pymc_bel._tables import from_formula
from pymc_bel._tables.admission import Leniency
from pymc_bel._tables.panels.indicators import Indicators, numbered

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")


def build(formula, data, **keywords):
    return from_formula(formula, data, leniency=Leniency(lone_rows=True), **keywords)


def noise(rows, **columns):
    x, y = np.random.default_rng(0).normal(size=(2, rows))
    return pd.DataFrame({"x": x, "y": y} | {k: np.resize(v, rows) for k, v in columns.items()})


def test_lone_rows_are_peeled_and_still_fitted_exactly():
    rng, i = np.random.default_rng(0), np.arange(120)
    chain = [np.where(i < 60, i // 2, 30 + i % 5), np.where(i < 60, (i + 1) // 2, 30 + i % 3)]
    weights, columns = rng.uniform(1, 2, 120), rng.normal(size=(120, 2))
    levels = Indicators(numbered(chain), weights)
    assert levels.kept.tolist() == list(range(60, 120))
    D, roots = levels.matrix.toarray(), np.sqrt(weights)[:, None]
    expected = D @ np.linalg.lstsq(roots * D, roots * columns, rcond=None)[0]
    assert_allclose(D @ levels.effects(columns), expected, atol=1e-9)
    assert_allclose(D @ levels.rough_effects(columns), expected, atol=1e-4)


def test_pairs_of_labels_do_not_run_together():
    data = noise(40, a=["1:2", "1", "1\\"], b=["3", "2:3", ":3"])
    design = build("y ~ x | a:b", data)
    assert len(design.absorbed.levels[0]) == 3
    assert_allclose(design.encode(data, None, None)[0], design.X)


@pytest.mark.parametrize(
    ("twin", "levels"), [("Ohio ", 3), ("O\u0068io\u00a0", 3), ("ohio", 4), (6, 3)]
)
def test_labels_that_look_alike_are_named(twin, levels):
    data = noise(40, g=np.array(["Ohio", "Iowa", "6", twin], object))
    with pytest.warns(BELWarning, match="look alike"):
        assert len(build("y ~ x | g", data).absorbed.levels[0]) == levels
    if isinstance(twin, str):
        with pytest.warns(BELWarning, match="look alike"):
            build("y ~ x + C(g)", data)


def test_measurements_after_the_bar_are_not_taken_for_labels():
    data = noise(120, quarter=2000 + np.arange(8) / 4, tax=[0.1, 0.25, 0.7], z=np.sin(range(110)))
    with pytest.raises(ValueError, match="instruments='z'"):
        build("y ~ x | z", data)
    with pytest.warns(BELWarning, match="instruments='tax'"):
        build("y ~ x | tax", data)
    build("y ~ x | C(tax) + quarter", data)


@pytest.mark.parametrize("formula", ["y ~ {} | g + t", "y ~ C(g) + C(t) + {}"])
def test_single_precision_hides_no_redundant_column(formula):
    data = noise(300, g=np.arange(30).repeat(10), t=range(10))
    data["x"] = (500 + 40 * np.sin(data.g) + data.x).astype(np.float32)
    data["born"] = (1950 + np.cos(data.g) + data.t / 7).astype(np.float32)
    data["total"] = data.x * np.float32(1.1) + data.born
    data["real"] = (data.born + 0.01 * np.sin(np.arange(300) ** 2)).astype(np.float32)
    with pytest.warns(BELWarning, match="Left out"):
        design = build(formula.format("x + born + total + real"), data)
    assert design.left_out.names == ["born", "total"]
    design.encode(data, None, None)


def states(seed, count, serial=0.9, common=0.0):
    """Half the states get a law at some time. Errors persist, or follow each year's fashion."""
    rng, years = np.random.default_rng(seed), 24
    data = pd.DataFrame({"s": np.arange(count).repeat(years), "t": np.tile(range(years), count)})
    data["law"] = 1.0 * (data.t >= rng.integers(6, 18, count)[data.s]) * (data.s % 2)
    data["x"] = (fashion := rng.normal(size=(count, 1)) * rng.normal(size=(2, 1, years)))[0].ravel()
    errors = lfilter([1], [1, -serial], rng.normal(size=(count, years)))
    return data.assign(y=(errors + common * fashion[1]).ravel())


@pytest.mark.parametrize("count", [8, 18, 40])
@pytest.mark.parametrize("effects", ["s + t", "t + s"])
def test_serial_errors_are_clustered_by_state_in_either_order(count, effects):
    found = [build(f"y ~ law | {effects}", states(seed, count)) for seed in range(10)]
    assert sum(design.group_labels.name == "s" for design in found) >= 8


def test_independent_errors_leave_the_first_factor_with_enough_levels():
    for effects, count, first in [("s + t", 12, "s"), ("t + s", 12, "t"), ("s + t", 6, "t")]:
        found = [build(f"y ~ law | {effects}", states(seed, count, serial=0)) for seed in range(20)]
        assert sum(design.group_labels.name == first for design in found) >= 15


def test_errors_that_go_together_in_both_ways_are_not_passed_over():
    data = states(0, 60, common=1.5).assign(w=1.0)
    for effects in ("s + t", "t + s"):
        design = build(f"y ~ law + x | {effects}", data)
        assert (design.group_labels.name, design.crossed_labels.name) == ("t", "s")
        assert design.absorbed.freedom == 1
    with pytest.warns(BELWarning, match="also go together within 't'"):
        build("y ~ law + x | s + t", data, sampling_weights="w")


@pytest.mark.parametrize("role", ["groups", "strata"])
def test_clusters_and_strata_that_look_alike_are_one(role):
    data = noise(80, g=[*"abcdefghi", "a "])
    with pytest.warns(BELWarning, match="'a' and 'a ', which look alike"):
        design = build("y ~ x", data, **{role: "g"})
    assert getattr(design, role).max() == 8
    assert role == "groups" or design.drawn.max() == 16
