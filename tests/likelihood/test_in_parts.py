"""The likelihood of rows in many parts, against that of the same rows in one."""

import numpy as np
import pytest
from numpy.testing import assert_allclose

from pymc_bel._likelihood.approximation import approximate
from pymc_bel._likelihood.blend.expansion import Shrinking, locate
from pymc_bel._likelihood.blend.residual_variance import regression_scatter
from pymc_bel._likelihood.equations import Equations
from pymc_bel._likelihood.in_parts import blend, check_overlap_in
from pymc_bel._likelihood.newton import moment_sums, newton
from pymc_bel._moments.families.table import FAMILIES
from pymc_bel._utils.slices import Slices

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
        parts.append(Equations(family=family, **some).data)
    return Slices(parts)


@pytest.mark.parametrize("variant", ["plain", "weights", "groups", "separated", "collinear"])
@pytest.mark.parametrize("family", SMOOTH)
def test_many_parts_give_the_likelihood_of_one(family, variant):
    arrays, record = draw(family), FAMILIES[family]
    if variant in ("weights", "groups"):
        arrays |= {"weights": np.arange(900) % 3 + 1.0, "offset": np.cos(np.arange(900)) / 5}
    if variant == "groups":
        arrays["groups"] = np.arange(900) // 3
    if variant == "separated":
        arrays["y"][:21] = 0
    if variant == "collinear":
        arrays["X"][:, 2] = arrays["X"][:, 1] + 1e-3 * arrays["X"][:, 2]
    whole = Equations(family=family, blended=True, shrinking=SHRINKING, **arrays)
    theta, anchored = locate(split(family, arrays), record, SHRINKING)
    blocks = blend(regression_scatter(anchored, record), record)
    assert_allclose(theta, whole.expansion.theta, rtol=1e-6)
    expected = moment_sums(whole.sampled, theta + 0.1)
    for found, wanted in zip(blocks.sum(moment_sums, theta + 0.1), expected, strict=True):
        assert_allclose(found, wanted, atol=1e-6 * np.abs(wanted).max())


@pytest.mark.parametrize("blended", [False, True])
@pytest.mark.parametrize("groups", [None, np.arange(6000) // 3])
@pytest.mark.parametrize("family", SMOOTH)
def test_exact_slopes_agree_with_secants(family, groups, blended):
    arrays = draw(family, 6000)
    arrays["X"] = arrays["X"][:, :3]
    equations = Equations(family=family, groups=groups, blended=blended, **arrays)
    found, secants = newton(equations.blocks, np.zeros(3)), approximate(equations.rows, np.zeros(3))
    assert_allclose(found.mean, secants.mean, atol=1e-4 * secants.standard_errors.min())
    assert_allclose(found.standard_errors, secants.standard_errors, rtol=2e-3)


def test_a_large_fit_is_set_up_without_another_copy_of_the_rows():
    equations = Equations(**draw("gaussian", 6000), blended=True)
    assert equations.feasible_approximation.identified
    assert "sampled" not in vars(equations)
    assert equations.blocks.blocks[0].instruments is equations.data.regressors


@pytest.mark.parametrize("family", SMOOTH[1:])
def test_separation_is_found_from_sums(family):
    arrays, record, every = draw(family), FAMILIES[family], np.ones(4, bool)
    arrays["y"][:21] = np.arange(21) == 5  # One event is enough for a finite estimate.
    check_overlap_in(split(family, arrays), record, every)
    arrays["y"][5] = 0
    check_overlap_in(split(family, arrays), record, np.arange(4) < 3)
    cases = [arrays, arrays | {"y": 1.0 * (arrays["X"][:, 1] > 0)}]
    for case in cases[: 1 + record.binary]:
        with pytest.raises(ValueError, match="Separation"):
            check_overlap_in(split(family, case), record, every)
