"""A folder that holds every finished row, so that a study can be resumed or extended."""

from __future__ import annotations

import functools
import json
from collections.abc import Callable, Iterator
from pathlib import Path

from distsim.errors import DistsimError, InputError
from distsim.execution.store import log, manifest, mixtures, records
from distsim.execution.store.identity import Identity
from distsim.execution.store.migrations import FORMAT, migrated
from distsim.execution.store.reuse import reusable
from distsim.execution.study import Study
from distsim.rows import Remarks, Rows
from distsim.util.files import PathLike

MANIFEST = "distsim-study.json"
LOG = "distsim-rows.log"
DISCARDED = "distsim-discarded.log"


class Store:
    """Reads a store, also while another process writes to it."""

    def __init__(self, folder: PathLike) -> None:
        self.folder = Path(folder)
        self.log_path = self.folder / LOG
        # These are learnt while the rows are read.
        self.remarks = Remarks()
        self.extent = log.Extent()  # of the log, as far as it has been read or written
        self.damaged = False  # whether some records had to be passed over
        self.python_only = False  # whether the model's compiled code has failed a check

    @property
    def has_rows(self) -> bool:
        """Whether anything has been written to its log."""
        return self.log_path.is_file() and self.log_path.stat().st_size > 0

    def study(self) -> tuple[Study, Identity] | None:
        """Return the latest study that used the store, or None if none has."""
        description = self._description()
        if description is None:
            return None
        try:
            study, identity = manifest.read(migrated(*description))
        except (KeyError, TypeError) as error:
            raise InputError(f"the description of the store {self.folder} lacks {error}.") from None
        if identity.generations:  # which only format 3 and later have
            return study, identity
        unmixed = mixtures.without_mixtures(study, identity, self.log_path)
        if unmixed is not study:
            self.remarks.warnings.add(mixtures.WARNING)
        return unmixed, identity

    def _description(self) -> tuple[manifest.Json, int] | None:
        """Return the manifest and the version of its format, or None for an unused folder."""
        path = self.folder / MANIFEST
        try:
            description = json.loads(path.read_bytes())
            version = int(description["format"])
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
        return description, version

    def rows(self, study: Study, limit: int | None = None) -> Iterator[Rows]:
        """Yield the rows that can serve the study, from the log's first `limit` bytes or all."""
        return reusable(self._all_rows(study, limit), study)

    def rereader(self, study: Study) -> Callable[[], Iterator[Rows]]:
        """Return a function that reads the rows that are there now, at any later time."""
        return functools.partial(_read_again, self.folder.absolute(), self.extent, study)

    def _all_rows(self, study: Study, limit: int | None) -> Iterator[Rows]:
        """Yield the rows under the study's keys, and take note of the log's other records."""
        if not self.has_rows:
            return
        scenarios_by_key: dict[str, list[int]] = {}
        for scenario, key in enumerate(study.row_keys()):
            scenarios_by_key.setdefault(key, []).append(scenario)
        with open(self.log_path, "rb") as file:
            reader = log.Reader(file, limit)
            for header, body in reader:
                self.extent = reader.extent
                if "key" in header:
                    for scenario in scenarios_by_key.get(header["key"], ()):
                        yield from records.rows_in(header, body, scenario, study)
                else:
                    records.add_remark(header, self.remarks)
                    self.python_only |= "python_only" in header
        self.extent = reader.extent
        self.damaged = reader.damaged


def _read_again(folder: Path, extent: log.Extent, study: Study) -> Iterator[Rows]:
    """Yield the rows within the extent. At their end, raise if they are no longer the same."""
    store = Store(folder)
    try:
        # The whole log is checked first, since another study's records may not even be readable.
        if log.extent_of(store.log_path, extent.end) == extent:
            yield from store.rows(study, extent.end)
    except OSError:
        pass
    if store.extent != extent:
        raise DistsimError(
            f"this result's tables are no longer in the store {folder}: it has been moved, deleted "
            "or rewritten since. `distsim.load` reads a moved store. To keep tables apart from "
            "their store, save the result."
        )
