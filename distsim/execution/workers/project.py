"""The files that a model reads: sending those that are listed, and judging those that are not."""

from __future__ import annotations

import contextlib
import glob
import hashlib
import itertools
import json
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field
from types import ModuleType
from typing import NamedTuple

from distsim.errors import DistsimError, InputError
from distsim.rows import FileRead, Remarks
from distsim.util import checks
from distsim.util.user_code import has_environment_between, is_environment

MAX_BYTES = 1_000_000_000
MAX_FILES = 10_000
_ENOUGH = 1 << 27  # bytes of each end of a larger file that tell it from another


def digest(path: str) -> str | None:
    """Return a digest of a file's contents, or None if it cannot be read."""
    try:
        with open(os.open(path, os.O_RDONLY | getattr(os, "O_BINARY", 0)), "rb") as file:
            size = os.fstat(file.fileno()).st_size
            if size <= MAX_BYTES:
                return hashlib.file_digest(file, "sha256").hexdigest()[:32]
            beginning = file.read(_ENOUGH)
            file.seek(size - _ENOUGH)
            return f"{size}:{hashlib.sha256(beginning + file.read()).hexdigest()[:32]}"
    except OSError:
        return None


class Listed(NamedTuple):
    """The digests of what the option `files` lists."""

    digests: Mapping[str, str] = {}  # of each file, by its absolute path
    # Of each file, folder and pattern by its last name alone, since a project may move.
    named: Mapping[str, list[str]] = {}


def _matches_of(pattern: str) -> list[str]:
    """Return the paths that match a pattern, but for any environment that a wildcard has found."""
    folder = pattern
    while glob.has_magic(folder):
        folder = os.path.dirname(folder)
    matches = sorted(glob.glob(pattern, recursive=True))
    return [
        match
        for match in matches
        if not is_environment(match) and not has_environment_between(folder, match)
    ]


def _paths_in(folder: str) -> Iterator[str]:
    """Yield all that is in a folder at any depth, but for what is hidden, and environments."""
    for path in glob.iglob(os.path.join(glob.escape(folder), "*")):
        if not os.path.isdir(path):
            yield path
        elif not is_environment(path):
            yield from _paths_in(path)


def _files_of(option: str, path: str) -> list[str]:
    """Return the files that a path stands for, which is of a file, a folder or a pattern.

    A Python environment is left out, unless the path names it or leads into it.
    """
    matches = [path] if os.path.exists(path) else _matches_of(path)
    if not matches:
        raise InputError(f"{option}: there is no {path}.")
    files: list[str] = []
    for match in matches:
        files += filter(os.path.isfile, (match, *_paths_in(match)))
    return files


def _digests_by_name(
    members: Mapping[str, list[str]], digests: Mapping[str, str]
) -> dict[str, list[str]]:
    """Return a digest of each path's member files, under the last part of that path."""
    named: dict[str, list[str]] = {}
    for path, files in members.items():
        description = repr(sorted((os.path.basename(file), digests[file]) for file in files))
        whole = hashlib.sha256(description.encode(errors="replace")).hexdigest()[:32]
        named.setdefault(os.path.basename(path), []).append(whole)
    return named


def listed(option: str, given: object) -> Listed:
    """Check the value of an option that lists files, folders or patterns, and digest them."""
    names = given if isinstance(given, list | tuple) else [given]
    entries: dict[str, list[str]] = {}
    for name in names:
        if not isinstance(name, str | os.PathLike):
            raise InputError(f"{option} must be a list of paths, not {checks.brief(given)}.")
        path = os.path.abspath(os.path.expanduser(name))
        entries.setdefault(path, []).extend(_files_of(option, path))
    files = list(dict.fromkeys(itertools.chain(*entries.values())))
    checks.whole(f"the number of {option}", len(files), 0, MAX_FILES)
    total_size = sum(map(os.path.getsize, files))
    checks.whole(f"the size of {option}, in bytes,", total_size, 0, MAX_BYTES)
    digests = {}
    for file in files:
        file_digest = digest(file)
        if file_digest is None:
            raise InputError(f"{option}: cannot read {file}.")
        digests[file] = file_digest
    members = {file: [file] for file in files} | entries
    return Listed(digests, _digests_by_name(members, digests))


def mirrored(root: str, path: str) -> str:
    """Return where one of the driver's paths is in a worker's copy. With no root it is itself."""
    if not root:
        return path
    relative = path.replace(":", "").replace("\\", "/").lstrip("/")
    return os.path.join(root, relative)


@dataclass(frozen=True)
class Project:
    """The driver's folders, the working one first, and the listed files with their digests."""

    folders: Sequence[str]
    files: Mapping[str, str] = field(default_factory=dict)
    remote: bool = False  # whether workers may be on other machines
    sealed: bool = False  # whether a worker that cannot see them must not use a folder of its own
    started: float = field(default_factory=time.time)

    def check(self) -> None:
        """On the driver: raise if a listed file has changed, as rows must not mix two versions."""
        for path, first_digest in self.files.items():
            with contextlib.suppress(OSError):
                if os.path.getmtime(path) > self.started and digest(path) != first_digest:
                    raise DistsimError(f"{path}, which is in files, has changed during the run.")

    def contents(self) -> dict[str, tuple[bytes, int]]:
        """Return the bytes and the permissions of each listed file, if workers may need them."""
        if not self.remote:
            return {}
        contents = {}
        for path in self.files:
            with open(path, "rb") as file:
                contents[path] = file.read(), os.stat(path).st_mode & 0o700
        return contents

    @property
    def is_here(self) -> bool:
        """On a worker: whether the driver's own paths will do."""
        if not self.remote or not self.sealed:
            return True
        has_same_files = all(digest(path) == wanted for path, wanted in self.files.items())
        return has_same_files and os.path.isdir(self.folders[0])

    def copy_to(self, root: str, contents: Mapping[str, tuple[bytes, int]]) -> None:
        """On a worker: make the folders, and the files that `contents` gave, under a root."""
        for folder in self.folders:
            os.makedirs(mirrored(root, folder), exist_ok=True)
        for path, (data, mode) in contents.items():
            copy = mirrored(root, path)
            os.makedirs(os.path.dirname(copy), exist_ok=True)
            with open(os.open(copy, os.O_WRONLY | os.O_CREAT, mode | 0o600), "wb") as file:
                file.write(data)

    def judge(self, read: FileRead, remarks: Remarks) -> None:
        """On the driver: refuse a file that a worker read if it differs, or call it unlisted."""
        path = read.path
        what_happened = f"on the host {read.host} the model read {read.path_on_host}"
        if path in self.files:  # so it is not as it was when the run began
            raise DistsimError(
                f"{what_happened}, which differs from the listed {path}. "
                "Change no listed file during a run, and open it by a relative path."
            )
        if not os.path.isfile(path) or os.path.getmtime(path) > self.started:
            return  # a file of the worker's own, or one that the model writes
        name = os.path.relpath(path) if path.startswith(self.folders[0]) else path
        if read.digest and read.digest != digest(path):
            raise DistsimError(
                f"{what_happened}, which differs from {path} here. "
                f"To have this one sent, list it: files = [{json.dumps(name)}]."
            )
        messages = remarks.warnings if self.remote else remarks.notes
        messages.add(
            f'The model reads "{name}", which is not in files. Listed there, it is sent to the '
            "workers, and a store notices when it changes."
        )


def folders_of(modules: Iterable[ModuleType], files: Iterable[str]) -> list[str]:
    """Return the working folder, and then those of the modules and of the files, each once."""
    paths = []
    for module in modules:
        file = vars(module).get("__file__")
        if file and os.path.isfile(file):
            paths.append(os.path.abspath(file))
    paths += files
    return list(dict.fromkeys([os.getcwd(), *map(os.path.dirname, paths)]))
