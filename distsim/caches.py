"""Where compiled code is kept between runs."""

from __future__ import annotations

import contextlib
import hashlib
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from distsim.files import probe

_PACKAGE = Path(__file__).parent


def folder_for(sources: list[str], versions: str) -> Path | None:
    """A writable folder for these very files of distsim's, which are given as patterns."""
    paths = (path for pattern in sources for path in sorted(_PACKAGE.glob(pattern)))
    name = hashlib.sha256(b"".join(map(Path.read_bytes, paths)) + versions.encode()).hexdigest()
    roots = [
        os.environ.get("NUMBA_CACHE_DIR"),
        os.environ.get("LOCALAPPDATA" if sys.platform == "win32" else "XDG_CACHE_HOME"),
        os.path.expanduser("~/.cache"),
    ]
    for root in filter(None, roots):
        folder = Path(root, "distsim", name[:16])
        with contextlib.suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            probe(folder)
            return folder
    return None


@contextlib.contextmanager
def alone(folder: Path | None, name: str) -> Iterator[None]:
    """So that one compilation serves all the processes that want it at once."""
    import filelock

    with contextlib.ExitStack() as held:
        if folder:
            with contextlib.suppress(OSError, NotImplementedError):
                held.enter_context(filelock.FileLock(folder / f"{name}.lock", timeout=120))
        yield
