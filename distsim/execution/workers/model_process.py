"""The life of the process in which a model runs: it loads jobs and computes their blocks."""

from __future__ import annotations

import contextlib
import os
import queue
import re
import socket
import tempfile
from dataclasses import replace

from distsim.adapters.caller import Caller
from distsim.compiler.errors import Unreadable
from distsim.execution.workers.isolation import Parcel, model_environment
from distsim.execution.workers.processes import Parent
from distsim.execution.workers.project import mirrored
from distsim.execution.workers.reading import Reading
from distsim.execution.workers.unpacking import Unpacker
from distsim.rows import Block, Failure, Reply, Rows
from distsim.util import hash_seed, row_clock

_NO_FILE = re.compile("FileNotFoundError|No such file|not found|unable to open", re.IGNORECASE)


def _with_file_hints(rows: Rows, root: str) -> Rows:
    """Return the rows, with where it was sought added to each failure for lack of a file."""
    if not rows.failures:
        return rows
    folder = "a copy of the listed files" if root else f"the folder {os.getcwd()}"
    hint = (
        f"\nThat was on the host {socket.gethostname()}, in {folder}. List what the model reads in "
        "files, and it is sent along."
    )
    failures = dict(rows.failures)
    for row, failure in rows.failures.items():
        if _NO_FILE.search(failure.reason):
            failures[row] = replace(failure, reason=failure.reason + hint)
    return replace(rows, failures=failures)


class _LoadedJob:
    """A job that this process has unpacked. `root` is that of its copy of the project, if any."""

    def __init__(self, parcel: Parcel, root: str, unpacker: Unpacker) -> None:
        self._is_remote = parcel.project.remote
        self._root = root
        self._reading = Reading(parcel.project, root)
        with self._reading.watching():
            self._caller: Caller = unpacker.load(parcel.contents, root)

    def run(self, block: Block) -> Reply | Failure:
        """Compute a block, and add the files that the model has read so far.

        Return a `Failure` if the driver's compiled code, which is loaded only now, cannot be.
        """
        try:
            with self._reading.watching():
                reply = self._caller.run(block)
        except Unreadable as error:
            return Failure(error.what)
        reply.files_read = list(self._reading.found)
        if self._is_remote:
            reply.rows = [_with_file_hints(rows, self._root) for rows in reply.rows]
        return reply


class _Surroundings:
    """The folder and the environment with which this process was started."""

    def __init__(self) -> None:
        self._environ = dict(os.environ)
        self._folder = tempfile.gettempdir()
        with contextlib.suppress(OSError):  # the worker's folder may have been deleted
            self._folder = os.getcwd()

    def enter(self, parcel: Parcel, root: str) -> None:
        """Take on the driver's folder, or its copy, and a job's changes to the environment."""
        drivers_folder = mirrored(root, parcel.project.folders[0])
        existing = filter(os.path.isdir, (drivers_folder, self._folder))
        os.chdir(next(existing, tempfile.gettempdir()))
        os.environ.clear()
        for name, value in {**self._environ, **parcel.environ}.items():
            if value is not None:
                os.environ[name] = value
        os.environ.update(model_environment(self._environ[hash_seed.VARIABLE]))


def serve(parent: Parent) -> None:
    """Answer the parent's messages, until it goes or has been silent for a job's `linger`.

    A block is answered by its reply. A parcel with its root is answered by True once the job is
    loaded, or else by a `Failure`.
    """
    unpacker = Unpacker()
    surroundings = _Surroundings()
    job: _LoadedJob | None = None
    linger = None
    with contextlib.suppress(queue.Empty):
        while True:
            message = parent.inbox.get(timeout=linger)
            if isinstance(message, Block):
                if job:
                    parent.send(job.run(message))
                continue
            parcel, root = message
            job = None
            linger = parcel.linger
            row_clock.kept_by(parent.send if parcel.timeout else None)
            try:
                surroundings.enter(parcel, root)
                job = _LoadedJob(parcel, root, unpacker)
                parent.send(True)
            except BaseException as error:
                parent.send(Failure.of(error))
    parent.leave()
