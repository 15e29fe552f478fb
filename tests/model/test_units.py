"""Groups and weights: their pairing with the rows, and what `pm.set_data` may do to them."""

import numpy as np
import pandas as pd
import pymc as pm
import pytest

import pymc_bel as bel

RNG = np.random.default_rng(0)
LABELS = RNG.permutation(60) + 100
GROUPS = pd.Series(np.arange(60) // 4, LABELS)
WEIGHTS = pd.Series(RNG.integers(0, 4, 60), LABELS)
Y = pd.Series(RNG.normal(size=15)[GROUPS] + 0.1 * RNG.normal(size=60), LABELS)

pytestmark = pytest.mark.filterwarnings("error::pymc_bel.BELWarning")


def term_at(model, mu=0.2):
    return model.compile_fn(model.potentiallogp, mode="FAST_COMPILE")({"mu": mu})


def model_of(moments=bel.moments.mean, y=Y, **options):
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", moments(y, pm.Flat("mu")), **options)
    return model


def clustered(y, groups, weights=1):
    return bel.solve(pd.Series(weights * (y - 0.2)).groupby(groups).sum().pipe(lambda s: s[s != 0]))


@pytest.mark.parametrize(
    "moments",
    [
        bel.moments.mean,
        lambda y, mu: bel.moments.linear(np.ones(60), y, mu),
        lambda y, mu: 2 * bel.moments.mean(y, mu),
    ],
)
def test_groups_and_weights_are_paired_by_label(moments):
    groups, weights = GROUPS.sort_index(), WEIGHTS[::-1]
    assert term_at(model_of(moments, groups=groups, weights=weights)) == pytest.approx(
        clustered(Y, GROUPS, WEIGHTS).log_ratio
    )
    assert term_at(model_of(moments, weights=weights)) == pytest.approx(
        bel.solve(np.repeat(Y, WEIGHTS) - 0.2).log_ratio
    )


def test_labels_that_do_not_match_are_reported():
    with pytest.warns(bel.BELWarning, match="groups.to_numpy.*by position"):
        model = model_of(groups=GROUPS.reset_index(drop=True))
    assert term_at(model) == pytest.approx(clustered(Y, GROUPS).log_ratio)


@pytest.mark.parametrize("name", ["groups", "weights"])
def test_set_data_cannot_outgrow_them(name):
    with pm.Model() as model:
        given = {name: np.arange(60) // 20 + 1}
        bel.EmpiricalLikelihood("el", pm.Data("y", Y) - pm.Flat("mu"), **given)
        pm.set_data({"y": RNG.normal(size=80)})
    with pytest.raises(ValueError, match=f"hold {name} in pm.Data"):
        term_at(model)


def test_they_can_be_set_with_the_data():
    y, groups, weights = RNG.normal(size=80), 2 * (np.arange(80) // 2), RNG.integers(0, 3, 80)
    with pm.Model() as model:
        held = {"groups": pm.Data("g", GROUPS.values), "weights": pm.Data("w", WEIGHTS * 1.0)}
        bel.EmpiricalLikelihood("el", pm.Data("y", Y) - pm.Flat("mu"), **held)
        pm.set_data({"y": y, "g": groups, "w": weights})
        assert term_at(model) == pytest.approx(clustered(y, groups, weights).log_ratio)
        pm.set_data({"w": weights / 2})
        with pytest.raises(ValueError, match="whole numbers"):
            term_at(model)


def test_survey_weights_are_reported_and_the_cure_works():
    weights, rows = RNG.integers(500, 5000, 60), np.arange(60)
    with pytest.warns(bel.BELWarning, match="survey"):
        model_of(weights=weights)
    assert term_at(model_of(weights=weights, groups=rows)) == pytest.approx(
        bel.solve(weights * (Y - 0.2)).log_ratio
    )


def test_a_frequency_table_passes():
    y, counts = np.arange(-2.0, 3.0), np.array([400, 2000, 5000, 3000, 700])
    assert term_at(model_of(y=y, weights=counts)) == pytest.approx(
        bel.solve(np.repeat(y, counts) - 0.2).log_ratio
    )


@pytest.mark.parametrize(
    ("first", "message"), [(0, "Column 3 .* but row 30"), (1, "A combination .* but row 30")]
)
def test_a_constraint_that_rests_on_one_row_is_named(first, message):
    X = np.eye(4)[np.repeat(np.arange(4), [10, 10, 10, 1])]
    X[:, 3] += first * (1 - X[:, 3])
    with pm.Model(), pytest.raises(ValueError, match=message):
        bel.EmpiricalLikelihood("el", bel.moments.linear(X, Y.values[:31], pm.Normal("b", shape=4)))
