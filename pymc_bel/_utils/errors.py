"""The package's warning class, and errors that several layers raise."""

import importlib
import os
import traceback
import warnings
from pathlib import Path
from sys import _getframe
from types import ModuleType

_PACKAGE = f"{Path(__file__).parents[1]}{os.sep}"


class BELWarning(UserWarning):
    """A result may mislead; the message says why and what to do.

    Examples
    --------
    >>> import warnings
    >>> import pymc_bel as bel
    >>> with warnings.catch_warnings():
    ...     warnings.simplefilter("error", bel.BELWarning)
    """


def warn(message: str) -> None:
    """Issue a `BELWarning` that points at the line from which this package was called."""
    files = [frame.f_code.co_filename for frame, _ in traceback.walk_stack(_getframe())]
    inside = [depth for depth, file in enumerate(files) if file.startswith(_PACKAGE)]
    warnings.warn(message, BELWarning, stacklevel=max(inside, default=0) + 2)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported. It comes with the extra "
            f'"{extra}" of pymc-bel[{extra}]: in a clone, run pip install ".[{extra}]".'
        ) from error
