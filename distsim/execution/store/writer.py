"""Adds to a store. Only one process may do so at a time."""

from __future__ import annotations

import contextlib
import json
import os
import time
from collections.abc import Iterator
from typing import NamedTuple

from distsim.errors import DistsimError, InputError
from distsim.execution.store import log, manifest, records
from distsim.execution.store.folder import DISCARDED, LOG, MANIFEST, Store
from distsim.execution.store.identity import Identity
from distsim.execution.store.lease import Lease
from distsim.execution.store.migrations import FORMAT
from distsim.execution.store.states import States
from distsim.execution.study import Study
from distsim.rows import Reply, Rows
from distsim.util.files import PathLike, replace_file, sync_folder, write_whole

_SYNC_SECONDS = 1.0


class _Found(NamedTuple):
    """A store as its writer found it."""

    description: bytes
    log_size: int


class Writer(Store):
    """The one process that may add to a store. It holds the lease inside its `with` block."""

    def __init__(self, folder: PathLike) -> None:
        super().__init__(folder)
        self.lease = Lease(self.folder)
        self.compiled = False  # whether the rows that come now are from a user's compiled model
        self._descriptor: int | None = None  # of the log, while it is open for appending
        self._last_sync = time.monotonic()
        self._has_unsynced = False
        self._found: _Found | None = None

    def __enter__(self) -> Writer:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lease.acquire()
        except OSError as error:
            reason = "it is a file" if self.folder.is_file() else error.strerror
            raise InputError(f"cannot use {self.folder} as a store: {reason}.") from None
        return self

    def __exit__(self, error_type: object, *_: object) -> None:
        try:
            self.sync(now=True)
        except DistsimError:
            if error_type is None:  # or else it would hide the error that ended the run
                raise
        finally:
            self._close_log()
            self.lease.release()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        """Turn an error of the file system, such as a full disk, into one that says what to do."""
        try:
            yield
        except OSError as error:
            raise DistsimError(
                f"cannot write to the store {self.folder}: {error.strerror}. What it holds is "
                "intact: once that is mended, the same call resumes."
            ) from None

    def _close_log(self) -> None:
        descriptor = self._descriptor
        self._descriptor = None
        if descriptor is not None:
            os.close(descriptor)

    def describe(self, study: Study, identity: Identity) -> None:
        """Write the manifest, and remember the one that was there in case of a `roll_back`."""
        if self._found is None and self.has_rows:
            with self._writing():
                self._found = _Found((self.folder / MANIFEST).read_bytes(), self.extent.end)
        description = manifest.written(study, identity) | {"format": FORMAT}
        write_whole(self.folder / MANIFEST, json.dumps(description).encode)

    def roll_back(self) -> None:
        """Take back what this writer has added to a store that already had rows."""
        if self._found is None:
            return
        description, log_size = self._found
        with self._writing():
            self._close_log()
            os.truncate(self.log_path, log_size)
        write_whole(self.folder / MANIFEST, lambda: description)

    def discard_compiled(self, warning: str) -> None:
        """Move all compiled rows to a file that is never read, and record why."""
        draft = self.folder / f".{LOG}.tmp"
        self.lease.check()
        with self._writing():
            self._close_log()
            with (
                open(self.log_path, "rb") as old_log,
                open(self.folder / DISCARDED, "ab") as discarded,
                open(draft, "wb") as new_log,
            ):
                for header, body in log.Reader(old_log):
                    destination = discarded if "compiled" in header else new_log
                    destination.write(log.encode(header, (), body))
                verdict = {"remark": "warnings", "text": warning, "python_only": True}
                new_log.write(log.encode(verdict, ()))
                new_log.flush()
                os.fsync(new_log.fileno())
            replace_file(draft, self.log_path)
        self._found = None

    def begin(self, study: Study) -> None:
        """Drop a torn tail and start appending. `rows` must have been read to its end."""
        self._study = study
        self._keys = study.row_keys()
        self._states = States(self.folder, study)
        with self._writing():
            self._close_log()
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
            self._descriptor = os.open(self.log_path, flags, 0o666)
            os.ftruncate(self._descriptor, self.extent.end)
        sync_folder(self.folder)
        sync_folder(self.folder.parent)

    def extend(self, study: Study, point_records: list[bytes]) -> None:
        """Take rows from now on for a study that has more points, and log those."""
        self._keys += study.row_keys(self._study.scenarios.point_count)
        self._study = study
        self._write(point_records)

    def _is_worth_keeping(self, rows: Rows) -> bool:
        """Return False for rows that all failed and that the next run would try again anyway.

        They would only bind the store to a broken model.
        """
        all_failed = len(rows.failures) == rows.stop - rows.start
        return not all_failed or (self._study.skips and not rows.is_misused)

    def append(self, reply: Reply) -> None:
        """Write a reply's rows, its new remarks and the states of its long runs."""
        encoded = records.of_new_remarks(reply.remarks, self.remarks)
        self.remarks.update(reply.remarks)
        timeout = self._study.settings.timeout
        for rows in filter(self._is_worth_keeping, reply.rows):
            key = self._keys[rows.scenario]
            encoded.append(records.of_rows(rows, key, compiled=self.compiled, timeout=timeout))
        self._write(encoded)
        for scenario, (row, state) in reply.states.items():
            self._states.write(scenario, row, state)

    def _write(self, encoded: list[bytes]) -> None:
        """Append records to the log, if this process still holds the lease."""
        self.lease.check()
        if self._descriptor is None:
            return
        unwritten = memoryview(b"".join(encoded))
        with self._writing():
            while unwritten:
                written = os.write(self._descriptor, unwritten)
                unwritten = unwritten[written:]
                self._has_unsynced = True
        for record in encoded:
            self.extent = self.extent.grown(record, self.extent.end + len(record))

    def sync(self, *, now: bool = False) -> None:
        """Force the log to the disk, `now` or if that was last done over a second ago."""
        is_due = now or time.monotonic() - self._last_sync > _SYNC_SECONDS
        if is_due and self._has_unsynced and self._descriptor is not None:
            with self._writing():
                os.fsync(self._descriptor)
            self._last_sync = time.monotonic()
            self._has_unsynced = False
