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

LOCK = "distsim.lock"
LEASE = "distsim-writer.json"
BEAT = 2.0  # seconds between renewals
SILENCE = 20.0  # seconds without one, after which a lease has lapsed
_SKEW = 100.0  # seconds by which two hosts' clocks may differ
_FILE_LENGTH = 2500  # characters: the file is rewritten in place, and so is always as long
_NO_LOCKS = errno.ENOSYS, errno.ENOLCK, errno.EOPNOTSUPP, errno.EINVAL

# What a lease file says of its writer, with the file's "age" in seconds, and whether it has been
# "copied" from another folder. A file that is half written gives only its age.
Holder = dict[str, Any]


def _read(folder: Path) -> Holder | None:
    """Return what a store's lease file says, or None if there is none."""
    try:
        with open(folder / LEASE, "rb") as file:
            text = file.read()
            age = time.time() - os.fstat(file.fileno()).st_mtime
    except OSError:
        return None
    with contextlib.suppress(ValueError, TypeError, KeyError):
        holder = json.loads(text)
        return {**holder, "age": age, "copied": holder["folder"] != folder.stat().st_ino}
    return {"age": age}  # it is being written, or its writer died at that


def _pid_namespace() -> str:
    """Return a name for this process's space of ids. Containers may share all but that."""
    with contextlib.suppress(OSError):
        return os.readlink("/proc/self/ns/pid")
    return ""


def _is_alive(holder: Holder) -> bool | None:
    """Return whether a lease's writer still runs, or None if it is elsewhere and may."""
    if holder.get("host") != socket.gethostname() or holder.get("space") != _pid_namespace():
        return None if holder["age"] < SILENCE + _SKEW else False
    try:
        process = psutil.Process(holder["pid"])
        is_same_process = abs(process.create_time() - holder["since"]) < 2  # ids are used again
        return is_same_process and not holder["copied"] and process.status() != psutil.STATUS_ZOMBIE
    except psutil.Error:
        return False


def writer_of(folder: Path) -> Holder | None:
    """Return what a store's running writer says of itself, if there is one."""
    holder = _read(folder)
    if holder is None:
        return None
    is_alive = _is_alive(holder)
    if is_alive is None:
        is_alive = holder["age"] < SILENCE
    return holder if is_alive else None


class Lease:
    """This process's right to write to a store, from `acquire` until `release`."""

    def __init__(self, folder: Path) -> None:
        self._folder = folder
        self.progress = ""  # a line for `distsim status`, which goes out with each renewal
        self._token = uuid.uuid4().hex
        self._about_us = {
            "host": socket.gethostname(),
            "space": _pid_namespace(),
            "pid": os.getpid(),
            "since": psutil.Process().create_time(),
            "token": self._token,
        }
        self._undo = contextlib.ExitStack()
        self._released = threading.Event()
        self._is_lost = False  # whether another writer has taken over
        self._last_renewal = 0.0

    def _in_use(self, holder: Holder | None) -> InputError:
        """Return the error for a store that has another writer."""
        who = ""
        if holder and "pid" in holder:
            who = f" (process {holder['pid']} on {holder['host']})"
        return InputError(
            f"another run is writing to the store {self._folder}{who}. Wait for it to end, or use "
            "another folder. `distsim status` and `distsim show` read a store while it is in use."
        )

    def _lock(self) -> None:
        """Take the store's file lock, or raise if it is held. Do nothing where there are none."""
        try:
            if sys.platform == "win32":
                self._undo.enter_context(filelock.FileLock(self._folder / LOCK, timeout=0))
            else:  # filelock would fall back on a file that outlives a crash
                import fcntl

                file = self._undo.enter_context(open(self._folder / LOCK, "ab"))  # noqa: SIM115
                fcntl.flock(file.fileno(), fcntl.LOCK_EX | fcntl.LOCK_NB)
                self._undo.callback(fcntl.flock, file.fileno(), fcntl.LOCK_UN)
        except (BlockingIOError, filelock.Timeout):
            raise self._in_use(_read(self._folder)) from None
        except OSError as error:
            if error.errno not in _NO_LOCKS:
                raise

    def _is_still_held(self, holder: Holder) -> bool:
        """Return whether another's lease is live. One from another host is watched for renewals."""
        started = time.monotonic()
        has_told_user = False
        is_alive = _is_alive(holder)
        while is_alive is None and time.monotonic() < started + SILENCE:
            time.sleep(0.25)
            latest = _read(self._folder)
            if latest is None:
                return False
            if "beat" in latest and latest["beat"] != holder.get("beat"):
                return True
            if not has_told_user and time.monotonic() > started + 2 * BEAT:
                has_told_user = True
                print("Making sure that the store's last writer has ended…", file=sys.stderr)
            is_alive = _is_alive(holder)
        return bool(is_alive)

    def _remove_lapsed(self, holder: Holder) -> None:
        """Delete a lapsed lease's file, unless a new writer's has taken its place."""
        latest = _read(self._folder)
        if latest and latest.get("token") == holder.get("token"):
            with contextlib.suppress(FileNotFoundError):
                os.unlink(self._folder / LEASE)

    def _write(self, flags: int) -> None:
        """Write this process's lease file, which is opened with these further flags."""
        renewal = {
            "beat": time.time(),
            "progress": self.progress[:300],
            "folder": self._folder.stat().st_ino,
        }
        text = json.dumps(self._about_us | renewal)
        with open(os.open(self._folder / LEASE, os.O_WRONLY | flags, 0o666), "w") as file:
            file.write(text.ljust(_FILE_LENGTH))

    def _token_on_file(self) -> str | None:
        """Return the token of the lease file's writer, or None if there is no readable file."""
        holder = _read(self._folder)
        return holder.get("token") if holder else None

    def _keep_renewing(self) -> None:
        """On a thread of its own: renew the lease until it is released or lost."""
        while not self._released.wait(BEAT) and not self._is_lost:
            self._renew()

    def _renew(self) -> None:
        """Rewrite the lease file, unless it has become another writer's."""
        self._is_lost = self._token_on_file() not in (None, self._token)
        if not self._is_lost:
            with contextlib.suppress(OSError):
                self._write(os.O_CREAT)
        self._last_renewal = time.time()

    def check(self) -> None:
        """Raise if the lease is lost, as it may be after this process was stopped for long."""
        if time.time() - self._last_renewal > SILENCE / 2:
            self._renew()
        if self._is_lost:
            raise DistsimError(f"another run has taken over the store {self._folder}.")

    def acquire(self) -> None:
        """Become the store's writer, or raise InputError if it has one."""
        with contextlib.ExitStack() as on_failure:
            on_failure.callback(self._undo.close)
            self._lock()
            holder = _read(self._folder)
            if holder:
                if self._is_still_held(holder):
                    raise self._in_use(holder)
                self._remove_lapsed(holder)
            try:
                self._write(os.O_CREAT | os.O_EXCL)
            except FileExistsError:
                raise self._in_use(_read(self._folder)) from None
            on_failure.pop_all()
        self._last_renewal = time.time()
        thread = threading.Thread(target=self._keep_renewing, name="distsim-lease", daemon=True)
        thread.start()
        self._undo.callback(self._remove_own)
        self._undo.callback(thread.join)
        self._undo.callback(self._released.set)

    def _remove_own(self) -> None:
        """Delete the lease file, if it is still this process's."""
        if self._token_on_file() == self._token:
            os.unlink(self._folder / LEASE)

    def release(self) -> None:
        """Stop renewing the lease, and give up its file and the lock."""
        with contextlib.suppress(OSError):
            self._undo.close()
