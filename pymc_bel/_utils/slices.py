"""Parts in this process that are computed anew in each pass, so that they take no memory."""

from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from typing import Any, ClassVar, TypeVar

from pymc_bel._utils.parallel import checkpoint, one_blas_thread

T = TypeVar("T")


@dataclass(frozen=True, eq=False)
class Slices:
    """`Parts` that are views of something larger. Results do not depend on ``threads``."""

    views: Sequence[Any]
    threads: int = 1
    steps: tuple[tuple[Callable[..., Any], tuple[Any, ...]], ...] = ()
    local: ClassVar[bool] = True

    def map(self, function: Callable[..., Any], *small: Any) -> "Slices":
        return replace(self, steps=(*self.steps, (function, small)))

    @one_blas_thread()
    def reduce(self, merge: Callable[..., Any], function: Callable[..., T], *small: Any) -> T:
        work, pool = self.map(function, *small)._apply, ThreadPoolExecutor(self.threads)
        try:
            results = (pool.map if self.threads > 1 else map)(work, self.views)
            merged = next(results)
            for result in results:
                checkpoint()
                merged = merge(merged, result)
            return merged
        finally:
            pool.shutdown(cancel_futures=True)

    def kept(self) -> "Slices":
        return self

    def _apply(self, part: Any) -> Any:
        for function, small in self.steps:
            part = function(part, *small)
        return part
