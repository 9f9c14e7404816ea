"""Notices the files of the user's project that a model opens."""

from __future__ import annotations

import contextlib
import os
import socket
import sys
from collections.abc import Iterator
from typing import Any

from distsim.execution.workers.project import Project, digest, mirrored
from distsim.rows import FileRead
from distsim.util.caches import is_cached_file
from distsim.util.user_code import has_environment_between, is_users_path

_OPENING_EVENTS = frozenset({"open", "sqlite3.connect"})
_CODE_SUFFIXES = ".py", ".pyc", ".so", ".pyd", ".nbi", ".nbc"


class Reading:
    """Hears of the files that Python opens, while a model runs. Extension modules go unheard.

    `root` is that of this worker's copy of the project, if it has one.
    """

    _current: Reading | None = None
    _is_hooked = False

    def __init__(self, project: Project, root: str = "") -> None:
        self._project = project
        self._seen: set[object] = set()  # paths, as they were given and as absolute ones
        self.found: list[FileRead] = []  # the files that the driver must judge
        # Each of the worker's folders, with the driver's that it stands for.
        self._folders = [(mirrored(root, folder), folder) for folder in project.folders]
        self._folders.append((os.getcwd(), project.folders[0]))
        self._folders += [(folder, folder) for folder in project.folders]

    @staticmethod
    def _hook(event: str, args: tuple[Any, ...]) -> None:
        """As Python's audit hook: tell the current reading of each new path opened to be read."""
        if event not in _OPENING_EVENTS:
            return
        reading = Reading._current
        path = args[0]
        if reading is None or not isinstance(path, str | os.PathLike) or path in reading._seen:
            return
        reading._seen.add(path)
        flags = args[2] if len(args) >= 3 else 0
        if not flags & (os.O_WRONLY | os.O_CREAT):
            reading._hear(os.path.abspath(path))

    def _hear(self, path: str) -> None:
        """Take note of an opened file, if it lies in the project and is data rather than code."""
        self._seen.add(path)
        if is_cached_file(path):
            return
        for folder, drivers_folder in self._folders:
            prefix = os.path.join(folder, "")
            if prefix == os.sep or not path.startswith(prefix):
                continue
            relative = path.removeprefix(prefix)
            is_hidden = any(part.startswith(".") for part in relative.split(os.sep))
            is_data = not is_hidden and not path.endswith(_CODE_SUFFIXES) and is_users_path(path)
            if is_data and os.path.isfile(path) and not has_environment_between(folder, path):
                self._report(path, os.path.normpath(os.path.join(drivers_folder, relative)))
            return

    def _report(self, path: str, drivers_path: str) -> None:
        """Keep a file for the driver to judge, unless it is listed and is as it should be."""
        listed_digest = self._project.files.get(drivers_path)
        is_listed = listed_digest is not None
        contents = digest(path) if self._project.remote or is_listed else None
        if not is_listed or contents not in (None, listed_digest):
            self.found.append(FileRead(drivers_path, contents, socket.gethostname(), path))

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        """Hear of opened files inside the block. Python's hook stays for the process's life."""
        if not Reading._is_hooked:
            Reading._is_hooked = True
            sys.addaudithook(Reading._hook)
        before = Reading._current
        Reading._current = self
        try:
            yield
        finally:
            Reading._current = before
