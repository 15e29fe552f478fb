"""Every record in the table of families. A new one is tested by being in the folder."""

import os
import shutil
import subprocess
import sys
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytensor.tensor as pt
import pytest
from numpy.testing import assert_allclose

import pymc_bel as bel
from pymc_bel._moments.families import gamma, table
from pymc_bel._moments.families.table import FAMILIES, fill_residuals
from tests.likelihoods import likelihood_of

REGRESSIONS = [family for family in FAMILIES.values() if family.regression]
each_regression = pytest.mark.parametrize("family", REGRESSIONS, ids=lambda family: family.name)
ETA, LEVEL = np.linspace(-3, 3, 40), 0.3


def response(family):
    rng = np.random.default_rng(0)
    return (
        1.0 * (rng.random(40) < 0.5) if family.binary else family.inverse_link(rng.normal(size=40))
    )


def compiled(family, y, eta):
    values, slopes = eta.copy(), np.empty(eta.size)
    fill_residuals(family.code, LEVEL, y, values, slopes)
    return values, slopes


@each_regression
def test_the_slope_is_the_residuals_derivative(family):
    y = response(family)
    up, down = (compiled(family, y, ETA + step)[0] for step in (1e-6, -1e-6))
    assert_allclose(compiled(family, y, ETA)[1], (up - down) / 2e-6, atol=1e-7)


@each_regression
def test_the_tensor_form_is_the_compiled_one(family):
    y = response(family)
    expression = family.expression(pt.as_tensor(y), pt.as_tensor(ETA), LEVEL)
    assert_allclose(
        expression.eval(mode="FAST_COMPILE"), compiled(family, y, ETA)[0], atol=1e-12, rtol=1e-10
    )


@each_regression
def test_the_residual_is_the_fall_of_the_loss(family):
    """A deviance falls by twice the residual, and the check loss by once."""
    y = response(family)
    fall = (family.loss(y, ETA - 1e-6, LEVEL) - family.loss(y, ETA + 1e-6, LEVEL)) / 2e-6
    assert_allclose(fall, (1 + family.smooth) * compiled(family, y, ETA)[0], atol=1e-6)


@each_regression
def test_the_link_gives_a_perfect_fit(family):
    mean = family.inverse_link(ETA)
    assert_allclose(family.link(mean), ETA, atol=1e-10)
    assert not family.outside(mean, strictly=False).any()
    assert not family.smooth or np.allclose(compiled(family, mean, ETA)[0], 0)


def test_the_mean_has_one_form():
    X, theta, family = ETA.reshape(20, 2), np.array([0.2, -1.0]), FAMILIES["mean"]
    equations = likelihood_of(X, family="mean")
    assert_allclose(equations.stated(theta), family.expression(X, theta, LEVEL))
    assert_allclose(equations.moments.loss(theta), np.square(X - theta).mean(axis=1))


def test_codes_differ_and_an_unknown_one_fails():
    codes = [family.code for family in FAMILIES.values()]
    assert len(set(codes)) == len(codes)
    with pytest.raises(ValueError, match="no branch"):
        fill_residuals(max(codes) + 1, LEVEL, ETA, ETA.copy(), ETA.copy())


def test_a_code_that_is_taken_is_refused(monkeypatch):
    monkeypatch.setattr(gamma, "FAMILY", replace(gamma.FAMILY, code=1))
    with pytest.raises(ImportError, match=r"code of its own.*gamma \(1\), gaussian \(1\)"):
        table._found()


SCRIPT = """
import numpy as np
from pymc_bel._moments.families.table import FAMILIES, fill_residuals
from pymc_bel._numba.jit import fingerprint

values = np.zeros(1)
fill_residuals(FAMILIES["cloglog"].code, 0.5, np.ones(1), values, np.zeros(1))
print(values[0], len(fill_residuals.stats.cache_hits), fingerprint("pymc_bel._mcmc.chain"))
"""


@pytest.mark.slow
def test_the_manuals_file_is_all_that_a_new_family_takes(tmp_path):
    package = tmp_path / "pymc_bel"
    ignored = shutil.ignore_patterns("__pycache__")
    shutil.copytree(Path(bel.__file__).parent, package, ignore=ignored)
    (package / "__init__.py").write_text("")  # The rest takes long to import.
    page = Path(__file__).parents[2] / "docs" / "reference" / "new-family.md"
    source = page.read_text("utf-8").split("```py\n")[1].split("```")[0]
    environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}

    def run(source):
        (package / "_moments" / "families" / "cloglog.py").write_text(source)
        command = [sys.executable, "-B", "-c", SCRIPT]
        return subprocess.check_output(command, cwd=tmp_path, env=environment, text=True).split()

    first, again = run(source), run(source)
    edited = run(source.replace("return y * ratio - rate", "return y * ratio + rate"))
    assert float(first[0]) == float(again[0]) == pytest.approx(1 / np.expm1(1))
    assert float(edited[0]) == pytest.approx(float(first[0]) + 2)
    assert [first[1], again[1], edited[1]] == ["0", "1", "0"]
    assert first[2] == again[2] != edited[2]  # Callers of the dispatch are compiled again too.
