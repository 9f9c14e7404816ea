"""A folder that holds every finished row, so that a study can be resumed or extended."""

from __future__ import annotations

import collections
import contextlib
import functools
import json
import os
import time
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np

from distsim.errors import DistsimError, InputError
from distsim.execution.store import log, manifest, mixtures
from distsim.execution.store.bulk import packed, unpacked
from distsim.execution.store.identity import Identity
from distsim.execution.store.lease import Lease
from distsim.execution.store.migrations import FORMAT, migrated
from distsim.execution.store.reuse import reusable
from distsim.execution.store.states import States
from distsim.execution.study import Study
from distsim.execution.workers.project import UNLISTED
from distsim.rows import NOTE, Failure, Reply, Rows
from distsim.util.files import PathLike, replace_file, sync_folder, write_whole

MANIFEST, LOG = "distsim-study.json", "distsim-rows.log"
DISCARDED = "distsim-discarded.log"
_SYNC_SECONDS = 1.0


class Store:
    """Reads a store, also while another process writes to it."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.warnings: list[str] = []
        self.extent = log.Extent()  # of the log, as far as it has been read or written
        self.damaged = False
        self.python_only = False  # whether the model's compiled code has failed a check

    @property
    def has_rows(self) -> bool:
        return (self.folder / LOG).is_file() and (self.folder / LOG).stat().st_size > 0

    def study(self) -> tuple[Study, Identity] | None:
        """The latest that used it."""
        path = self.folder / MANIFEST
        try:
            saved = json.loads(path.read_bytes())
            version = int(saved["format"])
        except FileNotFoundError:
            if not self.has_rows:
                return None
            raise InputError(
                f"{path} is missing, so the rows beside it cannot be identified. "
                "Restore it, or use another folder."
            ) from None
        except (OSError, ValueError, KeyError, TypeError) as error:
            raise InputError(f"cannot read {path}: {error}") from None
        if version > FORMAT:
            raise InputError(
                f"the store {self.folder} has format {version}, and this distsim reads up to "
                f"{FORMAT}. Upgrade distsim."
            )
        try:
            study, identity = manifest.read(migrated(saved, version))
        except (KeyError, TypeError) as error:
            raise InputError(f"the description of the store {self.folder} lacks {error}.") from None
        if identity.generations:
            return study, identity
        sound = mixtures.without_mixtures(study, identity, self.folder / LOG)
        if sound is not study:
            self.warnings.append(mixtures.WARNING)
        return sound, identity

    def rows(self, study: Study) -> Iterator[Rows]:
        return reusable(self._records(study), study)

    def rereader(self, study: Study) -> Callable[[], Iterator[Rows]]:
        """Return a function that reads the rows that are there now, at any later time."""
        return functools.partial(_read_again, self.folder.absolute(), self.extent, study)

    def _records(self, study: Study, limit: int | None = None) -> Iterator[Rows]:
        """A stored failure stands only if failures are skipped and the timeout is the same."""
        if not self.has_rows:
            return
        scenarios: dict[str, list[int]] = {}
        for scenario, key in enumerate(study.row_keys):
            scenarios.setdefault(key, []).append(scenario)
        with open(self.folder / LOG, "rb") as file:
            reader = log.Reader(file, limit)
            for header, body in reader:
                self.extent = reader.extent
                if "doubt" in header:
                    self.warnings.append(header["doubt"])
                    self.python_only |= "python_only" in header
                for scenario in scenarios.get(header.get("key", ""), ()):
                    names = tuple(header["names"])
                    failures = {index: Failure(why) for index, why in header.get("failures", ())}
                    shape = len(names), header["count"]
                    table = np.frombuffer(body, "<f8", shape[0] * shape[1]).reshape(shape)
                    more = unpacked(header.get("bulk", {}), body[table.nbytes :])
                    rows = Rows(scenario, header["start"], names, table, failures, more)
                    if not failures or (study.skips and header["timeout"] == study.timeout):
                        yield rows
                        continue
                    start = rows.start
                    for stop in [*sorted(failures), rows.stop]:
                        if start < stop:
                            yield rows.cut(start, stop)
                        start = stop + 1
        self.extent, self.damaged = reader.extent, reader.damaged


def _read_again(folder: Path, extent: log.Extent, study: Study) -> Iterator[Rows]:
    """Yield the rows within the extent. At their end, raise if they are no longer the same."""
    store = Store(folder)
    try:
        # The whole log is checked first, since another study's records may not even be readable.
        with open(folder / LOG, "rb") as file:
            reader = log.Reader(file, extent.end)
            collections.deque(reader, 0)
        if reader.extent == extent:
            yield from reusable(store._records(study, extent.end), study)
    except OSError:
        pass
    if store.extent != extent:
        raise DistsimError(
            f"this result's tables are no longer in the store {folder}: it has been moved, deleted "
            "or rewritten since. `distsim.load` reads a moved store. To keep tables apart from "
            "their store, save the result."
        )


class Writer(Store):
    """The one process that may add to a store."""

    def __init__(self, folder: PathLike) -> None:
        super().__init__(folder)
        self.lease = Lease(self.folder)
        self._log: int | None = None
        self._synced, self._unsynced = time.monotonic(), False
        self._found: tuple[bytes, int] | None = None  # the description, and the end of the log
        self.compiled = False  # whether the rows that come now are from a user's compiled model

    def __enter__(self) -> Writer:
        try:
            self.folder.mkdir(parents=True, exist_ok=True)
            self.lease.acquire()
        except OSError as error:
            reason = "it is a file" if self.folder.is_file() else error.strerror
            raise InputError(f"cannot use {self.folder} as a store: {reason}.") from None
        return self

    def __exit__(self, *error: object) -> None:
        try:
            if self._log is not None:
                with contextlib.suppress(DistsimError) if error[0] else contextlib.nullcontext():
                    self.sync(now=True)
                os.close(self._log)
        finally:
            self.lease.release()

    @contextlib.contextmanager
    def _writing(self) -> Iterator[None]:
        try:
            yield
        except OSError as error:
            raise DistsimError(
                f"cannot write to the store {self.folder}: {error.strerror}. What it holds is "
                "intact: once that is mended, the same call resumes."
            ) from None

    def describe(self, study: Study, identity: Identity) -> None:
        if self._found is None and self.has_rows:
            with self._writing():
                self._found = (self.folder / MANIFEST).read_bytes(), self.extent.end
        saved = manifest.written(study, identity) | {"format": FORMAT}
        write_whole(self.folder / MANIFEST, json.dumps(saved).encode)

    def _close_log(self) -> None:
        descriptor, self._log = self._log, None
        if descriptor is not None:
            os.close(descriptor)

    def roll_back(self) -> None:
        """Take back what this writer has added to a store that already had rows."""
        if self._found:
            description, end = self._found
            with self._writing():
                self._close_log()
                os.truncate(self.folder / LOG, end)
            write_whole(self.folder / MANIFEST, lambda: description)

    def discard_compiled(self, warning: str) -> None:
        """Move all compiled rows to a file that is never read, and record why."""
        draft = self.folder / f".{LOG}.tmp"
        self.lease.check()
        with self._writing():
            self._close_log()
            with (
                open(self.folder / LOG, "rb") as old,
                open(self.folder / DISCARDED, "ab") as discarded,
                open(draft, "wb") as new,
            ):
                for header, body in log.Reader(old):
                    (discarded if "compiled" in header else new).write(log.encode(header, (), body))
                new.write(log.encode({"doubt": warning, "python_only": True}, ()))
                new.flush()
                os.fsync(new.fileno())
            replace_file(draft, self.folder / LOG)
        self._found = None

    def begin(self, study: Study) -> None:
        """Drop a torn tail and start appending. `rows` must have been read to its end."""
        self._keys, self._timeout, self._skip = study.row_keys, study.timeout, study.skips
        self._states = States(self.folder, study)
        with self._writing():
            self._close_log()
            flags = os.O_WRONLY | os.O_APPEND | os.O_CREAT | getattr(os, "O_BINARY", 0)
            self._log = os.open(self.folder / LOG, flags, 0o666)
            os.ftruncate(self._log, self.extent.end)
        for folder in (self.folder, self.folder.parent):
            sync_folder(folder)

    def append(self, reply: Reply) -> None:
        lasting = (x for x in reply.warnings if not x.removeprefix(NOTE).startswith(UNLISTED))
        new = [each for each in lasting if each not in self.warnings]
        self.warnings += new
        encoded = [log.encode({"doubt": each}, ()) for each in new]
        for rows in reply.rows:
            lost = len(rows.failures) == rows.stop - rows.start
            if lost and (not self._skip or rows.is_misused):
                continue  # it is tried again anyway, and would bind the store to a broken model
            header = {
                "key": self._keys[rows.scenario],
                "start": rows.start,
                "count": rows.stop - rows.start,
                "names": rows.names,
            }
            if self.compiled:
                header["compiled"] = True
            if rows.failures:
                header["failures"] = [(index, why.reason) for index, why in rows.failures.items()]
                header["timeout"] = self._timeout
            described, more = packed(rows.bulk)
            header |= {"bulk": described} if described else {}
            encoded.append(log.encode(header, rows.values, more))
        rest = memoryview(b"".join(encoded))
        self.lease.check()
        with self._writing():
            while rest and self._log is not None:
                rest, self._unsynced = rest[os.write(self._log, rest) :], True
        for record in encoded if self._log is not None else ():
            self.extent = self.extent.grown(record, self.extent.end + len(record))
        for scenario, (row, state) in reply.states.items():
            self._states.write(scenario, row, state)

    def sync(self, *, now: bool = False) -> None:
        due = now or time.monotonic() - self._synced > _SYNC_SECONDS
        if due and self._unsynced and self._log is not None:
            with self._writing():
                os.fsync(self._log)
            self._synced, self._unsynced = time.monotonic(), False
