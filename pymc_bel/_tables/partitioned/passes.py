"""Passes over the partitions of Dask collections, on the active client or the local scheduler."""

import uuid
from collections.abc import Callable, Iterator, Mapping, Sequence
from contextlib import contextmanager, nullcontext, suppress
from dataclasses import dataclass, field, is_dataclass, replace
from functools import reduce
from typing import Any, ClassVar, TypeVar

import numpy as np
import pandas as pd

from pymc_bel._utils.parallel import one_blas_thread

T = TypeVar("T")
Step = tuple[Callable[..., Any], tuple[Any, ...]]
Watch = Callable[[int, int], None]

FAN_IN = 8  # Results that one task merges.
ROOM, BLOCK = 2**25, 120_000  # Bytes. glibc takes blocks below 128 kB from the heap.
POLL = 0.25  # Seconds between two looks at a running pass.


@dataclass(eq=False)
class Runner:
    """Runs the graphs of one fit. ``watch`` is told how many partitions of a pass are done."""

    client: Any  # None for a local scheduler.
    watch: Watch | None = None
    held: list[Any] = field(default_factory=list)  # Futures of the parts that workers keep.
    dropped: list[Any] = field(default_factory=list)  # Those of the parts that they have given up.
    revived: list[Any] = field(default_factory=list)  # Those needed again, and now kept to the end.

    def compute(self, graph: dict[Any, Any], leaves: list[Any], root: Any) -> Any:
        if self.client is None:
            return self._compute_locally(graph, leaves, root)
        self._revive(graph)
        futures = self.client.get(graph, [*leaves, root], sync=False)
        try:
            self._wait(futures[:-1])
            return futures[-1].result()
        finally:  # After an interrupt, this is what stops the workers.
            _release(futures)

    def hold(self, graph: dict[Any, Any], keys: list[Any]) -> list[Any]:
        """Have the workers keep these results in place of those that they kept before."""
        self._revive(graph)
        before, self.held = self.held, self.client.get(graph, keys, sync=False)
        self.dropped += before
        _release(before)
        self._wait(self.held)
        return self.held

    def _revive(self, graph: dict[Any, Any]) -> None:
        """Compute once more, and not in every pass, the parts that were given up too soon."""
        if again := {future.key: future for future in self.dropped if future.key in graph}:
            self.dropped = [future for future in self.dropped if future.key not in again]
            self.revived += self.client.get(again, list(again), sync=False)

    def _wait(self, futures: list[Any]) -> None:
        import distributed

        for future in futures:
            while not future.done():
                with suppress(TimeoutError):
                    distributed.wait([future], timeout=POLL)
                if self.watch is not None:
                    self.watch(sum(other.done() for other in futures), len(futures))
            if future.status in ("error", "cancelled"):
                future.result()

    def _compute_locally(self, graph: dict[Any, Any], leaves: list[Any], root: Any) -> Any:
        import dask.threaded
        from dask.base import get_scheduler
        from dask.callbacks import Callback

        waiting = set(leaves)

        def finished(key: Any, *_: Any) -> None:
            if key in waiting and self.watch is not None:
                waiting.remove(key)
                self.watch(len(leaves) - len(waiting), len(leaves))

        callbacks = [*Callback.active, (None, None, None, finished, None)]
        return (get_scheduler() or dask.threaded.get)(graph, root, callbacks=callbacks)


@contextmanager
def running(watch: Watch | None = None) -> Iterator[Runner]:
    """Yield a runner on the scheduler that Dask would use, and leave nothing on its workers."""
    from dask.base import get_scheduler

    owner = getattr(get_scheduler(), "__self__", None)
    runner = Runner(owner if hasattr(owner, "scheduler_info") else None, watch)
    with nullcontext() if runner.client is None else _off_the_pool():
        try:
            yield runner
        finally:
            _release([*runner.held, *runner.revived])


@contextmanager
def _off_the_pool() -> Iterator[None]:
    """If this is itself a task, give its thread's place to the tasks that it will wait for."""
    import distributed

    try:
        distributed.secede()
    except (ValueError, KeyError, AttributeError):  # No task, or one that has given it up already.
        yield
        return
    try:
        yield
    finally:
        distributed.rejoin()


def _release(futures: list[Any]) -> None:
    for future in futures:
        future.release()


@dataclass(frozen=True, eq=False)
class Partitions:
    """`Parts` on Dask. A part that is None has no rows, and is passed over."""

    runner: Runner
    graph: Mapping[Any, Any]
    keys: Sequence[tuple[Any, ...]]  # For each partition, those of the pieces that make it up.
    steps: tuple[Step, ...] = ()  # What is done to the pieces in every pass.
    local: ClassVar[bool] = False

    @classmethod
    def of(cls, runner: Runner, pieces: Sequence[Sequence[Any]]) -> "Partitions":
        """Zip lists of Dask's delayed objects, one for each collection, into tuples."""
        graph: dict[Any, Any] = {}
        for delayed in pieces:  # Those of one collection share a graph.
            for shared in {id(item.dask): item.dask for item in delayed}.values():
                graph.update(shared)
        keys = [tuple(item.key for item in row) for row in zip(*pieces, strict=True)]
        return cls(runner, graph, keys)

    def map(self, function: Callable[..., Any], *small: Any) -> "Partitions":
        return replace(self, steps=(*self.steps, (function, small)))

    def reduce(
        self,
        merge: Callable[..., Any],
        function: Callable[..., T],
        *small: Any,
        finish: Callable[[T], Any] | None = None,
    ) -> Any:
        """Make one pass. ``finish`` shortens the result before it leaves the workers."""
        name, graph, leaves = self.map(function, *small)._tasks(_apply)
        level, depth = leaves, 0
        while len(level) > 1 or not depth:
            depth += 1
            groups = [level[first : first + FAN_IN] for first in range(0, len(level), FAN_IN)]
            level = [(f"merge{depth}-{name}", place) for place in range(len(groups))]
            task = _Merge(merge, finish if len(groups) == 1 else None)
            graph.update({key: (task, *group) for key, group in zip(level, groups, strict=True)})
        result = self.runner.compute(graph, leaves, level[0])
        if isinstance(result, _Refusal):
            raise result.error
        return result

    def kept(self) -> "Partitions":
        """Have a cluster compute the parts once, and forget those that it kept before.

        Workers spill to disk what they have no room for, and Dask computes again what a lost one
        held. A local scheduler keeps nothing, since the rows may not fit in this process.
        """
        if self.runner.client is None:
            return self
        _, graph, keys = self._tasks(_keep)
        futures = dict(zip(keys, self.runner.hold(graph, keys), strict=True))
        return Partitions(self.runner, futures, [(key,) for key in keys])

    def _tasks(self, task: Callable[..., Any]) -> tuple[str, dict[Any, Any], list[Any]]:
        name, graph = f"bel-{uuid.uuid4().hex}", dict(self.graph)
        # As a task of its own, the arguments travel once to a worker and not with each partition.
        graph[f"steps-{name}"] = (_Constant(self.steps),)
        keys = [(name, place) for place in range(len(self.keys))]
        for place, pieces in enumerate(self.keys):
            graph[keys[place]] = (task, f"steps-{name}", place, *pieces)
        return name, graph, keys


@dataclass(frozen=True, eq=False)
class _Refusal:
    """Bad input travels as a result, so that the first partition's is raised and none is logged."""

    error: Exception


@dataclass(frozen=True, eq=False)
class _Kept:
    """Tells Dask the size of a part, by which it decides what to spill and what not to move."""

    part: Any

    def __sizeof__(self) -> int:
        return sum(dict(_sizes(self.part)).values())


def _sizes(item: Any) -> Iterator[tuple[int, int]]:
    """Yield the `id` and the bytes of each array or frame within."""
    from dask.sizeof import sizeof

    if isinstance(item, np.ndarray | pd.DataFrame):
        yield id(item), sizeof(item)
    elif isinstance(item, tuple) or is_dataclass(item):
        for member in item if isinstance(item, tuple) else vars(item).values():
            yield from _sizes(member)


@dataclass(frozen=True, eq=False)
class _Constant:
    value: Any

    def __call__(self) -> Any:
        return self.value


@dataclass(frozen=True, eq=False)
class _Merge:
    merge: Callable[[Any, Any], Any]
    finish: Callable[[Any], Any] | None

    def __call__(self, *results: Any) -> Any:
        found = [result for result in results if result is not None]
        for result in found:
            if isinstance(result, _Refusal):
                return result
        if not found:
            return None
        try:
            merged = reduce(self.merge, found)
        except ValueError as error:
            return _Refusal(error)
        return merged if self.finish is None else self.finish(merged)


@contextmanager
def _room_on_the_heap() -> Iterator[None]:
    """Leave a gap in the heap for as long as this lasts, in which a task's arrays can come and go.

    Dask starts its workers with a setting under which glibc hands freed memory back at once. The
    page faults would double the cost of a pass. It keeps a gap below a block that is in use.
    """
    blocks = [np.empty(BLOCK, np.uint8) for _ in range(ROOM // BLOCK)]
    del blocks[:-1]
    yield


@one_blas_thread()
@_room_on_the_heap()
def _apply(steps: tuple[Step, ...], place: int, *pieces: Any) -> Any:
    part: Any = pieces[0].part if isinstance(pieces[0], _Kept) else pieces
    for function, small in steps:
        if part is None or isinstance(part, _Refusal):
            break
        try:
            part = function(part, *small)
        except ValueError as error:
            error.args = (f"{error} This is in partition {place}.",)
            return _Refusal(error)
    return part


def _keep(steps: tuple[Step, ...], place: int, *pieces: Any) -> _Kept:
    return _Kept(_apply(steps, place, *pieces))
