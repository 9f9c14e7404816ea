"""Files and folders that only this user can have written."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from distsim.util.files import probe


def is_private(status: os.stat_result) -> bool:
    """Whether it is this user's, and closed to all others. On Windows a profile is so already."""
    if sys.platform == "win32":
        return True
    return status.st_uid == os.geteuid() and not status.st_mode & 0o077


def others_can_swap(folder: Path) -> bool:
    """Whether another user could put a folder of their own in this one's place."""
    if sys.platform == "win32":
        return False
    for parent in folder.resolve().parents:
        status = parent.stat()
        # Many systems give each user a group of their own, and let it write.
        shared_group = status.st_mode & stat.S_IWGRP and status.st_gid != os.getegid()
        writable = status.st_mode & stat.S_IWOTH or shared_group
        if writable and not status.st_mode & stat.S_ISVTX:
            return True
    return False


def _claim(folder: Path) -> bool:
    """Make the folder, or close one of this user's to others. Return whether it is private."""
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if sys.platform != "win32" and folder.lstat().st_uid != os.geteuid():
            return False
        if not is_private(folder.stat()):
            folder.chmod(0o700)
        probe(folder)
        return is_private(folder.stat())
    except OSError:
        return False


def home_cache() -> str | None:
    """Return `~/.cache`, unless the user has no home."""
    home = os.path.expanduser("~")
    return os.path.join(home, ".cache") if os.path.isabs(home) else None


def cache_roots() -> list[str | None]:
    """Return the places for caches, the preferred one first. Those that are not set are None."""
    usual = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get(usual), home_cache()]


def folders_in(roots: list[str | None]) -> Iterator[Path]:
    """Yield distsim's private folder in each root that allows one.

    Where users share a root, the first has the plain name, and the others have their numbers too.
    """
    names = ["distsim"]
    if sys.platform != "win32":
        names.append(f"distsim-{os.geteuid()}")
    for root in filter(None, roots):
        for name in names:
            with contextlib.suppress(OSError):  # the working folder may have been deleted
                folder = Path(root, name).absolute()
                if _claim(folder):
                    yield folder
                    break
