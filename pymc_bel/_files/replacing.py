"""Writing a file whole or not at all."""

import errno
import os
import stat
import uuid
from contextlib import suppress
from pathlib import Path


def write_whole(path: str | os.PathLike[str], content: bytes) -> None:
    """Write beside the target, then rename. An error names ``path``, and leaves an old file be."""
    try:
        _write(Path(os.path.realpath(os.path.expanduser(path))), content)
    except OSError as error:
        reason = error.strerror or error
        raise OSError(error.errno, f"Nothing was saved. {reason}", os.fspath(path)) from None


def _write(target: Path, content: bytes) -> None:
    if not target.parent.is_dir():
        raise OSError(errno.ENOENT, "Its folder does not exist. Create it")
    old = target.stat() if target.exists() else None
    if old and not stat.S_ISREG(old.st_mode):
        raise OSError(errno.EINVAL, "This is a folder or a device. Give the name of a file")
    # A rename would replace even a file that may not be written.
    if old and not (old.st_mode & 0o222 and os.access(target, os.W_OK)):
        raise OSError(errno.EACCES, "This file is read-only. Give another name, or allow writing")
    partial = target.with_name(f".{uuid.uuid4().hex}.partial")
    try:
        partial.touch(mode=0o600 if old else 0o666)
        with partial.open("wb") as file:
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        if old:
            _share_alike(partial, old)
        partial.replace(target)
    finally:
        with suppress(OSError):
            partial.unlink()


def _share_alike(new: Path, old: os.stat_result) -> None:
    """Give a file the owners and the permissions of the one it replaces, as far as we may."""
    for owners in [(-1, old.st_gid), (old.st_uid, -1)] if hasattr(os, "chown") else []:
        with suppress(OSError):
            os.chown(new, *owners)
    with suppress(OSError):  # Some file systems have no permissions.
        new.chmod(stat.S_IMODE(old.st_mode))
