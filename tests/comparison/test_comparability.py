from functools import cache

import numpy as np
import pymc as pm
import pytest

import pymc_bel as bel
from pymc_bel._comparison.blocks import Block
from pymc_bel._comparison.comparability import check_comparable

N = 60
rng = np.random.default_rng(0)
Z = np.column_stack([np.ones(N), rng.normal(size=(N, 3))])
X = np.column_stack([np.ones(N), Z[:, 1:].sum(axis=1) + rng.normal(size=N)])
Y = 9 + X[:, 1] + rng.normal(size=N)
SICK = 1.0 * (Z[:, 1] + rng.logistic(size=N) > 0)


def block(moments, size=2, **options):
    with pm.Model() as model:
        bel.EmpiricalLikelihood("el", moments(pm.Normal("b", 0, 10, shape=size)), **options)
    return Block(model)


def instrumental(columns=(0, 1, 2), y=Y, rows=N):
    return lambda b: Z[:rows, columns] * (y - X @ b)[:rows, None]


@cache
def base():
    return block(instrumental())


def test_a_freed_moment_in_other_order_and_units():
    def freed(b):
        return instrumental((2, 0, 1))(b) * [1e4, 1, 1] - pm.HalfNormal("v", 1e4) * np.eye(3)[0]

    check_comparable({"a": base(), "b": block(freed)})


@pytest.mark.parametrize(
    "residual",
    [lambda eta: SICK - pm.math.sigmoid(eta), lambda eta: 0.5 - (eta > Y)],
    ids=["logistic", "median"],
)
def test_other_coefficients_at_zero(residual):
    def fixed(columns):
        return block(lambda b: Z * residual(Z[:, columns] @ b)[:, None])

    check_comparable({"a": fixed([0, 1]), "b": fixed([0, 2])})


def test_two_values_of_a_slope_meet_in_the_model_that_frees_it():
    def fixed(slope):
        return block(lambda b: instrumental()(pm.math.stack([b[0], slope])), 1)

    blocks = {"low": fixed(0.9), "high": fixed(1.1)}
    with pytest.raises(ValueError, match="add that"):
        check_comparable(blocks)
    check_comparable(blocks | {"free": base()})


@pytest.mark.parametrize(
    ("moments", "options", "message"),
    [
        (instrumental((0, 1)), {}, "3 and 2 independent moments"),
        (instrumental((0, 1, 1)), {}, "3 and 2 independent moments"),
        (instrumental((0, 1, 3)), {}, "other moments"),
        (instrumental(y=Y + 0.1 * np.eye(N)[7]), {}, "other data"),
        (instrumental(rows=50), {}, "60 and 50"),
        (instrumental(), {"weights": np.resize([1, 2], N)}, "60 and 90"),
        (instrumental(), {"calibrate": 0.8}, "powers 1 and 0.8"),
        *[(instrumental(), {"likelihood": x}, x) for x in ("tilted", "adjusted", "blended")],
    ],
)
def test_refusals(moments, options, message):
    with pytest.raises(ValueError, match=f"'a' and 'b' .*{message}"):
        check_comparable({"a": base(), "b": block(moments, **options)})


def test_other_groups_of_the_same_number():
    a, b = (block(instrumental(), groups=g) for g in (np.arange(N) // 2, np.arange(N) % 30))
    with pytest.raises(ValueError, match="other data or groups"):
        check_comparable({"a": a, "b": b})


def test_other_moments_of_the_same_data():
    def central(k):
        return block(lambda b: pm.math.stack([Y - b[0], (Y - b[0]) ** k], axis=1), 1)

    with pytest.raises(ValueError, match="other moments"):
        check_comparable({"a": central(3), "b": central(5)})


def test_medians_of_other_responses():
    a, b = (block(lambda b, y=y: bel.moments.quantile(X, y, b)) for y in (Y, Y[::-1]))
    with pytest.raises(ValueError, match="other data"):
        check_comparable({"a": a, "b": b})


def test_other_observed_variables():
    def observing(b):
        pm.Normal("seen", b[0], observed=9.0)
        return instrumental()(b)

    with pytest.raises(ValueError, match="observed"):
        check_comparable({"a": base(), "b": block(observing)})
