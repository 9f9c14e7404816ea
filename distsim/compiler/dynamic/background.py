"""Compiles a model's functions into the cache in another process, while its rows go on as Python.

A machine has at most one such process that is *urgent*, and one that takes only idle time. The
latter ends when the former begins. Either finishes its work even if the study does not wait for it.
"""

from __future__ import annotations

import contextlib
import json
import marshal
import os
import pickle
import subprocess
import sys
import tempfile
import threading
import time
from collections.abc import Iterator
from pathlib import Path
from types import CodeType, FunctionType
from typing import NamedTuple

from distsim.compiler.cache import binaries
from distsim.compiler.dynamic import keys, twins
from distsim.compiler.dynamic.census import Functions
from distsim.compiler.dynamic.host import libraries
from distsim.compiler.dynamic.twins import registry
from distsim.compiler.errors import Unreadable
from distsim.compiler.reading import trees
from distsim.compiler.reading.sources import nested_codes
from distsim.util.package import PACKAGE_FOLDER

_START = (
    f"import json, sys; sys.path += json.loads(sys.argv[1]); import {__name__}; {__name__}.main()"
)
_FEW_FUNCTIONS = 5  # which take less time to compile than a process takes to start
_STARTING_SECONDS = 3.0  # within which a new process is expected to have taken its lock
_LOCK_SECONDS = 0.5  # to wait for a lock that another process may only be trying
_NICEST = 19

_launched: list[subprocess.Popen[bytes]] = []  # held, as they may outlive their studies


class _Order(NamedTuple):
    """What the other process is told."""

    codes: bytes  # marshalled, with the names of their modules
    sources: dict[str, str]  # by the names of their files
    is_urgent: bool


def _lock_path(folder: Path, *, urgent: bool) -> Path:
    """Return the file that is locked while a process of this kind works."""
    return folder / ("urgent.lock" if urgent else "idle.lock")


def _is_at_work(folder: Path, *, urgent: bool) -> bool:
    """Tell whether a process of this kind holds its lock."""
    import filelock  # which a study does without, if all its code is in the cache

    try:
        with filelock.FileLock(_lock_path(folder, urgent=urgent), timeout=0):
            return False
    except filelock.Timeout:
        return True
    except (OSError, NotImplementedError):
        return False


def _claim_launch(folder: Path, *, urgent: bool) -> bool:
    """Tell whether this process is to launch one, which is not so if another has just done it."""
    stamp = _lock_path(folder, urgent=urgent).with_suffix(".tmp")
    with contextlib.suppress(OSError):
        if abs(time.time() - stamp.stat().st_mtime) < _STARTING_SECONDS:
            return False
    with contextlib.suppress(OSError):
        stamp.touch()
    return True


def _give_only_idle_time(pid: int) -> None:
    """Give a process the lowest priority. Windows has done that in starting it."""
    if sys.platform != "win32":
        with contextlib.suppress(OSError):
            os.setpriority(os.PRIO_PROCESS, pid, _NICEST)
    if sys.platform == "linux":  # which may share its time among sessions first
        with contextlib.suppress(OSError):
            Path(f"/proc/{pid}/autogroup").write_text(str(_NICEST), encoding="ascii")


class Compilation:
    """The compiling of some functions, by whichever process of this machine comes to it first."""

    def __init__(self, functions: Functions) -> None:
        self._functions = functions
        self._missing = [keys.of_runtime()]
        for code, module_name in functions.items():
            self._missing.append(keys.of_function(code, has_sites=libraries.is_users(module_name)))
        self._processes: dict[bool, subprocess.Popen[bytes]] = {}  # by whether each is urgent
        self._has_failed = False  # to start a process

    def is_done(self) -> bool:
        """Tell whether so little is left that it is best compiled as the model comes to it."""
        self._missing = [key for key in self._missing if not binaries.has(key)]
        if len(self._missing) <= _FEW_FUNCTIONS and keys.of_runtime() not in self._missing:
            return True
        urgent_process = self._processes.get(True)
        has_ended = urgent_process is not None and urgent_process.poll() is not None
        return self._has_failed or (has_ended and not self._is_anyone_at_work(urgent=True))

    def _is_anyone_at_work(self, *, urgent: bool) -> bool:
        """Tell whether a process is at work that is at least as urgent as this."""
        folder = binaries.folder()
        if folder is None:
            return False
        return _is_at_work(folder, urgent=True) or _is_at_work(folder, urgent=urgent)

    def press_on(self, *, urgent: bool) -> None:
        """Start a process to do the work, unless one is at it. This returns at once."""
        folder = binaries.folder()
        if folder is None:  # so another process could not hand its work over
            self._has_failed = urgent
            return
        if urgent in self._processes or self._is_anyone_at_work(urgent=urgent):
            return
        if _claim_launch(folder, urgent=urgent):
            try:
                self._processes[urgent] = self._launch(urgent=urgent)
            except OSError:
                self._has_failed = urgent

    def _launch(self, *, urgent: bool) -> subprocess.Popen[bytes]:
        """Start a process, which may outlive this one."""
        files = {code.co_filename for code in self._functions}
        codes = marshal.dumps(list(self._functions.items()))
        order = _Order(codes, {file: trees.source_of(file) for file in files}, urgent)
        installed = [folder for folder in sys.path if folder.endswith("-packages")]
        search_path = json.dumps([*installed, os.path.dirname(os.path.abspath(PACKAGE_FOLDER))])
        windows_flags = getattr(subprocess, "CREATE_NEW_PROCESS_GROUP", 0)
        if not urgent:
            windows_flags |= getattr(subprocess, "IDLE_PRIORITY_CLASS", 0)
        with tempfile.TemporaryFile() as file:
            pickle.dump(order, file)
            file.seek(0)
            process = subprocess.Popen(
                [sys.executable, "-P", *["-O"] * sys.flags.optimize, "-c", _START, search_path],
                stdin=file,
                stdout=subprocess.DEVNULL,
                stderr=subprocess.DEVNULL,
                cwd=tempfile.gettempdir(),
                start_new_session=True,
                creationflags=windows_flags,
            )
        if not urgent:
            _give_only_idle_time(process.pid)
        _launched[:] = [earlier for earlier in _launched if earlier.poll() is None]
        _launched.append(process)
        return process


# The other process.


def _names_in(code: CodeType) -> set[str]:
    """Return the globals and attributes that some code mentions."""
    return {name for part in nested_codes(code) for name in part.co_names}


def _likely_twins(functions: Functions) -> Iterator[tuple[CodeType, str]]:
    """Yield the twins of what the functions mention by name, and the helpers of those."""
    twins.register_all()
    names = set().union(*map(_names_in, functions))
    found = list(registry.twins_named(names))
    for twin in found:  # which grows meanwhile
        if type(twin) is FunctionType and twin.__module__.startswith(libraries.TWINS_PACKAGE):
            yield twin.__code__, twin.__module__
            helpers = [twin.__globals__.get(name) for name in _names_in(twin.__code__)]
            found += [
                helper for helper in helpers if type(helper) is FunctionType and helper not in found
            ]


def _make_way(folder: Path) -> None:
    """End this process as soon as an urgent one is at work, which may need a lock that it holds."""
    while not _is_at_work(folder, urgent=True):
        time.sleep(_LOCK_SECONDS)
    os._exit(0)


def main() -> None:
    """Compile what the order on standard input lists."""
    import filelock

    order: _Order = pickle.load(sys.stdin.buffer)
    functions: Functions = dict(marshal.loads(order.codes))
    trees.SENT_SOURCES.update(order.sources)
    folder = binaries.folder()
    assert folder is not None
    with filelock.FileLock(_lock_path(folder, urgent=order.is_urgent), timeout=_LOCK_SECONDS):
        if not order.is_urgent:
            threading.Thread(target=_make_way, args=[folder], daemon=True).start()
        from distsim.compiler.dynamic import compilation

        compilation.runtime_code()
        for code, module_name in [*_likely_twins(functions), *functions.items()]:
            with contextlib.suppress(Unreadable):  # which the model's own process will report
                compilation.compiled(code, has_sites=libraries.is_users(module_name))
