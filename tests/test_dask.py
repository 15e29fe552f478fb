"""Chains, folds, paths and studies in other processes and threads, and rows on a cluster."""

import os
import signal
import subprocess
import sys
import time
import warnings
from functools import partial
from itertools import pairwise

import joblib
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from threadpoolctl import threadpool_info, threadpool_limits

import pymc_bel as bel
from benchmarks.studies.runner import Runner
from benchmarks.studies.scenarios import Cell
from pymc_bel._fitting import progress
from pymc_bel._fitting.options import count_workers
from pymc_bel._utils import parallel
from pymc_bel._utils.errors import warn
from tests.partitions import QUICK, assert_same_posterior, table

distributed = pytest.importorskip("distributed")
dask, dd = pytest.importorskip("dask"), pytest.importorskip("dask.dataframe")

PROSTATE = bel.datasets.load_prostate()


@pytest.fixture(scope="module")
def client():
    with (
        distributed.LocalCluster(
            n_workers=2, threads_per_worker=2, host="127.0.0.1", dashboard_address="127.0.0.1:0"
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.fixture(params=["dask", pytest.param("loky", marks=pytest.mark.slow)])
def processes(request):
    if request.param == "dask":
        request.getfixturevalue("client")
    with joblib.parallel_config(backend=request.param, n_jobs=2):
        yield


def fit(**keywords):
    return bel.fit("lpsa ~ .", PROSTATE, random_seed=1, **keywords)


WORK = {
    "chains": lambda: pd.DataFrame(np.concatenate(fit().idata.posterior["beta"].values)),
    "folds": lambda: fit(chains=1).select("cv").cv,
    "path": lambda: fit(chains=1).path([0.5, 1, 2, 4, 8, 16]).coef,
}


def serial(work):
    with joblib.parallel_config(backend="sequential"):
        return work()


@pytest.mark.parametrize("name", WORK)
def test_other_processes_give_the_serial_results(processes, name, monkeypatch):
    expected, call, local = serial(WORK[name]), parallel._call, []

    class Spy:
        """Counts the tasks that run in this process; a copy in another is the plain function."""

        def __call__(self, *arguments):
            local.append(arguments)
            return call(*arguments)

        def __reduce__(self):
            return getattr, (parallel, "_call")

    monkeypatch.setattr(parallel, "_call", Spy())
    pd.testing.assert_frame_equal(WORK[name](), expected, check_exact=True)
    assert len(local) == (0 if name == "chains" else 2)  # A single chain tunes and draws here.


@pytest.mark.filterwarnings("ignore:Sending large graph")
def test_large_data_reach_the_workers(processes):
    """Arrays above a megabyte travel differently, and may arrive read-only."""
    X = np.random.default_rng(0).normal(size=(140_000, 2))

    def work():
        short = {"gamma": 1, "draws": 3, "tune": 0, "chains": 2, "random_seed": 1}
        result = bel.fit_linear(X[:, :1], X.sum(axis=1), **short)
        return [*result.coef, *result.select("cv", folds=2).cv["loss"]]

    with warnings.catch_warnings(action="ignore", category=bel.BELWarning):
        assert work() == serial(work)


def test_a_cluster_is_used_whole_by_default(client):
    with joblib.parallel_config(backend="dask"):
        assert [count_workers(None, tasks) for tasks in (1, 3, 20)] == [1, 3, 4]


def test_warnings_come_back_from_workers(processes):
    with pytest.warns(bel.BELWarning) as caught:
        list(parallel.run(warn, ["one", "two", "two", "three"], 2))
    assert [str(w.message) for w in caught] == ["one", "two", "two", "three"]
    assert {w.filename for w in caught} == {__file__}


def test_errors_come_back_from_workers(processes):
    with pytest.raises(ValueError, match="could not convert"):
        list(parallel.run(float, ["1", "one"], 2))


def test_the_progress_bar_counts_chains_that_ran_elsewhere(processes, monkeypatch):
    shown = []

    class Bar(progress.Progress):
        def update(self, task, *, completed, total):
            shown.append(completed / total)

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "Progress", Bar)
    fit(chains=4)
    assert shown == pytest.approx(np.cumsum([0, 0] + [500] * 4 + [1000] * 4) / 6000)


def test_a_study_runs_on_a_cluster(client, tmp_path):
    def method(data):  # Its chains are tasks within a task.
        result = bel.fit_linear(data.X, data.y, draws=300, tune=100, chains=2, random_seed=1)
        return {"coef": result.coef, "process": os.getpid()}

    def study(folder):
        runner = Runner(replicates=6, n_jobs=-1, folder=tmp_path / folder)
        return runner.run("study", [Cell("A", 100, 10)], {"bel": method})

    with joblib.parallel_config(backend="dask"):
        table = study("cluster")
    assert set(table["process"]) <= set(client.run(os.getpid).values())
    assert table["coef"].tolist() == serial(partial(study, "serial"))["coef"].tolist()


@pytest.mark.parametrize(
    "name", ["chains", *(pytest.param(x, marks=pytest.mark.slow) for x in ("folds", "path"))]
)
def test_a_lost_worker_changes_nothing(client, name, tmp_path):
    marker = tmp_path / "lost"

    def arm():
        """Make the first worker that is well into a chain end at once."""
        from pymc_bel._mcmc.chain import Chain

        def run(self, draws, *, tune, report=None, run=Chain.run):
            if not tune and not marker.exists():
                with marker.open("a") as file:
                    print(os.getpid(), file=file)
                os._exit(1)
            return run(self, draws, tune=tune, report=report)

        Chain.run = run

    client.wait_for_workers(2)
    before = set(client.run(os.getpid).values())
    client.run(arm)
    with joblib.parallel_config(backend="dask"):
        result = WORK[name]()
    assert {int(pid) for pid in marker.read_text().split()} <= before
    pd.testing.assert_frame_equal(result, serial(WORK[name]), check_exact=True)


ROWS, FORMULA = table(9000), "y ~ x + scale(z) + noise + site"


def from_parquet(folder, cuts):
    for place, (first, last) in enumerate(pairwise(cuts)):
        ROWS[first:last].to_parquet(folder / f"part.{place}.parquet", index=False)
    return dd.read_parquet(folder)


@pytest.fixture(scope="module")
def in_memory():
    return bel.fit(FORMULA, ROWS, **QUICK)


EARLIER = set()


def tasks_on(client):
    return client.run_on_scheduler(lambda dask_scheduler: set(dask_scheduler.tasks))


@pytest.fixture(autouse=True)
def note_earlier_tasks(request):
    """An exception of another test may keep its futures until garbage is next collected."""
    if "client" in request.fixturenames:
        EARLIER.clear()
        EARLIER.update(tasks_on(request.getfixturevalue("client")))


def wait_until_idle(client):
    """Fail unless the scheduler soon forgets every task, and with them the rows on its workers."""
    for _ in range(600):
        if not (left := list(tasks_on(client) - EARLIER)):
            return
        time.sleep(0.05)
    pytest.fail(f"The fit left tasks on the cluster: {left[:5]}")


@pytest.mark.filterwarnings("error::pymc_bel.BELWarning")
@pytest.mark.parametrize(
    "cuts", [(0, 9000), (0, 0, 1, 3000, 3000, 3500, 4000, 6000, 7000, 8900, 9000, 9000)], ids=len
)
def test_rows_on_a_cluster_give_the_posterior_of_rows_in_memory(
    client, in_memory, cuts, tmp_path, monkeypatch
):
    data = from_parquet(tmp_path, cuts)
    monkeypatch.setattr(type(data), "compute", None)
    monkeypatch.setattr("pymc_bel._tables.build.fill", None)  # Only workers build rows.
    found = bel.fit(FORMULA, data, **QUICK)
    assert_same_posterior(found, in_memory)
    assert found.gamma == pytest.approx(in_memory.gamma, rel=0.2)
    pd.testing.assert_frame_equal(
        found.predict(ROWS[-70::9]), in_memory.predict(ROWS[-70::9]), atol=0.15
    )
    wait_until_idle(client)


def test_clusters_that_a_shuffle_brought_together(client, tmp_path):
    data = from_parquet(tmp_path, (0, 3002, 6001, 9000))
    with pytest.raises(ValueError, match="span several partitions"):
        bel.fit("y ~ x + z", data, groups="firm")
    wait_until_idle(client)
    fits = (bel.fit("y ~ x + z", d, groups="firm", **QUICK) for d in (data.shuffle("firm"), ROWS))
    assert_same_posterior(*fits)


def test_predictors_and_response_stay_paired_through_a_shuffle(client):
    def reordered(part):
        return part.sample(frac=1, random_state=np.random.default_rng()).reset_index(drop=True)

    rows = dd.from_pandas(ROWS[["x", "y", "firm"]], 4)
    expected = bel.fit("y ~ x", ROWS, **QUICK)
    for data in (rows.shuffle("firm", ignore_index=True), rows.map_partitions(reordered)):
        assert_same_posterior(bel.fit_linear(data[["x"]], data["y"], **QUICK), expected)
    with pytest.raises(ValueError, match="pair their values differently"):
        bel.fit_linear(*(rows[names].map_partitions(reordered) for names in (["x"], "y")))


@pytest.mark.parametrize(
    ("keywords", "readings"),
    [({}, 2), ({"instruments": "x + z + noise"}, 2), ({"prior": "spike_slab"}, 3)],
    ids=["plain", "instruments", "subsets"],
)
def test_a_cluster_reads_the_source_to_learn_and_to_keep_it(client, keywords, readings, tmp_path):
    def read(part):
        with (tmp_path / str(part.index[0])).open("a") as file:
            file.write("x")
        return part

    rows = ROWS.assign(e=ROWS["z"] + ROWS["exposure"])
    data = dd.from_pandas(rows, 2).map_partitions(read, meta=rows[:0])
    bel.fit("y ~ x + e", data, **keywords, **QUICK)
    assert [2 <= len(file.read_text()) <= readings for file in tmp_path.iterdir()] == [True, True]
    wait_until_idle(client)


@pytest.mark.slow
def test_fits_that_take_every_thread_leave_room_for_their_passes(client):
    def work(seed):
        data = dd.from_pandas(ROWS[:2000], 2)
        return bel.fit("y ~ x", data, prior="flat", **QUICK | {"random_seed": seed}).coef["x"]

    futures = client.map(work, range(sum(client.nthreads().values())))
    slopes = [future.result(timeout=300) for future in futures]
    assert_allclose(slopes, np.polyfit(ROWS["x"][:2000], ROWS["y"][:2000], 1)[0], atol=0.02)


def test_rows_that_were_lost_with_a_worker_are_read_again(client, tmp_path_factory):
    data = from_parquet(tmp_path_factory.mktemp("rows"), range(0, 9001, 1500))
    marker = tmp_path_factory.mktemp("marker") / "lost"
    expected = bel.fit(FORMULA, data, **QUICK)

    def arm():
        """Make the first worker that is well into the sampler's passes end at once."""
        from pymc_bel._moments import tiles

        looks = []

        def checkpoint():
            looks.append(None)
            if len(looks) > 20 and not marker.exists():
                marker.touch()
                os._exit(1)

        tiles.checkpoint = checkpoint

    client.wait_for_workers(2)
    client.run(arm)
    found = bel.fit(FORMULA, data, **QUICK)
    assert marker.exists()
    # Sums in another order differ by rounding, which ranks about a median would magnify.
    assert_allclose(found.idata.posterior["beta"], expected.idata.posterior["beta"], atol=1e-7)
    client.wait_for_workers(2)


@pytest.mark.parametrize("scheduler", ["distributed", "threads"])
def test_a_long_pass_shows_progress_and_stops_when_interrupted(
    client, scheduler, tmp_path, monkeypatch
):
    class Bar(progress.Progress):
        def update(self, task, *, completed, total):
            # A new worker may still be importing the package while the other reads on.
            if completed < total == 90 and (completed or len(list(tmp_path.iterdir())) > 20):
                raise KeyboardInterrupt

    def slow(part):
        time.sleep(0.2)
        (tmp_path / str(part.index[0])).touch()
        return part

    monkeypatch.setattr(progress, "PATIENCE", 0)
    monkeypatch.setattr(progress, "Progress", Bar)
    data = dd.from_pandas(ROWS, npartitions=90).map_partitions(slow, meta=ROWS[:0])
    with dask.config.set(scheduler=scheduler, num_workers=2), pytest.raises(KeyboardInterrupt):
        bel.fit("y ~ x", data)
    wait_until_idle(client)
    assert 0 < len(list(tmp_path.iterdir())) < 90


def test_overlapping_users_share_the_blas_limit():
    def threads():
        return {pool["num_threads"] for pool in threadpool_info() if pool["user_api"] == "blas"}

    first, second = parallel.one_blas_thread(), parallel.one_blas_thread()
    with threadpool_limits(2, "blas"):
        outside = threads()
        first.__enter__()
        with second:
            first.__exit__(None, None, None)
            assert threads() == {1}
        assert threads() == outside


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="counts glibc's page faults")
def test_tasks_leave_the_allocator_as_it_was():
    script = """
import os, resource
import numpy as np
from pymc_bel._utils import parallel

def faults(a=np.ones(250_000)):
    before = resource.getrusage(0).ru_minflt
    for _ in range(100):
        (a * 2 + a * 3).sum()
    return resource.getrusage(0).ru_minflt - before

np.ones(2_000_000).sum(), faults()  # glibc raises its thresholds by itself.
os.environ["MALLOC_TRIM_THRESHOLD_"] = "65536"  # A LocalCluster leaves this behind.
before = faults()
list(parallel.run(float, "12", 1))
assert faults() < 10 * before + 5000
"""
    subprocess.run([sys.executable, "-c", script], check=True, timeout=120)


@pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals")
@pytest.mark.slow
def test_an_interrupt_stops_every_thread():
    script = """
import signal, threading, time
import pymc_bel as bel
from pymc_bel._mcmc import chain

signal.signal(signal.SIGINT, signal.default_int_handler)
looks, checkpoint = [], chain.checkpoint

def look():
    looks.append(None)
    if len(looks) == 30:
        print("running", flush=True)
    checkpoint()

chain.checkpoint = look
try:
    bel.fit("lpsa ~ .", bel.datasets.load_prostate(), gamma=1, draws=1_000_000, n_jobs=2)
except KeyboardInterrupt:
    before = len(looks)
    for thread in set(threading.enumerate()) - {threading.current_thread()}:
        thread.join()
    print(len(looks) - before, flush=True)
"""
    with subprocess.Popen([sys.executable, "-c", script], stdout=subprocess.PIPE) as child:
        try:
            assert child.stdout.readline() == b"running\n"
            child.send_signal(signal.SIGINT)
            output = child.communicate(timeout=120)[0]
        finally:
            child.kill()
    assert int(output) <= 2  # Each of the two threads ends at its next look.
    assert child.returncode == 0
