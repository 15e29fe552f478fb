"""Compiling on other machines: where the package is read-only, or the processor is a plain one."""

import json
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import pymc_bel as bel
from pymc_bel._numba import jit
from tests.disks import full_disk
from tests.reference import DATA

SCRIPT = """
import json, sys
import pymc_bel as bel
from pymc_bel._numba.lanes import WIDTH

values = [bel.solve(case["moments"]).log_ratio for case in json.load(open(sys.argv[1]))]
print(json.dumps([bel.__file__, WIDTH, values]))
"""


@pytest.mark.slow
@pytest.mark.parametrize("user_cache", [True, False])
def test_a_read_only_install_on_a_plain_processor(user_cache, tmp_path):
    package, cache = tmp_path / "pymc_bel", tmp_path / "cache"
    shutil.copytree(
        Path(bel.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__")
    )
    # Permissions do not stop root, but a file in the folder's place stops everyone.
    for module in list(package.rglob("__init__.py")):
        module.with_name("__pycache__").touch()
    if not user_cache:
        cache.touch()
    environment = {k: v for k, v in os.environ.items() if not k.startswith("NUMBA_")}
    environment |= {"XDG_CACHE_HOME": str(cache), "NUMBA_CPU_NAME": "generic"}
    command = [sys.executable, "-c", SCRIPT, DATA / "log_ratio.json"]
    output = subprocess.check_output(command, cwd=tmp_path, env=environment)
    origin, width, values = json.loads(output)
    cases = json.loads((DATA / "log_ratio.json").read_text())
    expected = [float("-inf") if case["log_ratio"] is None else case["log_ratio"] for case in cases]
    assert (Path(origin).parent, width) == (package.resolve(), 4)
    assert values == pytest.approx(expected, rel=1e-9, abs=1e-9)
    if sys.platform == "linux":
        assert any(cache.glob("**/*.nbi")) == user_cache


SUMS = """
import numpy as np
from pymc_bel._solver import rows

matrix = np.random.default_rng(0).normal(size=(7, 99))
sums = rows.total(rows.plain_rows(matrix, np.ones(99)))
np.testing.assert_allclose(sums, matrix.sum(axis=1))
print(len(rows.total.stats.cache_hits), sums.tolist())
"""


@pytest.mark.slow
def test_sums_round_alike_whatever_is_left_of_the_cache(tmp_path):
    def run():
        environment = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path)}
        return subprocess.check_output([sys.executable, "-c", SUMS], env=environment, text=True)

    cold = run()
    for file in tmp_path.rglob("kernels.*"):  # The callees' own entries.
        file.unlink()
    assert (cold[0], run()) == ("0", "1" + cold[1:])


def test_a_later_numba_compiles_in_its_own_way(tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "NEWEST_NUMBA", (0, 1))
    monkeypatch.setattr(jit, "lean", jit._lean_compiler())

    @jit.deferred
    def double(x) -> float:
        return 2 * x

    made = jit.c_function(lambda x: double(x) + 1, "f8(f8)")
    assert type(double) is numba.core.registry.CPUDispatcher
    assert made.ctypes(1.5) == 4


@pytest.mark.parametrize("as_c", [False, True])
def test_a_full_disk_or_a_damaged_cache_only_costs_time(as_c, tmp_path, monkeypatch):
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    monkeypatch.setattr(jit, "fingerprint", lambda module: "test")

    def cache_hits():
        def double(x):
            return 2 * x

        made = jit.c_function(double, "f8(f8)") if as_c else jit.compiled(double)
        assert (made.ctypes if as_c else made)(1.5) == 3
        return made.cache_hits if as_c else len(made.stats.cache_hits)

    for room in (0, 3000):  # With the second, the index fits and the code does not.
        with full_disk(room):
            assert cache_hits() == 0
        assert not list(tmp_path.rglob("*.nb*"))
    assert [cache_hits(), cache_hits()] == [0, 1]
    for pattern in ("*.nbc", "*.nbi"):
        for file in tmp_path.rglob(pattern):
            file.write_bytes(file.read_bytes()[:100])
        assert [cache_hits(), cache_hits()] == [0, 1]
