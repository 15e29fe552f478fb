import numpy as np
import pytest
from scipy import signal, special, stats

from pymc_bel._comparison.integration import bridge_sampling, importance_sampling
from pymc_bel._comparison.proposal import StudentT

SHAPE = 3.0
EXACT = 2 * special.gammaln(SHAPE)


def log_gammas(x):
    """The logs of two Gamma variables, which are skewed, without the normalising constant."""
    return (SHAPE * x - np.exp(x)).sum()


def chains(rng, correlation=0.0, length=500):
    noise = rng.normal(size=(4, length + 100, 2)) * np.sqrt(1 - correlation**2)
    normal = signal.lfilter([1], [1, -correlation], noise, axis=1)[:, 100:]
    return np.log(special.gammaincinv(SHAPE, special.ndtr(normal)))


def assert_honest(results, exact):
    values, errors, _ = map(np.array, zip(*results, strict=True))
    spread = values.std(ddof=1)
    assert abs(values.mean() - exact) < 4 * spread / np.sqrt(len(values))
    assert abs(np.log(spread / np.sqrt(np.mean(errors**2)))) < 3.5 / np.sqrt(2 * len(values))


@pytest.mark.parametrize("correlation", [0.0, 0.8])
def test_bridge_error_matches_the_spread(correlation):
    streams = np.random.default_rng(0).spawn(50)
    assert_honest([bridge_sampling(log_gammas, chains(r, correlation), r) for r in streams], EXACT)


def test_importance_error_matches_the_spread_from_a_poor_guess():
    guess, prior = StudentT(np.full(2, 3.0), 0.3 * np.eye(2)), StudentT(np.zeros(2), 10 * np.eye(2))
    streams = np.random.default_rng(0).spawn(40)
    assert_honest([importance_sampling(log_gammas, guess, prior, 600, r) for r in streams], EXACT)


def test_bell_has_the_density_of_its_precision():
    precision, points = np.array([[2.0, 1.2], [1.2, 1.0]]), np.array([[0.3, -2.0], [1.0, 4.0]])
    expected = stats.multivariate_normal([1, 2], np.linalg.inv(precision)).logpdf(points)
    assert StudentT.of_precision(np.array([1.0, 2.0]), precision).log_density(
        points
    ) == pytest.approx(expected)


def test_doubts():
    rng = np.random.default_rng(0)
    draws = chains(rng)
    assert not bridge_sampling(log_gammas, draws, rng).doubt
    assert "another model's" in bridge_sampling(log_gammas, draws + 0.5, rng).doubt
    draws[0] += 1
    assert "not mixed" in bridge_sampling(log_gammas, draws, rng).doubt
    proposal = StudentT(np.zeros(2), np.eye(2))
    rough = importance_sampling(
        lambda x: 60 * np.sin(99 * x).sum() - x @ x, proposal, proposal, 600, rng
    )
    assert "proposals count" in rough.doubt
    with pytest.raises(ValueError, match="too few"):
        bridge_sampling(log_gammas, draws[:, :20], rng)
