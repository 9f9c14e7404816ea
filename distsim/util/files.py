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


def _create(folder: Path, mode: int = 0o666) -> tuple[Path, int]:
    """A new file. On Windows `tempfile` would try for ever in a folder that it may not write to."""
    path = folder / f".distsim-{uuid.uuid4().hex[:12]}.tmp"
    return path, os.open(
        path, os.O_WRONLY | os.O_CREAT | os.O_EXCL | getattr(os, "O_BINARY", 0), mode
    )


def probe(folder: Path) -> None:
    """Raise OSError unless files can be made here."""
    path, descriptor = _create(folder)
    os.close(descriptor)
    path.unlink()


def sync_folder(folder: PathLike) -> None:
    """Put the names in it on the disk, where the system can."""
    with contextlib.suppress(OSError):
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def replace_file(draft: Path, target: Path) -> None:
    """Windows refuses while a reader has the target open."""
    for pause in (0.02, 0.1, 0.3, 0.6, 1.0, 2.0):
        with contextlib.suppress(PermissionError):
            return os.replace(draft, target)
        time.sleep(pause)
    return os.replace(draft, target)


def check_writable(path: PathLike) -> None:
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


def write_whole(path: PathLike, content: Callable[[], bytes | bytearray | memoryview]) -> None:
    """Put the content in the place of `path`, once it is complete and on the disk."""
    check_writable(path := os.path.expanduser(path))
    target, data = Path(os.path.realpath(path)), content()
    try:
        old = target.stat() if target.exists() else None
        draft, descriptor = _create(target.parent, 0o600 if old else 0o666)
        try:
            with open(descriptor, "wb") as file:
                file.write(data)
                file.flush()
                os.fsync(descriptor)
            if old:
                if sys.platform != "win32":
                    with contextlib.suppress(OSError):
                        os.chown(draft, -1, old.st_gid)
                with contextlib.suppress(OSError):  # some file systems have no modes
                    shutil.copymode(target, draft)
            replace_file(draft, target)
        finally:
            with contextlib.suppress(OSError):
                draft.unlink()
    except OSError as error:
        raise DistsimError(f"cannot write {path}: {error.strerror}.") from None
    sync_folder(target.parent)
