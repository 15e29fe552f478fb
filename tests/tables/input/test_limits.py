import pytest

import pymc_bel as bel


@pytest.mark.parametrize(
    "keywords",
    [{"draws": 10**9, "chains": 1}, {"draws": 10**8}, {"tune": 10**9}, {"chains": 10**9}],
)
def test_more_draws_than_could_be_held_are_refused(sparse, keywords):
    for call in (
        lambda: bel.fit("y ~ .", sparse, **keywords),
        lambda: bel.fit_mean(sparse, **keywords),
        lambda: bel.fit_moments(lambda mean: sparse.to_numpy() - mean, [0.0] * 6, **keywords),
    ):
        with pytest.raises(ValueError, match="too many to hold"):
            call()


def test_a_comparison_refuses_them_too(fit):
    with pytest.raises(ValueError, match="too many to hold"):
        bel.compare({"a": fit, "b": fit}, draws=10**9)
