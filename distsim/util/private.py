"""Files and folders that only this user can have written."""

from __future__ import annotations

import contextlib
import os
import stat
import sys
from collections.abc import Iterator
from pathlib import Path

from distsim.util.files import probe

_ACCESS_FOR_OTHERS = stat.S_IRWXG | stat.S_IRWXO


def is_private(status: os.stat_result) -> bool:
    """Return whether the file or folder with this status is this user's, and closed to others."""
    if sys.platform == "win32":
        return True  # a user's profile is so already
    is_owned = status.st_uid == os.geteuid()
    return is_owned and not status.st_mode & _ACCESS_FOR_OTHERS


def others_can_swap(folder: Path) -> bool:
    """Return whether another user could put a folder of their own in this one's place.

    They could if they may write to any folder above it, unless that has the sticky bit.
    """
    if sys.platform == "win32":
        return False
    for parent in folder.resolve().parents:
        status = parent.stat()
        anyone_writes = status.st_mode & stat.S_IWOTH
        # Many systems give each user a group of their own, and let it write.
        other_group_writes = status.st_mode & stat.S_IWGRP and status.st_gid != os.getegid()
        is_sticky = status.st_mode & stat.S_ISVTX
        if (anyone_writes or other_group_writes) and not is_sticky:
            return True
    return False


def _claim(folder: Path) -> bool:
    """Make a folder, or close one of this user's to others. Return whether it is fit for use.

    It is if it belongs to this user, is private, and can be written to.
    """
    try:
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if sys.platform != "win32" and folder.lstat().st_uid != os.geteuid():
            return False
        if not is_private(folder.stat()):
            folder.chmod(0o700)
        probe(folder)
        return is_private(folder.stat())  # some file systems ignore `chmod`
    except OSError:
        return False


def home_cache() -> str | None:
    """Return the path of `~/.cache`, or None if the user has no home."""
    home = os.path.expanduser("~")
    if not os.path.isabs(home):
        return None
    return os.path.join(home, ".cache")


def cache_roots() -> list[str | None]:
    """Return the places for caches, the preferred one first. Those that are not set are None."""
    system_variable = "LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"
    return [os.environ.get("NUMBA_CACHE_DIR"), os.environ.get(system_variable), home_cache()]


def folders_in(roots: list[str | None]) -> Iterator[Path]:
    """Yield distsim's private folder in each root that allows one, and make it if need be.

    Where users share a root, the first gets "distsim", and the others add their user ids to that.
    """
    names = ["distsim"]
    if sys.platform != "win32":
        names.append(f"distsim-{os.geteuid()}")
    for root in roots:
        if not root:
            continue
        for name in names:
            with contextlib.suppress(OSError):  # the working folder may have been deleted
                folder = Path(root, name).absolute()
                if _claim(folder):
                    yield folder
                    break
