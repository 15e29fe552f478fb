"""The last line of a saved fit: a SHA-256 of all that comes before it, which HDF5 passes over."""

import hashlib
import os
from typing import BinaryIO

_MARKER = b"\npymc-bel sha256 "
_LENGTH = len(_MARKER) + 64 + 1
_BLOCK = 1 << 20


def seal(file: BinaryIO) -> None:
    """Append the line to a file that is open for reading and writing."""
    file.write(_line(file, file.seek(0, os.SEEK_END)))


def is_sealed(file: BinaryIO) -> bool:
    """Say whether a file ends with the line, and raise if the line does not match the rest."""
    size = file.seek(max(0, file.seek(0, os.SEEK_END) - _LENGTH))
    found = file.read()
    if not found.startswith(_MARKER):
        return False
    if found != _line(file, size):
        raise ValueError("it does not match its digest")
    return True


def _line(file: BinaryIO, size: int) -> bytes:
    digest = hashlib.sha256()
    file.seek(0)
    for start in range(0, size, _BLOCK):
        digest.update(file.read(min(_BLOCK, size - start)))
    return _MARKER + digest.hexdigest().encode() + b"\n"
