"""Independent tasks through joblib, with one BLAS thread each and a way to stop them."""

import threading
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import AbstractContextManager, ExitStack, contextmanager, nullcontext
from functools import cache, partial
from typing import Any, Generic, TypeVar

import joblib
from threadpoolctl import ThreadpoolController

from pymc_bel._utils.errors import BELWarning, warn

T = TypeVar("T")

_thread = threading.local()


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


def _shared(setting: Callable[[], AbstractContextManager[Any]]) -> Callable[[], Any]:
    """Make a process-wide setting last until the last of any overlapping users is done."""
    lock, stack, users = threading.Lock(), ExitStack(), 0

    @contextmanager
    def use() -> Iterator[None]:
        nonlocal users
        with lock:
            if not users:
                stack.enter_context(setting())
            users += 1
        try:
            yield
        finally:
            with lock:
                users -= 1
                if not users:
                    stack.close()

    return use


@_shared
def one_blas_thread() -> AbstractContextManager[Any]:
    return _controller().limit(limits=1, user_api="blas")


@_shared
@contextmanager
def _catching_warnings() -> Iterator[None]:
    """Divert our warnings to the list of the thread that gives them, if it has one."""
    show = warnings.showwarning

    def divert(message: Any, category: Any, *where: Any, **keywords: Any) -> None:
        if category is BELWarning and getattr(_thread, "messages", None) is not None:
            _thread.messages.append(str(message))
        else:
            show(message, category, *where, **keywords)

    with warnings.catch_warnings(action="always", category=BELWarning):
        warnings.showwarning = divert
        yield


def _call(
    function: Callable[[Any], T], task: Any, stop: Local[threading.Event]
) -> tuple[T, list[str]]:
    """Return a task's result and, from another process, the warnings that its caller would miss."""
    outer = getattr(_thread, "stop", None), getattr(_thread, "messages", None)
    remote = stop.value is None
    messages: list[str] = []
    _thread.stop, _thread.messages = outer[0] or stop.value, messages if remote else outer[1]
    try:
        with one_blas_thread(), _catching_warnings() if remote else nullcontext():
            return function(task), messages
    finally:
        _thread.stop, _thread.messages = outer


def _run(pool: Any, function: Callable[[Any], T], tasks: Iterable[Any]) -> Iterator[T]:
    stop = threading.Event()
    # Dask scatters a large argument, and cannot restore it if its worker is lost. It leaves alone
    # what is inside a partial.
    calls: Iterator[Any] = (partial(_call, function, task, Local(stop)) for task in tasks)
    try:
        if pool is None:
            outcomes = (call() for call in calls)
        else:
            if not pool.return_generator:  # multiprocessing, whose pickle refuses local functions
                calls = map(partial(joblib.wrap_non_picklable_objects, keep_wrapper=False), calls)
            outcomes = pool(joblib.delayed(call)() for call in calls)
        for result, messages in outcomes:
            for message in messages:
                warn(message)
            yield result
    finally:
        stop.set()


@contextmanager
def workers(n_jobs: int | None) -> Iterator[Callable[..., Iterator[Any]]]:
    """Give a `run` that keeps its workers between calls. New threads would take new memory."""
    backend, _ = joblib.parallel.get_active_backend(prefer="threads")
    if n_jobs == 1 or isinstance(backend, joblib.parallel.SequentialBackend):
        yield partial(_run, None)
        return
    form = "generator" if backend.supports_return_generator else "list"
    # Without max_nbytes=None large arrays arrive read-only, which compiled code refuses.
    with joblib.Parallel(n_jobs, prefer="threads", return_as=form, max_nbytes=None) as pool:
        yield partial(_run, pool)


def run(function: Callable[[Any], T], tasks: Iterable[Any], n_jobs: int | None) -> Iterator[T]:
    """Yield ``function(task)`` for each task, in order.

    Threads are used unless ``joblib.parallel_config`` says otherwise. If the caller is
    interrupted, tasks in its process end at their next `checkpoint`.
    """
    with workers(n_jobs) as each:
        yield from each(function, tasks)
