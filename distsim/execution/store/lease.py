"""One writer for a store, also where the file system has no locks, or none between hosts.

The writer holds a lock if it can, and always a lease: a small file that it keeps rewriting.
"""

from __future__ import annotations

import contextlib
import errno
import json
import os
import socket
import sys
import threading
import time
import uuid
from pathlib import Path
from typing import Any

import filelock
import psutil

from distsim.errors import DistsimError, InputError

LOCK, LEASE = "distsim.lock", "distsim-writer.json"
BEAT, SILENCE = 2.0, 20.0  # seconds between renewals; and without one, after which it has lapsed
_SKEW = 100.0  # seconds by which two hosts' clocks may differ


def _read(folder: Path) -> dict[str, Any] | None:
    try:
        with open(folder / LEASE, "rb") as file:
            text, age = file.read(), time.time() - os.fstat(file.fileno()).st_mtime
    except OSError:
        return None
    with contextlib.suppress(ValueError, TypeError, KeyError):
        lease = json.loads(text)
        return {**lease, "age": age, "copied": lease["folder"] != folder.stat().st_ino}
    return {"age": age}  # it is being written, or its writer died at that


def _lives(lease: dict[str, Any]) -> bool | None:
    """None where only time can tell."""
    if lease.get("host") != socket.gethostname() or lease.get("space") != _space():
        return None if lease["age"] < SILENCE + _SKEW else False
    try:
        process = psutil.Process(lease["pid"])
        same = abs(process.create_time() - lease["since"]) < 2
        return same and not lease["copied"] and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def _space() -> str:
    """Containers may share a host's name, but not its process ids."""
    with contextlib.suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""


def writer_of(folder: Path) -> dict[str, Any] | None:
    """What the running writer says of itself, if there is one."""
    lease = _read(folder)
    lives = lease and _lives(lease)
    return lease if lease and (lives or (lives is None and lease["age"] < SILENCE)) else None


class Lease:
    def __init__(self, folder: Path) -> None:
        self._folder, self.progress = folder, ""
        own = {"host": socket.gethostname(), "space": _space(), "pid": os.getpid()}
        self._own = own | {"since": psutil.Process().create_time(), "token": uuid.uuid4().hex}
        self._undo, self._over, self._lost = contextlib.ExitStack(), threading.Event(), False

    def _busy(self, lease: dict[str, Any] | None) -> InputError:
        who = f" (process {lease['pid']} on {lease['host']})" if lease and "pid" in lease else ""
        return InputError(
            f"another run is writing to the store {self._folder}{who}. Wait for it to end, or use "
            "another folder. `distsim status` and `distsim show` read a store while it is in use."
        )

    def _lock(self) -> None:
        try:
            if sys.platform == "win32":
                self._undo.enter_context(filelock.FileLock(self._folder / LOCK, timeout=0))
            else:  # filelock would fall back on a file that outlives a crash
                import fcntl

                file = self._undo.enter_context(open(self._folder / LOCK, "ab"))  # noqa: SIM115
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._undo.callback(fcntl.flock, file.fileno(), fcntl.LOCK_UN)
        except (BlockingIOError, filelock.Timeout):
            raise self._busy(_read(self._folder)) from None
        except OSError as error:
            if error.errno not in (errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL):
                raise

    def _outwait(self, lease: dict[str, Any]) -> None:
        deadline, said = time.monotonic() + SILENCE, False
        while (lives := _lives(lease)) is None and time.monotonic() < deadline:
            time.sleep(0.25)
            if (now := _read(self._folder)) is None:
                return
            lives = now.get("beat") != lease.get("beat") and "beat" in now
            if lives:
                break
            if not said and time.monotonic() > deadline - SILENCE + 2 * BEAT:
                said = True
                print("Making sure that the store's last writer has ended…", file=sys.stderr)
        if lives:
            raise self._busy(lease)
        with contextlib.suppress(FileNotFoundError):
            if (now := _read(self._folder)) and now.get("token") == lease.get("token"):
                os.unlink(self._folder / LEASE)

    def _write(self, flags: int) -> None:
        own = {
            "beat": time.time(),
            "progress": self.progress[:300],
            "folder": self._folder.stat().st_ino,
        }
        text = json.dumps(self._own | own)
        with open(os.open(self._folder / LEASE, os.O_WRONLY | flags, 0o666), "w") as file:
            file.write(text.ljust(2500))  # in place, and always as long

    def _is_ours(self) -> bool:
        return (_read(self._folder) or {}).get("token") == self._own["token"]

    def _renew(self) -> None:
        while not self._over.wait(BEAT) and not self._lost:
            self._renewed()

    def _renewed(self) -> None:
        ours = self._own["token"]
        self._lost = (_read(self._folder) or {}).get("token", ours) != ours
        with contextlib.suppress(OSError):
            if not self._lost:
                self._write(os.O_CREAT)
        self._checked = time.time()

    def check(self) -> None:
        """Before writing: a process that was stopped for long may have been replaced."""
        if time.time() - self._checked > SILENCE / 2:
            self._renewed()
        if self._lost:
            raise DistsimError(f"another run has taken over the store {self._folder}.")

    def acquire(self) -> None:
        with contextlib.ExitStack() as failing:
            failing.callback(self._undo.close)
            self._lock()
            if lease := _read(self._folder):
                self._outwait(lease)
            try:
                self._write(os.O_CREAT | os.O_EXCL)
            except FileExistsError:
                raise self._busy(_read(self._folder)) from None
            failing.pop_all()
        self._checked = time.time()
        thread = threading.Thread(target=self._renew, name="distsim-lease", daemon=True)
        thread.start()
        self._undo.callback(self._give_up)
        self._undo.callback(thread.join)
        self._undo.callback(self._over.set)

    def _give_up(self) -> None:
        if self._is_ours():
            os.unlink(self._folder / LEASE)

    def release(self) -> None:
        with contextlib.suppress(OSError):
            self._undo.close()
