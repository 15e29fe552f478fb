"""Carrying an error from a Python callee through the compiled code that called it."""

import threading
from typing import Any

_thread = threading.local()


def keep(error: BaseException) -> None:
    """Hold an error for the next `CalleeError` of this thread."""
    _thread.error = error


class CalleeError(Exception):
    """Compiled code can raise only a class that it knows. This one turns into the callee's error.

    If none was caught, Ctrl-C struck as Python was entered.
    """

    def __init__(self, *_: Any) -> None:
        raise vars(_thread).pop("error", KeyboardInterrupt())
