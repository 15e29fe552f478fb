"""Independent tasks through joblib, with one BLAS thread each and a way to stop them."""

import threading
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from functools import cache
from typing import Any, Generic, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

T = TypeVar("T")

_thread = threading.local()
_lock = threading.Lock()
_limits: list[Any] = []


class Local(Generic[T]):
    """Holds a value that threads share and other processes see as None."""

    def __init__(self, value: T | None = None) -> None:
        self.value = value

    def __reduce__(self) -> tuple[type, tuple[()]]:
        return Local, ()


class _StoppedError(Exception):
    pass


def checkpoint() -> None:
    """End this task if its caller has gone. Long tasks call this every so often."""
    stop = getattr(_thread, "stop", None)
    if stop is not None and stop.is_set():
        raise _StoppedError


@cache
def _controller() -> ThreadpoolController:
    return ThreadpoolController()


@contextmanager
def one_blas_thread() -> Iterator[None]:
    """Limit BLAS, which is global, until the last of any overlapping users is done."""
    with _lock:
        _limits.append(None if _limits else _controller().limit(limits=1, user_api="blas"))
    try:
        yield
    finally:
        with _lock:
            if (first := _limits.pop()) is not None:
                first.restore_original_limits()


def _call(function: Callable[[Any], T], task: Any, stop: Local[threading.Event]) -> T:
    outer = getattr(_thread, "stop", None)
    _thread.stop = outer or stop.value
    try:
        with one_blas_thread():
            return function(task)
    finally:
        _thread.stop = outer


def run(function: Callable[[Any], T], tasks: Iterable[Any], n_jobs: int | None) -> Iterator[T]:
    """Yield ``function(task)`` for each task, in order.

    Threads are used unless ``joblib.parallel_config`` says otherwise. If the caller is
    interrupted, running tasks end at their next `checkpoint`.
    """
    stop = threading.Event()
    calls = (joblib.delayed(_call)(function, task, Local(stop)) for task in tasks)
    try:
        if n_jobs == 1:
            yield from (call(*arguments) for call, arguments, _ in calls)
        else:
            yield from joblib.Parallel(n_jobs, prefer="threads", return_as="generator")(calls)
    finally:
        stop.set()
