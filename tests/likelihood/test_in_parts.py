"""The likelihood of rows in many parts, against that of the same rows in one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_bel._likelihood.approximation import approximate
from pymc_bel._likelihood.likelihood import Likelihood
from pymc_bel._likelihood.search.newton import moment_sums, newton
from pymc_bel._moments.expansion import Shrinking
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._moments.separation import check_overlap
from pymc_bel._utils.parts import gathered
from pymc_bel._utils.slices import Slices
from tests.likelihoods import likelihood_of, regression

SMOOTH = ["gaussian", "logistic", "probit", "poisson"]
SHRINKING = Shrinking(np.arange(4) > 0)


def draw(family, n=900):
    """The last column marks a level that only the first rows have."""
    rng, record = np.random.default_rng(0), FAMILIES[family]
    X = np.column_stack([np.ones(n), rng.normal(size=(n, 2)), np.arange(n) < 21])
    mean = record.inverse_link(X @ [0.3, 0.5, -0.4, 0.2])
    y = (
        rng.random(n) < mean
        if record.binary
        else rng.poisson(np.abs(mean) * rng.exponential(size=n))
    )
    return {"X": X, "y": 1.0 * y}


def split(family, arrays):
    parts = []
    for rows in (slice(3), slice(3, 300), slice(300, None)):
        some = {name: array[rows] for name, array in arrays.items()}
        if "groups" in some:
            some["groups"] = some["groups"] - some["groups"][0]
        parts.append(regression(family=family, **some))
    return Slices(parts)


@pytest.mark.parametrize(
    "variant", ["plain", "weights", "groups", "separated", "collinear", "instruments"]
)
@pytest.mark.parametrize("family", SMOOTH)
def test_many_parts_give_the_likelihood_of_one(family, variant):
    arrays = draw(family)
    if variant in ("weights", "groups"):
        arrays |= {"weights": np.arange(900) % 3 + 1.0, "offset": np.cos(np.arange(900)) / 5}
    if variant == "groups":
        arrays["groups"] = np.arange(900) // 3
    if variant == "separated":
        arrays["y"][:21] = 0
    if variant == "collinear":
        arrays["X"][:, 2] = arrays["X"][:, 1] + 1e-3 * arrays["X"][:, 2]
    settings = {"shrinking": SHRINKING, "partialled": variant == "instruments"}
    if variant == "instruments":
        noisy = arrays["X"][:, [1]] + np.random.default_rng(1).normal(size=(900, 2))
        arrays["instruments"] = np.column_stack([arrays["X"][:, [0, 2, 3]], noisy])
    whole = likelihood_of(family=family, blended=True, **settings, **arrays)
    parts = Likelihood(split(family, arrays), "blended", **settings)
    errors, theta = whole.normal.standard_errors, whole.rough_estimate
    assert_allclose((parts.rough_estimate - theta) / errors, 0, atol=0.03)
    assert_allclose(parts.normal.standard_errors, errors, rtol=0.03)
    if variant == "instruments":  # Secants and tangents weigh spare moments a little differently.
        return
    expected = moment_sums(whole.kernel, theta + 0.1)
    for found, wanted in zip(parts.sum(moment_sums, theta + 0.1), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-6 * np.abs(wanted).max())


@pytest.mark.parametrize("blended", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(6000) // 3])
@pytest.mark.parametrize("family", SMOOTH)
def test_exact_slopes_agree_with_secants(family, groups, blended):
    arrays = draw(family, 6000)
    arrays["X"] = arrays["X"][:, :3]
    equations = likelihood_of(family=family, groups=groups, blended=blended, **arrays)
    found, secants = newton(equations.sum, np.zeros(3)), approximate(equations.rows, np.zeros(3))
    assert_allclose(found.mean, secants.mean, atol=1e-4 * secants.standard_errors.min())
    assert_allclose(found.standard_errors, secants.standard_errors, rtol=2e-3)


def test_a_large_fit_is_set_up_without_another_copy_of_the_rows():
    equations = likelihood_of(**draw("gaussian", 6000), blended=True)
    assert equations.feasible_normal.identified
    assert "kernel" not in vars(equations)
    assert gathered(equations._kernels[0])[0].data.instruments is equations.moments.data.regressors


@pytest.mark.parametrize("family", SMOOTH[1:])
def test_separation_is_found_from_sums(family):
    arrays, record, every = draw(family), FAMILIES[family], np.ones(4, bool)
    arrays["y"][:21] = np.arange(21) == 5  # One event is enough for a finite estimate.
    check_overlap(Likelihood(split(family, arrays)).data, record, every)
    arrays["y"][5] = 0
    check_overlap(Likelihood(split(family, arrays)).data, record, np.arange(4) < 3)
    cases = [arrays, arrays | {"y": 1.0 * (arrays["X"][:, 1] > 0)}]
    for case in cases[: 1 + record.binary]:
        with pytest.raises(ValueError, match="Separation"):
            check_overlap(Likelihood(split(family, case)).data, record, every)
