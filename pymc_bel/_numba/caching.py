"""Numba's disk cache, made such that trouble with the disk only costs time."""

import os
from collections.abc import Callable
from contextlib import suppress
from pickle import UnpicklingError
from typing import Any

from numba.core.caching import FunctionCache, NullCache

_TROUBLE = (OSError, EOFError, UnpicklingError)  # A full disk, or a file that was cut short.


class Cache(FunctionCache):
    def load_overload(self, sig: Any, target_context: Any) -> Any:
        try:
            return super().load_overload(sig, target_context)
        except _TROUBLE:
            return self._forget()

    def save_overload(self, sig: Any, data: Any) -> None:
        try:
            super().save_overload(sig, data)
        except _TROUBLE:
            self._forget()

    def _forget(self) -> None:
        """The index is written first, so it may now point to code that is broken, or older."""
        with suppress(OSError):
            os.unlink(self._cache_file._index_path)


def cache_of(function: Callable[..., Any], kind: type[Cache] = Cache) -> Any:
    try:
        return kind(function)
    except RuntimeError:  # Neither the package's folder nor the user's cache is writable.
        return NullCache()
