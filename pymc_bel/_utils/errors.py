"""The package's warning class, and errors that several layers raise."""

import importlib
import warnings
from pathlib import Path
from sys import _getframe
from types import FrameType, ModuleType

_PACKAGE = str(Path(__file__).parents[1])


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
    """Issue a `BELWarning` that points at the first line outside this package."""
    frame: FrameType | None = _getframe()
    level = 1
    while frame is not None and frame.f_code.co_filename.startswith(_PACKAGE):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, BELWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional dependency, or name the extra that installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"This needs {module}, which could not be imported. It comes with the extra "
            f'"{extra}" of pymc-bel[{extra}]: in a clone, run pip install ".[{extra}]".'
        ) from error
