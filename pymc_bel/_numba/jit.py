"""One way to compile the core: cached on disk, free of the GIL, safe to install read-only."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, partial, wraps
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from pymc_bel._numba.caching import cache_of
from pymc_bel._numba.linking import COMPILER

Function = TypeVar("Function", bound=Callable[..., Any])


_IMPORT = re.compile(r"^from (pymc_bel\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
_njit = partial(numba.njit, nogil=True, no_cfunc_wrapper=True, error_model="numpy")


def _path(module: str) -> Path:
    return Path(__file__).parents[2].joinpath(*module.split("."))


def _source_file(module: str) -> Path:
    return _path(module).with_suffix(".py")


@cache
def fingerprint(module: str) -> str:
    """Hash the source of a module and of all the package's modules that it imports.

    To import a folder by its name is to import every module in it.
    """
    source = _source_file(module).read_text("utf-8")
    imports = []
    for origin, names in _IMPORT.findall(source):
        imports += [origin] if _source_file(origin).is_file() else []
        for member in (f"{origin}.{name}" for name in re.findall(r"\w+", names)):
            imports += [member] if _source_file(member).is_file() else []
            inside = (f"{member}.{file.name}" for file in iter_modules([str(_path(member))]))
            imports += [
                other for other in inside if other != module and _source_file(other).is_file()
            ]
    return hashlib.sha256("".join([source, *map(fingerprint, imports)]).encode()).hexdigest()[:12]


def _cached(make: Callable[..., Any], function: Callable[..., Any], **options: Any) -> Any:
    # Numba checks only a function's own file for changes, yet caches its callees with it.
    # The cache is filed by qualified name, so a hash of all their sources there keeps it fresh.
    function.__qualname__ += f"_{fingerprint(function.__module__)}"
    made = make(function, pipeline_class=COMPILER, **options)
    made._cache = cache_of(function)
    return made


def compiled(function: Function) -> Function:
    """Compile with IEEE semantics, for code that reasons about infinity and NaN."""
    return _cached(_njit, function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be reordered. It must not test for infinity or NaN."""
    return _cached(_njit, function, fastmath=True)


def inlined(function: Function) -> Function:
    """Compile as part of each caller. Every level of calls optimises all below it once more."""
    return _cached(_njit, function, inline="always")


def interruptible(function: Function) -> Function:
    """Let Ctrl-C out as itself.

    Numba runs Python code to return an array. An interrupt that is waiting fires there, and comes
    out as a SystemError. Returning a named tuple would crash instead, so a compiled function that
    Python calls must never do that.
    """

    @wraps(function)
    def wrapper(*args: Any, **kwargs: Any) -> Any:
        try:
            return function(*args, **kwargs)
        except SystemError as error:
            cause: BaseException | None = error
            while cause is not None and not isinstance(cause, KeyboardInterrupt):
                cause = cause.__cause__ or cause.__context__
            if cause is None:
                raise
            raise KeyboardInterrupt from None

    return cast(Function, wrapper)


def c_function(function: Callable[..., Any], signature: Any) -> Any:
    """Compile now, to a function that is called through its ``address``."""
    sig, options = normalize_signature(signature), {"error_model": "numpy"}
    made = _cached(CFunc, function, sig=sig, locals={}, options=options)
    made.compile()
    return made
