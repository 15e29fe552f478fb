"""Optional dependencies: none is imported early, and a missing one is named."""

import importlib
import subprocess
import sys
import tomllib
from pathlib import Path

import pytest

import pymc_bel as bel

PROJECT = tomllib.loads((Path(__file__).parents[1] / "pyproject.toml").read_text())["project"]


def hide(monkeypatch, package):
    for name in [package, *(name for name in sys.modules if name.startswith(f"{package}."))]:
        monkeypatch.setitem(sys.modules, name, None)


def names_the_extra(extra):
    assert extra in PROJECT["optional-dependencies"]
    return pytest.raises(ImportError, match=rf"pymc-bel\[{extra}\]")


def test_the_estimator_without_scikit_learn(monkeypatch):
    hide(monkeypatch, "sklearn")
    monkeypatch.delitem(sys.modules, "pymc_bel.sklearn", raising=False)
    with names_the_extra("sklearn"):
        importlib.import_module("pymc_bel.sklearn")


def test_every_plot_without_matplotlib(monkeypatch):
    fit = bel.fit("lpsa ~ lcavol + age", bel.datasets.load_prostate(), random_seed=1)
    plots = [
        fit.plot_coefficients,
        fit.plot_weights,
        fit.path([1, 2]).plot,
        fit.select("cv").plot_cv,
    ]
    hide(monkeypatch, "matplotlib")
    for plot in plots:
        with names_the_extra("plots"):
            plot()


def test_a_fit_imports_no_extra():
    script = """
import sys
import pymc_bel as bel

bel.fit("lpsa ~ .", bel.datasets.load_prostate(), random_seed=1).select()
print(*sorted({"jax", "numpyro", "nutpie", "sklearn", "distributed"} & set(sys.modules)))
"""
    assert subprocess.check_output([sys.executable, "-c", script], text=True).split() == []
