"""Where compiled code is kept between runs: a private folder for each version, of bounded size."""

from __future__ import annotations

import contextlib
import hashlib
import os
import re
import shutil
import time
from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from distsim.util import private
from distsim.util.package import PACKAGE_FOLDER

MOST_BYTES = 256 * 2**20  # of all versions together
MOST_IDLE_SECONDS = 30 * 86_400  # of another version's folder
_LEAST_FILE_BYTES = 4096  # what even an empty file takes of a disk
_PACKAGE = Path(PACKAGE_FOLDER)
_VERSION_NAME = re.compile("[0-9a-f]{16}")


class _Entry(NamedTuple):
    """A file or a folder that can be removed by itself."""

    last_used: float
    size: int
    path: Path


def _entry(path: Path) -> _Entry:
    size = 0
    for file in (path, *path.rglob("*")):
        with contextlib.suppress(OSError):
            size += max(file.lstat().st_size, _LEAST_FILE_BYTES)
    try:
        return _Entry(path.lstat().st_mtime, size, path)
    except OSError:  # another process has just removed it
        return _Entry(0.0, 0, path)


def _remove(path: Path) -> None:
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def touch(path: Path) -> None:
    """Mark a file or folder as just used, so that it is the last to be removed."""
    with contextlib.suppress(OSError):
        os.utime(path)


def trim(folder: Path) -> None:
    """Keep the cache within its bounds, by removing what was used longest ago.

    That may be a file of this folder, or the whole folder of another version.
    """
    try:
        versions = [path for path in folder.parent.iterdir() if _VERSION_NAME.fullmatch(path.name)]
        files = [path for path in folder.iterdir() if path.suffix not in (".lock", ".tmp")]
    except OSError:
        return
    others = [path for path in versions if path != folder]
    entries = sorted(map(_entry, [*others, *files]))
    total = sum(entry.size for entry in entries)
    for entry in entries:
        idle = time.time() - entry.last_used > MOST_IDLE_SECONDS
        if total > MOST_BYTES or (idle and entry.path in others):
            _remove(entry.path)
            total -= entry.size


def _open(folder: Path) -> None:
    """Make the folder if need be. One that was open to others is emptied, since Numba does not
    sign what it keeps there."""
    if os.path.lexists(folder) and not private.is_private(folder.lstat()):
        _remove(folder)
    is_new = not folder.exists()
    folder.mkdir(mode=0o700, exist_ok=True)
    touch(folder)
    if is_new:
        trim(folder)


def folder_for(sources: list[str], versions: str, *, signed: bool = False) -> Path | None:
    """Return a private folder for these very files of distsim's, which are given as patterns.

    Unless all that it will hold is `signed`, no other user may be able to move it away either.
    """
    paths = (path for pattern in sources for path in sorted(_PACKAGE.glob(pattern)))
    name = hashlib.sha256(b"".join(map(Path.read_bytes, paths)) + versions.encode()).hexdigest()
    for root in private.folders_in(private.cache_roots()):
        folder = root / name[:16]
        with contextlib.suppress(OSError):
            if not signed and private.others_can_swap(root):
                continue
            _open(folder)
            if private.is_private(folder.lstat()):
                return folder
    return None


@contextlib.contextmanager
def alone(folder: Path | None, name: str) -> Iterator[None]:
    """Hold a lock, so that one compilation serves all the processes that want it at once."""
    import filelock

    with contextlib.ExitStack() as held:
        if folder:
            with contextlib.suppress(OSError, NotImplementedError):
                folder.mkdir(mode=0o700, exist_ok=True)  # another version may have trimmed it away
                held.enter_context(filelock.FileLock(folder / f"{name}.lock", timeout=120))
        yield
