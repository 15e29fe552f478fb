"""The families in this folder, and the one dispatch to their compiled residuals."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from pymc_bel._moments import families
from pymc_bel._moments.families.record import Family
from pymc_bel._numba.jit import compiled
from pymc_bel._utils.arrays import Array

_HEAD = "def fill_residuals(code, level, y, values, slopes):\n"
_BRANCH = """\
    if {test}:
        for i in range(y.size):
            values[i], slopes[i] = {residual}(y[i], values[i], level)
        return
"""
_TAIL = '    raise ValueError("The family\'s code has no branch in fill_residuals.")\n'


def _found() -> dict[str, Family]:
    """Return the ``FAMILY`` of each file that has one, in the order of their codes."""
    files = (f"{families.__name__}.{file.name}" for file in pkgutil.iter_modules(families.__path__))
    records = [m.FAMILY for m in map(importlib.import_module, files) if hasattr(m, "FAMILY")]
    if not len(records) == len({r.name for r in records}) == len({r.code for r in records}):
        listed = ", ".join(f"{record.name} ({record.code})" for record in records)
        raise ImportError(
            f"Each family needs a name and a code of its own, but there are {listed}."
        )
    return {record.name: record for record in sorted(records, key=lambda record: record.code)}


def _dispatch() -> Callable[[int, float, Array, Array, Array], None]:
    """Write out a loop for each residual, and compile them as a function of this file.

    Numba neither inlines nor caches functions that it takes from a list, hence the source text.
    """
    tests: dict[Any, list[str]] = {}
    for family in FAMILIES.values():
        if family.residual is not None:
            tests.setdefault(family.residual, []).append(f"code == {family.code:d}")
    scope = {f"residual_{k}": residual for k, residual in enumerate(tests)}
    branches = [_BRANCH.format(test=" or ".join(tests[f]), residual=k) for k, f in scope.items()]
    scope["__name__"] = __name__
    exec(compile("".join([_HEAD, *branches, _TAIL]), __file__, "exec"), scope)
    return compiled(scope["fill_residuals"])


FAMILIES = _found()
BY_CODE = {family.code: family for family in FAMILIES.values()}

# ``fill_residuals(code, quantile, y, values, slopes)`` overwrites the linear predictor in
# ``values`` with the residual, and sets ``slopes`` to its derivative.
fill_residuals = _dispatch()


def regression_family(name: Any) -> Family:
    """Return the record of a regression that the user named."""
    known = tuple(key for key, family in FAMILIES.items() if family.regression)
    if not (isinstance(name, str) and name in known):
        raise ValueError(f"family must be one of {known}, not {name!r}.")
    return FAMILIES[name]
