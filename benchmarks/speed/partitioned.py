"""Ten million rows from Parquet on two workers of 1.5 GB, beside a million rows in memory."""

import os
import tempfile
import time
from collections.abc import Callable, Iterator
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np
import pandas as pd

import pymc_bel as bel
from benchmarks.speed.tools import Row, smallest_ess
from benchmarks.studies.scenarios import SCENARIOS
from pymc_bel._tables.partitioned.passes import Partitions

COLUMNS, PARTITION = 20, 100_000
OPTIONS = {"chains": 2, "draws": 350, "random_seed": 0, "progressbar": False}


def _partition(seed: int, rows: int = PARTITION) -> pd.DataFrame:
    X, y, _ = SCENARIOS["A"].draw(np.random.default_rng(seed), rows, COLUMNS)
    return pd.DataFrame(X).add_prefix("x").assign(y=y)


def _peak_gigabytes() -> float:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith("VmHWM")) * 1024 / 1e9


def _fit(data: Any, rows: int, clock: Callable[[], float]) -> Row:
    began, used = time.perf_counter(), clock()
    fit = bel.fit("y ~ .", data, **OPTIONS)
    elapsed, processor = time.perf_counter() - began, clock() - used
    return {
        "n": rows,
        "seconds": elapsed,
        "microseconds a row": 1e6 * elapsed / rows,
        "processor microseconds a row": 1e6 * processor / rows,
        "least ESS": smallest_ess(fit.idata.posterior["beta"]),
    }


def measure(rows: int = 10**7) -> Iterator[Row]:
    """Time whole fits. Bytes are those of the pickled arguments and result of each pass."""
    import cloudpickle
    import dask.dataframe as dd
    import distributed

    small = _partition(0, 20_000)
    bel.fit("y ~ .", small, **OPTIONS)
    whole = pd.concat(map(_partition, range(10)), ignore_index=True)
    yield {"where": "memory", **_fit(whole, len(whole), time.process_time)}
    del whole

    reduce, traffic = Partitions.reduce, []

    def counted(self: Partitions, *arguments: Any, **keywords: Any) -> Any:
        result = reduce(self, *arguments, **keywords)
        traffic.append([len(cloudpickle.dumps(item)) for item in ((self.steps, arguments), result)])
        return result

    with (
        tempfile.TemporaryDirectory() as folder,
        distributed.LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            memory_limit="1.5GB",
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            local_directory=folder,
        ) as cluster,
        distributed.Client(cluster) as client,
    ):
        files = [Path(folder, f"{seed}.parquet") for seed in range(rows // PARTITION)]
        for seed, file in enumerate(files):
            _partition(seed).to_parquet(file, use_dictionary=False)
        bel.fit("y ~ .", dd.read_parquet(files[:2]), **OPTIONS)
        workers = set(client.run(os.getpid).values())
        with mock.patch.object(Partitions, "reduce", counted):
            found = _fit(
                dd.read_parquet(files),
                rows,
                lambda: time.process_time() + sum(client.run(time.process_time).values()),
            )
        yield {
            "where": "Dask",
            **found,
            "passes": len(traffic),
            "MB to each worker": sum(sent for sent, _ in traffic) / 1e6,
            "MB from each partition": sum(received for _, received in traffic) / 1e6,
            "peak GB of a worker": max(client.run(_peak_gigabytes).values()),
            "workers lost": len(workers - set(client.run(os.getpid).values())),
        }
