"""A progress bar that appears only once the work has proved long."""

import threading
import time
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from rich.console import Console
from rich.progress import Progress

from pymc_bel._fitting.options import count_workers
from pymc_bel._utils import parallel

PATIENCE = 1.5  # Seconds.


@contextmanager
def progress_bar(label: str, wanted: bool) -> Iterator[Callable[[int, int], None] | None]:
    """Yield a function of (done, total) that any thread may call, or None if not wanted."""
    if not wanted:
        yield None
        return
    due, lock = time.monotonic() + PATIENCE, threading.Lock()
    bar: Progress | None = None

    def update(done: int, total: int) -> None:
        nonlocal bar
        with lock:
            if bar is None and done < total and time.monotonic() >= due:
                bar = Progress(console=Console(stderr=True), transient=True, redirect_stdout=False)
                bar.add_task(label, total=total)
                bar.start()
            if bar is not None:
                bar.update(bar.task_ids[0], completed=done, total=total)

    try:
        yield update
    finally:
        if bar is not None:
            bar.stop()


def run_tasks(
    function: Callable[..., Any],
    tasks: Sequence[Any],
    label: str,
    n_jobs: int | None,
    progressbar: bool,
) -> list[Any]:
    """Run independent tasks in parallel under a progress bar."""
    results = []
    with progress_bar(label, progressbar) as update:
        for result in parallel.run(function, tasks, count_workers(n_jobs, len(tasks))):
            results.append(result)
            if update is not None:
                update(len(results), len(tasks))
    return results
