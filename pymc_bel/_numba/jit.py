"""One way to compile the core: cached on disk, free of the GIL, safe to install read-only."""

import hashlib
import re
from collections.abc import Callable
from functools import cache, wraps
from importlib import import_module
from pathlib import Path
from pkgutil import iter_modules
from typing import Any, TypeVar, cast

import numba
from numba.core.ccallback import CFunc
from numba.core.sigutils import normalize_signature

from pymc_bel._numba.caching import Cache, cache_of

Function = TypeVar("Function", bound=Callable[..., Any])


_IMPORT = re.compile(r"^from (pymc_bel\.[\w.]+) import (\([^)]*\)|.*)", re.MULTILINE)
# Left unset, ``fastmath`` would be that of whichever caller came first.
_OPTIONS = {"error_model": "numpy", "fastmath": False}
_LEAN = "pymc_bel._numba.lean.compiler"
NEWEST_NUMBA = (0, 68)  # Raise it only when the tests pass with the lean compiler on a later one.


def _lean_compiler() -> Any:
    """Return the module, or None where Numba's own must serve, which only takes longer."""
    config = numba.config
    debugging = config.DISABLE_JIT or config.DEBUGINFO_DEFAULT or config.BOUNDSCHECK
    if debugging or not config.OPT or numba.version_info.short > NEWEST_NUMBA:
        return None
    try:
        return import_module(_LEAN)
    except (ImportError, AttributeError):
        return None


lean = _lean_compiler()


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
    imports = [_LEAN] if module == __name__ else []
    for origin, names in _IMPORT.findall(source):
        imports += [origin] if _source_file(origin).is_file() else []
        for member in (f"{origin}.{name}" for name in re.findall(r"\w+", names)):
            imports += [member] if _source_file(member).is_file() else []
            inside = (f"{member}.{file.name}" for file in iter_modules([str(_path(member))]))
            imports += [
                other for other in inside if other != module and _source_file(other).is_file()
            ]
    return hashlib.sha256("".join([source, *map(fingerprint, imports)]).encode()).hexdigest()[:12]


def _cached(made: Any, role: str, function: Callable[..., Any]) -> Any:
    # Numba checks only a function's own file for changes, yet caches its callees with it.
    # The cache is filed by qualified name, so a hash of all their sources there keeps it fresh.
    name = f"{function.__name__}_{fingerprint(function.__module__)}"
    function.__qualname__ = name + role
    made._cache = cache_of(function, lean.LeanCache if role else Cache)
    function.__qualname__ = name
    return made


def _jit(function: Callable[..., Any], *, defer: bool = False, **options: Any) -> Any:
    options = _OPTIONS | {"nopython": True, "nogil": True, "no_cfunc_wrapper": True} | options
    if lean is None:
        return _cached(numba.jit(function, **options), "", function)
    body = _cached((lean.Deferred if defer else lean.Body)(function, options), "_body", function)
    return _cached(lean.Entry(body), "_entry", function)


def compiled(function: Function) -> Function:
    """Compile with IEEE semantics, for code that reasons about infinity and NaN."""
    return _jit(function)


def vectorised(function: Function) -> Function:
    """Compile a loop whose sums may be reordered. It must not test for infinity or NaN."""
    return _jit(function, fastmath=True)


def deferred(function: Function) -> Function:
    """Compile like `compiled`, but only once a call is reached: for a branch that few fits take.

    Its annotation must give the numbers that it returns. A `register_jitable` cannot call it.
    """
    return _jit(function, defer=True)


def inlined(function: Function) -> Function:
    """Compile as part of each caller, and with that caller's arithmetic."""
    return _jit(function, inline="always")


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
    options = {"pipeline_class": lean.LeanCompiler} if lean else {}
    made = CFunc(function, normalize_signature(signature), {}, _OPTIONS, **options)
    _cached(made, "_c" if lean else "", function).compile()
    return made
