"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import contextlib
import os
import shutil
import sys
import time
import uuid
from collections.abc import Callable
from pathlib import Path

from distsim.errors import DistsimError, InputError

PathLike = str | os.PathLike[str]
Bytes = bytes | bytearray | memoryview

# The flags with which `os.open` makes a new binary file, and fails if there is one already.
CREATE_FLAGS = os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0)
_RETRY_PAUSES = 0.02, 0.1, 0.3, 0.6, 1.0, 2.0  # seconds


def _create_draft(folder: Path, mode: int = 0o666) -> tuple[Path, int]:
    """Make a file with a random name in a folder, and return its path and an open descriptor.

    `tempfile` will not do: on Windows it would try for ever in a folder that it may not write to.
    """
    path = folder / f".distsim-{uuid.uuid4().hex[:12]}.tmp"
    descriptor = os.open(path, CREATE_FLAGS, mode)
    return path, descriptor


def probe(folder: Path) -> None:
    """Raise `OSError` unless files can be made in this folder."""
    path, descriptor = _create_draft(folder)
    os.close(descriptor)
    path.unlink()


def sync_folder(folder: PathLike) -> None:
    """Put a folder's list of names on the disk, where the system can, so it outlasts a crash."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_file(draft: Path, target: Path) -> None:
    """Move a draft over its target in one step.

    This is tried for a few seconds, since Windows refuses while a reader has the target open.
    """
    for pause in _RETRY_PAUSES:
        with contextlib.suppress(PermissionError):
            os.replace(draft, target)
            return
        time.sleep(pause)
    os.replace(draft, target)


def check_writable(path: PathLike) -> None:
    """Raise `InputError`, with the reason, unless a file can be written at this path."""
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder.")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is not a writable file.")
        probe(target.parent)
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def _inherit_permissions(draft: Path, target: Path, group: int) -> None:
    """Give a draft the group and the mode of the file that it will replace, as far as allowed."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.chown(draft, -1, group)  # -1 keeps the owner
    with contextlib.suppress(OSError):  # some file systems have no modes
        shutil.copymode(target, draft)


def _write_through_draft(target: Path, data: Bytes) -> None:
    """Write data to a new file beside the target and to the disk, and then move it into place."""
    old_status = target.stat() if target.exists() else None
    # The old file may be private, so its successor is too until it has the same permissions.
    mode = 0o600 if old_status else 0o666
    draft, descriptor = _create_draft(target.parent, mode)
    try:
        with open(descriptor, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(descriptor)
        if old_status:
            _inherit_permissions(draft, target, old_status.st_gid)
        replace_file(draft, target)
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()


def write_whole(path: PathLike, content: Callable[[], Bytes]) -> None:
    """Write a file so that it is replaced only once the new one is complete and on the disk.

    `content` makes the bytes. It is called only after the path has been found writable.
    """
    path = os.path.expanduser(path)
    check_writable(path)
    target = Path(os.path.realpath(path))
    data = content()
    try:
        _write_through_draft(target, data)
    except OSError as error:
        raise DistsimError(f"cannot write {path}: {error.strerror}.") from None
    sync_folder(target.parent)
