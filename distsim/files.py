"""Writing a file so that a failure leaves the old one whole."""

from __future__ import annotations

import contextlib
import os
import tempfile
import uuid
from collections.abc import Callable
from pathlib import Path

from distsim.errors import DistsimError, InputError

PathLike = str | os.PathLike[str]


def check_writable(path: PathLike) -> None:
    target = Path(os.path.realpath(path))
    try:
        if target.is_dir():
            raise InputError(f"cannot write {path}: it is a folder.")
        if not target.parent.is_dir():
            raise InputError(f"cannot write {path}: there is no folder {target.parent}.")
        if target.exists() and not (target.is_file() and os.access(target, os.W_OK)):
            raise InputError(f"cannot write {path}: it is not a writable file.")
        tempfile.TemporaryFile(dir=target.parent).close()
    except OSError as error:
        raise InputError(f"cannot write {path}: {error.strerror}.") from None


def write_whole(path: PathLike, content: Callable[[], bytes | memoryview]) -> None:
    """Put the content in the place of `path`, once it is complete and on the disk."""
    check_writable(path := os.path.expanduser(path))
    target, data = Path(os.path.realpath(path)), content()
    draft = target.with_name(f".distsim-{uuid.uuid4().hex[:12]}.tmp")
    try:
        with open(draft, "wb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    except OSError as error:
        raise DistsimError(f"cannot write {path}: {error.strerror}.") from None
    finally:
        with contextlib.suppress(OSError):
            draft.unlink()
