"""The files that a model reads: sending those that are listed, and noticing those that are not."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import json
import os
import socket
import sys
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from distsim.errors import DistsimError, InputError
from distsim.rows import FileRead, Remarks
from distsim.util import checks
from distsim.util.user_code import is_own_path

MAX_BYTES, MAX_FILES = 1_000_000_000, 10_000
_ENOUGH = 1 << 27  # bytes of each end of a file that tell it from another
_OPENING = frozenset({"open", "sqlite3.connect"})
_CODE = ".py", ".pyc", ".so", ".pyd", ".nbi", ".nbc"


def digest(path: str) -> str | None:
    try:
        with open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb") as file:
            if (size := os.fstat(file.fileno()).st_size) <= MAX_BYTES:
                return hashlib.file_digest(file, "sha256").hexdigest()[:32]
            start, _ = file.read(_ENOUGH), file.seek(size - _ENOUGH)
            return f"{size}:{hashlib.sha256(start + file.read()).hexdigest()[:32]}"
    except OSError:
        return None


class Listed(NamedTuple):
    digests: Mapping[str, str] = {}  # of each file, by its absolute path
    # Of each file, folder and pattern by its last name alone, since a project may move.
    named: Mapping[str, list[str]] = {}


def listed(what: str, given: object) -> Listed:
    names = given if isinstance(given, list | tuple) else [given]
    entries: dict[str, list[str]] = {}
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"{what} must be a list of paths, not {checks.brief(given)}.")
        path = os.path.abspath(os.path.expanduser(name))
        if not (
            matches := [path] if os.path.exists(path) else sorted(glob.glob(path, recursive=True))
        ):
            raise InputError(f"{what}: there is no {path}.")
        for match in matches:
            inside = glob.iglob(os.path.join(glob.escape(match), "**"), recursive=True)
            entries.setdefault(path, []).extend(filter(os.path.isfile, (match, *inside)))
    found = [each for own in entries.values() for each in own]
    checks.whole(f"the number of {what}", len({*found}), 0, MAX_FILES)
    checks.whole(
        f"the size of {what}, in bytes,", sum(map(os.path.getsize, {*found})), 0, MAX_BYTES
    )
    digests = {path: digest(path) or "" for path in found}
    if unreadable := [path for path, each in digests.items() if not each]:
        raise InputError(f"{what}: cannot read {unreadable[0]}.")
    named: dict[str, list[str]] = {}
    for path, own in ({each: [each] for each in found} | entries).items():
        members = repr(sorted((os.path.basename(each), digests[each]) for each in own))
        whole = hashlib.sha256(members.encode(errors="replace")).hexdigest()[:32]
        named.setdefault(os.path.basename(path), []).append(whole)
    return Listed(digests, named)


def mirrored(root: str, path: str) -> str:
    """Where one of the driver's paths is in a worker's copy, whose root may be none."""
    return (
        os.path.join(root, path.replace(":", "").replace("\\", "/").lstrip("/")) if root else path
    )


@dataclass(frozen=True)
class Project:
    """The driver's folders, the working one first."""

    folders: Sequence[str]
    files: Mapping[str, str] = field(default_factory=dict)
    remote: bool = False
    sealed: bool = False  # whether a worker that cannot see them must not use a folder of its own
    started: float = field(default_factory=time.time)

    def check(self) -> None:
        """On the driver: rows must not come from two versions of a listed file."""
        for path, was in self.files.items():
            with contextlib.suppress(OSError):
                if os.path.getmtime(path) > self.started and digest(path) != was:
                    raise DistsimError(f"{path}, which is in files, has changed during the run.")

    def contents(self) -> dict[str, tuple[bytes, int]]:
        found = {}
        for path in self.files if self.remote else ():
            with open(path, "rb") as file:
                found[path] = file.read(), os.stat(path).st_mode & 0o700
        return found

    @property
    def is_here(self) -> bool:
        """On a worker: whether the driver's own paths will do."""
        if not self.remote or not self.sealed:
            return True
        same = all(digest(path) == each for path, each in self.files.items())
        return same and os.path.isdir(self.folders[0])

    def copy_to(self, root: str, contents: Mapping[str, tuple[bytes, int]]) -> None:
        for folder in self.folders:
            os.makedirs(mirrored(root, folder), exist_ok=True)
        for path, (data, mode) in contents.items():
            os.makedirs(os.path.dirname(own := mirrored(root, path)), exist_ok=True)
            with open(os.open(own, os.O_WRONLY | os.O_CREAT, mode | 0o600), "wb") as file:
                file.write(data)

    def judge(self, read: FileRead, remarks: Remarks) -> None:
        """On the driver: refuse a file that a worker read if it differs, or call it unlisted."""
        path, theirs, host, there = read
        if path in self.files:  # so it is not as it was when the run began
            raise DistsimError(
                f"on the host {host} the model read {there}, which differs from the listed {path}. "
                "Change no listed file during a run, and open it by a relative path."
            )
        if not os.path.isfile(path) or os.path.getmtime(path) > self.started:
            return  # a file of the worker's own, or one that the model writes
        name = os.path.relpath(path) if path.startswith(self.folders[0]) else path
        if theirs and theirs != digest(path):
            raise DistsimError(
                f"on the host {host} the model read {there}, which differs from {path} here. "
                f"To have this one sent, list it: files = [{json.dumps(name)}]."
            )
        messages = remarks.warnings if self.remote else remarks.notes
        messages.add(
            f'The model reads "{name}", which is not in files. Listed '
            "there, it is sent to the workers, and a store notices when it changes."
        )


class Reading:
    """Hears of the files that Python opens, while a model runs. Extension modules go unheard."""

    _current: Reading | None = None
    _hooked = False

    def __init__(self, project: Project, root: str = "") -> None:
        self._project, self._seen, self.found = project, set[Any](), list[FileRead]()
        # Each of the worker's folders, with the driver's that it stands for.
        self._folders = [(mirrored(root, each), each) for each in project.folders]
        self._folders += [(os.getcwd(), project.folders[0]), *((x, x) for x in project.folders)]

    @staticmethod
    def _hook(event: str, args: tuple[Any, ...]) -> None:
        if event not in _OPENING or not (own := Reading._current):
            return
        if isinstance(args[0], str | os.PathLike) and args[0] not in own._seen:
            own._seen.add(args[0])
            if len(args) < 3 or not args[2] & (os.O_WRONLY | os.O_CREAT):
                own._hear(os.path.abspath(args[0]))

    def _hear(self, path: str) -> None:
        self._seen.add(path)
        for here, there in self._folders:
            if path.startswith(here := os.path.join(here, "")) and here != os.sep:
                rest = path.removeprefix(here)
                hidden = any(each.startswith(".") for each in rest.split(os.sep))
                own = not (hidden or path.endswith(_CODE)) and is_own_path(path)
                if own and os.path.isfile(path):
                    self._tell(path, os.path.normpath(os.path.join(there, rest)))
                return

    def _tell(self, path: str, theirs: str) -> None:
        project = self._project
        found = digest(path) if project.remote or theirs in project.files else None
        if theirs not in project.files or found not in (None, project.files[theirs]):
            self.found.append(FileRead(theirs, found, socket.gethostname(), path))

    @contextlib.contextmanager
    def watching(self) -> Iterator[None]:
        if not Reading._hooked:
            Reading._hooked = True
            sys.addaudithook(Reading._hook)
        before, Reading._current = Reading._current, self
        try:
            yield
        finally:
            Reading._current = before


def folders_of(modules: Iterable[Any], files: Iterable[str]) -> list[str]:
    own = (vars(each).get("__file__") for each in modules)
    paths = [os.path.abspath(each) for each in own if each and os.path.isfile(each)]
    return list(dict.fromkeys([os.getcwd(), *map(os.path.dirname, [*paths, *files])]))
