import numpy as np
import pytest
import statsmodels.api as sm

pytest.importorskip("sklearn")

from sklearn.datasets import load_iris
from sklearn.feature_selection import SelectFromModel
from sklearn.utils.estimator_checks import parametrize_with_checks

from pymc_bel.sklearn import BELClassifier

SEEDED = {"draws": 400, "tune": 150, "chains": 2, "n_jobs": 1, "random_state": 1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::pymc_bel.BELWarning")
@parametrize_with_checks([BELClassifier(draws=100, tune=50, chains=1)])
def test_estimator_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("labels", ["ab", "abc"])
def test_a_flat_prior_is_near_maximum_likelihood(labels):
    rng = np.random.default_rng(0)
    X = rng.normal(2, 1, size=(500, 3))
    utility = np.outer(X[:, 0] - 2, range(len(labels))) + rng.gumbel(size=(500, len(labels)))
    y = np.array(list(labels))[utility.argmax(axis=1)]
    model = BELClassifier("flat", threshold=0, **SEEDED).fit(X, y)
    peer = sm.MNLogit(utility.argmax(axis=1), sm.add_constant(X)).fit(disp=0)
    assert model.classes_.tolist() == list(labels)
    assert model.coef_.shape == ({"ab": 1, "abc": 3}[labels], 3)
    assert model.predict_proba(X) == pytest.approx(peer.predict(), abs=0.02)
    chosen = SelectFromModel(BELClassifier(prob=0.999, **SEEDED)).fit(X, y)
    assert chosen.get_support().tolist() == [True, False, False]


def test_separated_classes():
    X, y = load_iris(return_X_y=True)
    assert BELClassifier(**SEEDED).fit(X[::2], y[::2]).score(X[1::2], y[1::2]) > 0.9
