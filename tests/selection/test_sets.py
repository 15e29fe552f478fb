"""Credible sets: from draws whose law is known, and from fits with planted effects."""

from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pymc as pm
import pytest
import xarray as xr
from numpy.testing import assert_allclose
from scipy import sparse

import pymc_bel as bel
from pymc_bel._mcmc.subsets.structure import Structure
from pymc_bel._selection.sets.credible_sets import Alternatives

RUN = {"chains": 2, "draws": 500, "tune": 200, "random_seed": 1}
TWINS = {"a", "a2", "a3"}


def sets_of(included, X):
    size, centred = X.shape[1], X - X.mean(axis=0)
    structure = Structure.build(np.ones(size, bool), np.arange(size), {})
    return Alternatives(sparse.csc_array(included), structure, lambda j: centred[:, j]).credible()


def taking_turns(rng, *groups):
    """Draws in which one member of each group is in, by its chances; the rest of one is none."""
    parts = [rng.multinomial(1, [*x, max(1 - sum(x), 0)], 20_000)[:, :-1] for x in groups]
    return np.hstack(parts) > 0


def test_a_set_is_a_small_group_that_holds_an_effect_for_sure():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 3)).repeat([4, 1, 2], axis=1) + 0.3 * rng.normal(size=(200, 7))
    included = taking_turns(rng, [0.3, 0.6, 0.09, 0.01], [0.98], [0.5, 0.3])
    alone, shared = sets_of(included, X)  # The last two fall short.
    assert alone.members.tolist() == [4] and alone.purity == 1
    assert shared.members.tolist() == [1, 0, 2]
    assert shared.probability == pytest.approx(included[:, :3].any(axis=1).mean())
    assert shared.purity == pytest.approx(np.corrcoef(X[:, :3].T).min())


def test_unrelated_columns_form_no_set_however_they_take_turns():
    rng = np.random.default_rng(0)
    assert sets_of(taking_turns(rng, [0.5, 0.5]), rng.normal(size=(200, 2))) == []


def test_two_effects_among_correlated_columns_get_a_set_each():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 4))
    found = sets_of(taking_turns(rng, [0.6, 0.4], [0.55, 0.45]), X)
    assert [each.members.tolist() for each in found] == [[0, 1], [2, 3]]


def test_doubtful_columns_form_no_set_by_their_number_alone():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + 0.3 * rng.normal(size=(200, 7))
    assert sets_of(rng.random((20_000, 7)) < 0.6, X) == []


def test_a_likelier_neighbour_does_not_part_two_twins():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(200, 1)) + [0.9, 0.02, 0.02] * rng.normal(size=(200, 3))
    twins = taking_turns(rng, [0.6, 0.4])
    neighbour = twins[:, 1] | (rng.random(20_000) < 0.7)  # With the first, it is never out.
    (found,) = sets_of(np.column_stack([neighbour, twins]), X)
    assert found.members.tolist() == [1, 2]


@pytest.mark.parametrize("prior", [None, "spike_slab"])
def test_correlated_noise_beside_many_effects_is_seldom_a_set(prior):
    rng, false = np.random.default_rng(1), 0
    for _ in range(12):
        X = rng.normal(size=(120, 15))
        X[:, 8:] += 1.5 * rng.normal(size=(120, 1))
        y = 0.5 * X[:, :8].sum(axis=1) + rng.normal(size=120)
        sets = bel.fit_linear(X, y, prior=prior, **RUN).select().sets["members"]
        false += sum(min(int(name[1:]) for name in members) >= 8 for members in sets)
    assert false <= 4  # At one sample in ten, more has a chance of 0.004.


@pytest.fixture(scope="module")
def table():
    """Only a and b matter, but no sample of this size can tell a from a2 and a3."""
    rng = np.random.default_rng(0)
    X = pd.DataFrame(rng.normal(size=(300, 4)), columns=list("abcd"))
    X = X.assign(**{name: X["a"] + 0.02 * rng.normal(size=300) for name in ("a2", "a3")})
    eta = X["a"] - 1.5 * X["b"]
    latent, life = eta + rng.logistic(size=300), rng.exponential(np.exp(-eta))
    return X.assign(
        y=eta + rng.normal(size=300),
        event=latent > 0,
        count=rng.poisson(np.exp(eta / 2)),
        grade=pd.cut(latent, [-np.inf, -1, 1, np.inf], labels=["low", "mid", "high"]),
        life=life.clip(max=3),
        died=life < 3,
    )


def named(selection):
    members = [{name.partition("[")[0] for name in row} for row in selection.sets["members"]]
    return sorted(members, key=len)


def fitted(table, response="y", **keywords):
    return bel.fit(f"{response} ~ a + a2 + a3 + b + c + d", table, **RUN | keywords)


@pytest.mark.parametrize(
    ("response", "keywords"),
    [
        ("y", {}),
        ("y", {"prior": "spike_slab"}),
        ("y", {"groups": np.arange(300) // 3}),
        ("event", {"family": "logistic"}),
        ("Surv(life, died)", {"family": "cox"}),
        pytest.param("count", {"family": "poisson"}, marks=pytest.mark.slow),
        pytest.param("y", {"family": "quantile"}, marks=pytest.mark.slow),
        pytest.param("grade", {"family": "ordinal"}, marks=pytest.mark.slow),
        pytest.param("grade", {"family": "multinomial"}, marks=pytest.mark.slow),
    ],
)
def test_every_family_names_the_twins_together(table, response, keywords):
    selection = fitted(table, response, **keywords).select()
    assert named(selection) == [{"b"}, TWINS]
    assert (selection.sets["probability"] >= 0.95).all()
    assert selection.sets["purity"].min() == pytest.approx(table[list(TWINS)].corr().min().min())


def test_the_printout_the_plot_and_a_saved_fit_show_the_set(table, tmp_path):
    fit = fitted(table)
    text = repr(selection := fit.select())
    assert "one of set" in text and "at least one of a" in text and "stand-in" not in text
    assert "not counted: the 1 kept for another reason" in text
    labels = [label.get_text() for label in selection.plot().get_yticklabels()]
    plt.close("all")
    assert sum("of 3" in label for label in labels) == 1 and TWINS.isdisjoint(labels)
    fit.save(tmp_path / "fit.nc")
    assert bel.load(tmp_path / "fit.nc").select().sets.equals(selection.sets)
    assert named(fit.select("interval")) == named(fit.select(fdr=0.05)) == named(selection)


def test_own_moments_and_a_block_give_the_sets_of_a_fit(table):
    X = table[["a", "a2", "a3", "b", "c", "d"]]
    y, rows = table["y"].to_numpy(), X.to_numpy()
    own = bel.fit_moments(lambda b: rows * np.tanh(y - rows @ b)[:, None], np.zeros(6), **RUN)
    assert sorted(map(len, own.select().sets["members"])) == [1, 3]
    with pm.Model(coords={"predictor": X.columns}):
        beta = pm.Laplace("beta", 0, 1, dims="predictor")
        bel.EmpiricalLikelihood("el", bel.moments.linear(X, y, beta))
        centre = (("chain", "draw", "predictor"), np.linalg.lstsq(X, y)[0][None, None])
        idata = SimpleNamespace(posterior=xr.Dataset({"beta": centre}, {"predictor": X.columns}))
        assert named(bel.select(idata, "sign", random_seed=1)) == [{"b"}, TWINS]
    with pytest.raises(ValueError, match="Credible sets need the model's likelihood"):
        _ = bel.select(own.idata).sets


def test_noise_has_no_set(table):
    shuffled = table.assign(y=np.random.default_rng(0).permutation(table["y"]))
    sets = fitted(shuffled).select().sets
    assert sets.empty and sets.columns.tolist() == ["members", "probability", "purity"]


def test_wide_data_give_exact_copies_equal_shares():
    rng = np.random.default_rng(0)
    X = rng.normal(size=(80, 200))
    X[:, 1] = X[:, 2] = X[:, 0]
    y = X[:, 0] - X[:, 9] + rng.standard_t(3, 80) / 2
    selection = bel.fit_linear(X, y, **RUN).select()
    assert named(selection) == [{"x9"}, {"x0", "x1", "x2"}]
    assert_allclose(selection.inclusion[:3], 1 / 3, atol=0.1)


def test_wide_data_do_not_take_a_change_of_spread_for_an_effect():
    """Carriers of x0 have skewed errors of the same mean as the others', but another mode."""
    rng = np.random.default_rng(0)
    X = 1.0 * (rng.random((400, 420)) < 0.4)
    errors = np.where(X[:, 0] > 0, 4, 1) * (rng.exponential(size=400) - 1)
    errors[X[:, 0] > 0] -= errors[X[:, 0] > 0].mean()
    fit = bel.fit_linear(X, 2 * X[:, 9] + errors, **RUN)
    assert fit.summary()["inclusion"]["x0"] > 0.95  # The working likelihood is taken in.
    selection = fit.select()
    assert named(selection) == [{"x9"}] and selection.selected == ["x9"]
    assert "Lowered by the moments" in repr(selection)
