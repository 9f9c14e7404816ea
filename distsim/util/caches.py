"""Where compiled code is kept between runs: a private folder for each version, of bounded size."""

from __future__ import annotations

import contextlib
import hashlib
import math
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
_GROWTH_BETWEEN_TRIMS = 0.01  # of the most that it may hold
_TALLY = "growth.tmp"
_LOCK_TIMEOUT_SECONDS = 120
_PACKAGE = Path(PACKAGE_FOLDER)
_VERSION_DIGITS = 16  # hexadecimal ones, in the name of a version's folder
_VERSION_NAME = re.compile(f"[0-9a-f]{{{_VERSION_DIGITS}}}")


class _Entry(NamedTuple):
    """A file or a folder that can be removed by itself. Entries sort by when they were used."""

    last_used: float
    size: int
    path: Path


def _measure(path: Path) -> _Entry:
    """Return when a file or folder was last used, and the bytes that it takes with all it holds."""
    size = 0
    for file in (path, *path.rglob("*")):
        with contextlib.suppress(OSError):
            size += max(file.lstat().st_size, _LEAST_FILE_BYTES)
    try:
        return _Entry(path.lstat().st_mtime, size, path)
    except OSError:  # another process has just removed it
        return _Entry(0.0, 0, path)


def _remove(path: Path) -> None:
    """Remove a file, a link or a whole folder, as far as that is possible."""
    if path.is_dir() and not path.is_symlink():
        shutil.rmtree(path, ignore_errors=True)
    else:
        with contextlib.suppress(OSError):
            path.unlink()


def is_cached_file(path: str) -> bool:
    """Tell whether a file lies in a version's folder of some cache."""
    folder = Path(path).parent
    return bool(_VERSION_NAME.fullmatch(folder.name)) and folder.parent.name.startswith("distsim")


def touch(path: Path) -> None:
    """Mark a file or folder as just used, so that it is the last to be removed."""
    with contextlib.suppress(OSError):
        os.utime(path)


def trim(folder: Path) -> None:
    """Keep the cache within its bounds, by removing what was used longest ago.

    That may be a file of this version's folder, or the whole folder of another version beside it.
    Another version that has long been idle is removed even if there is room.
    """
    try:
        versions = [path for path in folder.parent.iterdir() if _VERSION_NAME.fullmatch(path.name)]
        files = [path for path in folder.iterdir() if path.suffix not in (".lock", ".tmp")]
    except OSError:
        return
    other_versions = [path for path in versions if path != folder]
    entries = sorted(_measure(path) for path in other_versions + files)
    total_bytes = sum(entry.size for entry in entries)
    for entry in entries:
        is_idle = time.time() - entry.last_used > MOST_IDLE_SECONDS
        is_abandoned = is_idle and entry.path in other_versions
        if total_bytes > MOST_BYTES or is_abandoned:
            _remove(entry.path)
            total_bytes -= entry.size


def note_growth(folder: Path, size: int) -> None:
    """Count a file that has been written, and trim the cache if it has grown enough.

    Trimming looks at every file. So all processes keep a tally, as the length of one more file.
    """
    pages = math.ceil(max(size, _LEAST_FILE_BYTES) / _LEAST_FILE_BYTES)
    with contextlib.suppress(OSError), open(folder / _TALLY, "ab") as tally:
        tally.write(bytes(pages))
        if tally.tell() * _LEAST_FILE_BYTES < _GROWTH_BETWEEN_TRIMS * MOST_BYTES:
            return
        tally.truncate(0)
    trim(folder)


def _prepare(folder: Path) -> None:
    """Make a version's folder if need be, and mark it as used. A new one has the cache trimmed.

    A folder that was open to other users is emptied, since Numba does not sign what it keeps there.
    """
    if os.path.lexists(folder) and not private.is_private(folder.lstat()):
        _remove(folder)
    is_new = not folder.exists()
    folder.mkdir(mode=0o700, exist_ok=True)
    touch(folder)
    if is_new:
        trim(folder)


def _version_name(sources: list[str], versions: str) -> str:
    """Return a digest of the files of distsim's that match these patterns, and of `versions`."""
    digest = hashlib.sha256()
    for pattern in sources:
        for path in sorted(_PACKAGE.glob(pattern)):
            digest.update(path.read_bytes())
    digest.update(versions.encode())
    return digest.hexdigest()[:_VERSION_DIGITS]


def folder_for(sources: list[str], versions: str, *, signed: bool = False) -> Path | None:
    """Return a private folder for compiled code, or None if there is no safe place for one.

    Its name depends on the contents of distsim's files that match the patterns in `sources`, and on
    the text `versions`, so code that something else has compiled is never found in it. Unless all
    that it will hold is `signed`, no other user may be able to move it away either.
    """
    name = _version_name(sources, versions)
    for root in private.folders_in(private.cache_roots()):
        folder = root / name
        with contextlib.suppress(OSError):
            if not signed and private.others_can_swap(root):
                continue
            _prepare(folder)
            if private.is_private(folder.lstat()):
                return folder
    return None


@contextlib.contextmanager
def locked(folder: Path | None, name: str) -> Iterator[None]:
    """Hold the lock of this name, so that one compilation serves all processes that want it.

    If there is no folder, or the lock cannot be had, the body runs without it.
    """
    import filelock

    with contextlib.ExitStack() as stack:
        if folder:
            with contextlib.suppress(OSError, NotImplementedError):
                folder.mkdir(mode=0o700, exist_ok=True)  # another version may have trimmed it away
                lock = filelock.FileLock(folder / f"{name}.lock", timeout=_LOCK_TIMEOUT_SECONDS)
                stack.enter_context(lock)
        yield
