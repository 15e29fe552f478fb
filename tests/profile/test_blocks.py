"""Profiles of model blocks, against closed forms and plain searches over `bel.solve`."""

import numpy as np
import pymc as pm
import pytensor.tensor as pt
import pytest
from pytensor.graph.basic import Apply
from pytensor.graph.op import Op
from scipy import optimize, stats

import pymc_bel as bel
from pymc_bel._profile import from_model

CUTOFF = stats.chi2.ppf(0.95, 1)
RNG = np.random.default_rng(0)
z, Y = RNG.normal(0.1, 1, 40), RNG.normal([0, 0, 1], 1, (50, 3))
Y += [0, 0.05, 1] - Y.mean(axis=0)


def statistic(G, **keywords):
    return -2 * bel.solve(G, **keywords).log_ratio


def mean_interval(x, **keywords):
    def excess(m):
        return statistic(x - m, **keywords) - CUTOFF

    centre = np.average(x, weights=keywords.get("weights"))
    return [optimize.brentq(excess, centre, centre + side * 0.8 * x.std()) for side in (-1, 1)]


@pytest.mark.parametrize("likelihood", ["tilted", "adjusted"])
def test_each_likelihood_has_its_own_statistic_and_no_power(profiled, likelihood):
    profile = profiled(lambda: z - pm.Normal("m"), likelihood=likelihood, calibrate=0.5)
    assert profile.interval("m") == pytest.approx(mean_interval(z, likelihood=likelihood))
    assert likelihood in repr(profile)


def test_a_blended_term_says_so(profiled):
    assert "is blended" in repr(profiled(lambda: z - pm.Normal("m"), likelihood="blended"))


def test_weights_groups_and_data_as_they_were():
    counts, labels = np.arange(40) % 3, np.arange(50) // 2
    with pm.Model() as model:
        bel.EmpiricalLikelihood("one", pm.Data("z", z + 9) - pm.Flat("a"), weights=counts)
        bel.EmpiricalLikelihood("two", Y[:, 0] - pm.Flat("b"), groups=labels)
        pm.set_data({"z": z})
        profile = bel.profile(model)
        pm.set_data({"z": z - 9})
    assert profile.interval("a") == pytest.approx(mean_interval(np.repeat(z, counts)))
    assert profile.interval("b") == pytest.approx(mean_interval(Y[:, 0].reshape(-1, 2).mean(1)))


def test_two_samples_with_one_mean():
    with pm.Model():
        m = pm.Flat("m")
        bel.EmpiricalLikelihood("one", z - m)
        bel.EmpiricalLikelihood("two", Y[:, 0] + 0.3 - m)
        profile = bel.profile()
    best = optimize.minimize_scalar(
        lambda m: statistic(z - m) + statistic(Y[:, 0] + 0.3 - m), (0.0, 0.3)
    )
    assert profile.estimate["m"] == pytest.approx(best.x, abs=1e-5)
    test = profile.overidentification
    assert (test.statistic, test.df) == pytest.approx((best.fun, 1))
    assert test.pvalue == pytest.approx(stats.chi2.sf(best.fun, 1))


def test_an_estimate_and_an_end_on_a_bound(profiled):
    x = z - z.mean() - 0.05
    profile = profiled(lambda: x - pm.HalfNormal("m"))
    lower, upper = interval = profile.interval("m")
    assert profile.estimate["m"] == lower == 0
    assert "edge of the support at its lower end" in interval.note
    assert statistic(x - upper) - statistic(x) == pytest.approx(CUTOFF)
    with pytest.raises(ValueError, match="outside the support"):
        profile.test({"m": -0.1})


def test_a_simplex_gives_the_multinomial_ratio(profiled):
    counts, null = np.array([5, 15, 40]), np.array([0.2, 0.3, 0.5])
    rows = np.repeat(np.eye(3), counts, axis=0)
    profile = profiled(lambda: rows - pm.Dirichlet("p", np.ones(3), dims="letter"))
    assert profile.estimate["p"] == pytest.approx(counts / 60, abs=1e-6)
    test = profile.test({"p": null})
    assert (test.statistic, test.df) == pytest.approx((2 * counts @ np.log(counts / 60 / null), 2))
    assert profile.interval("p[a]") == profile.interval("p[0]")
    for end in profile.interval("p[a]"):
        binomial = stats.binom.logpmf(5, 60, [5 / 60, end])
        assert 2 * (binomial[0] - binomial[1]) == pytest.approx(CUTOFF)
    assert [profile.test({name: 0}).statistic for name in profile.estimate.index] == [np.inf] * 3
    with pytest.raises(ValueError, match="contradict"):
        profile.test({"p": [0.2, 0.3, 0.4]})


def test_an_order_binds_the_other_parameters(profiled):
    ordered = {"transform": pm.distributions.transforms.ordered, "initval": [-1, 1]}
    profile = profiled(lambda: Y[:, :2] - pm.Normal("m", shape=2, **ordered))
    # Left free, the second mean would stay below the first.
    assert profile.test({"m[0]": 0.3}).statistic == pytest.approx(statistic(Y[:, :2] - 0.3))
    assert profile.test({"m[0]": -0.2}).statistic == pytest.approx(statistic(Y[:, 0] + 0.2))


def test_a_variance_component_leaves_and_meets_its_bound(profiled):
    """At a scale of zero the moments have no slope in it. That must not hold the search there."""
    a, b = Y[:, 0], -Y[:, 1] * np.sign(Y[:, 0] @ Y[:, 1])

    def moments(between, within):
        return [a * b - between, (a**2 + b**2) / 2 - between - within]

    def with_scale():
        return pt.stack(moments(pm.HalfNormal("s") ** 2, pm.Flat("within")), axis=1)

    def least(within):
        def of(v):
            return statistic(np.transpose(moments(v, within)))

        found = optimize.minimize_scalar(of, bounds=(0, 0.5), options={"xatol": 1e-9})
        return min(found.fun, of(0))

    profile = profiled(with_scale)
    assert profile.estimate["s"] == 0
    for value in (0.5, 1.3):
        expected = least(value) - least(profile.estimate["within"])
        assert profile.test({"within": value}).statistic == pytest.approx(expected, rel=1e-5)


@pytest.mark.parametrize("start", [1e-300, 1e-160, 1e-45, 1e-9])
def test_a_scale_is_profiled_however_near_zero_its_search_starts(profiled, monkeypatch, start):
    monkeypatch.setattr(from_model, "_starts", lambda *_: [{"s_log__": np.log(start), "m": 0.0}])

    def moments():
        return Y[:, 1:] - pt.stack([pm.Flat("m"), pm.HalfNormal("s") ** 2])

    profile = profiled(moments)
    assert profile.estimate.to_dict() == pytest.approx({"m": 0.05, "s": 1}, abs=1e-4)


def test_a_non_centred_model_with_functions_of_its_parameters(profiled):
    def moments():
        spread = pm.HalfNormal("tau", pm.Exponential("top", 1)) * pm.Normal("z", shape=3)
        b = pm.Deterministic("b", pm.Normal("mu") + spread, dims="letter")
        pm.Deterministic("gap", b[2] - b[0])
        pm.Deterministic("odds", pt.exp(b[2]))
        pm.Deterministic("square", b[1] ** 2)
        return Y - b

    profile = profiled(moments)
    assert list(profile.estimate.index) == ["b[a]", "b[b]", "b[c]", "gap", "odds", "square"]
    assert profile.interval("gap") == pytest.approx(mean_interval(Y[:, 2] - Y[:, 0]))
    assert profile.interval("odds") == pytest.approx(np.exp(mean_interval(Y[:, 2])))
    assert profile.interval("square") == pytest.approx((0, mean_interval(Y[:, 1])[1] ** 2))
    assert profile.test({"b": [0, 0, 1.2]}).statistic == pytest.approx(statistic(Y - [0, 0, 1.2]))
    for name, why in [("tau", "do not determine"), ("top", "do not involve"), ("bb", "nearest")]:
        with pytest.raises(ValueError, match=why):
            profile.interval(name)


def test_units_do_not_matter_and_the_hull_does(profiled):
    x = 1e9 + 1e6 * z

    def moments():
        centred = x - pm.Flat("m")
        return pt.stack([centred, centred**2 - pm.HalfFlat("s") ** 2], axis=1)

    profile = profiled(moments)
    assert (np.array(profile.interval("m")) - 1e9) / 1e6 == pytest.approx(mean_interval(z))
    outside = profile.test({"m": x.max() + 1})
    assert (outside.statistic, outside.pvalue) == (np.inf, 0)
    near = x.max() - 1e5
    assert profile.test({"m": near}).statistic == pytest.approx(statistic(x - near), rel=1e-5)


def test_a_second_solution_is_told_of(profiled):
    with pytest.warns(bel.BELWarning, match="just as well"):
        profile = profiled(lambda: z + 1 - pm.Normal("m") ** 2)
    with pytest.warns(bel.BELWarning, match="disjoint"):
        assert sorted(np.square(profile.interval("m"))) == pytest.approx(mean_interval(z + 1))
    assert profile.test({"m": -1}).statistic == pytest.approx(statistic(z))


def test_moments_without_a_gradient(profiled):
    class Sinh(Op):
        def make_node(self, x):
            return Apply(self, [x], [x.type()])

        def perform(self, node, inputs, outputs):
            outputs[0][0] = np.array(np.sinh(inputs[0]))

    profile = profiled(lambda: z - Sinh()(pm.Normal("m")))
    assert profile.interval("m") == pytest.approx(np.arcsinh(mean_interval(z)))


@pytest.mark.parametrize(
    ("moments", "why"),
    [
        (lambda: pt.stack([z - pm.Flat("a"), (z < pm.Flat("b")) - 0.5], axis=1), "smooth"),
        (lambda: z - pm.Normal("a") - pm.Normal("b"), "do not determine 'a', 'b'"),
        (lambda: z - pm.Normal("a") * pm.Bernoulli("on", 0.9), "discrete 'on'"),
    ],
)
def test_refusals(profiled, moments, why):
    with pytest.raises(ValueError, match=why):
        profiled(moments)


def test_what_is_no_model_with_a_term():
    with pytest.raises(TypeError, match="a fit or a PyMC model"):
        bel.profile()
    with pytest.raises(ValueError, match="no empirical likelihood term"):
        bel.profile(pm.Model())


def test_a_ratio_comes_back_from_the_other_side(profiled):
    def moments():
        a, b = pm.Flat("a"), pm.Flat("b")
        pm.Deterministic("r", a / b)
        return pt.stack([Y[:, 2] - a, Y[:, 1] - b], axis=1)

    profile = profiled(moments)
    with pytest.warns(bel.BELWarning, match="no finite upper end.*disjoint"):
        lower, _ = profile.interval("r")
    assert statistic(Y[:, 2] - lower * Y[:, 1]) == pytest.approx(CUTOFF)
    assert statistic(Y[:, 2] + 100 * Y[:, 1]) < CUTOFF
