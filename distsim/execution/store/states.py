"""Where each long run stood. They are pickles, so only those that this user signed are read."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import sys
from pathlib import Path

from distsim.errors import DistsimError
from distsim.execution.study import Study
from distsim.util import signing
from distsim.util.files import write_whole
from distsim.util.package import PACKAGE_FOLDER

FOLDER = "distsim-runs"


@functools.cache
def _code_digest() -> str:
    """Return a digest of this very code and Python, whose objects a pickle holds."""
    code = b"".join(path.read_bytes() for path in sorted(Path(PACKAGE_FOLDER).rglob("*.py")))
    return hashlib.sha256(code + str(sys.version_info[:2]).encode()).hexdigest()


class States:
    """The saved states of a study's long runs, one file for each.

    They only save time, so one that cannot be written or read is passed over.
    """

    def __init__(self, store: Path, study: Study) -> None:
        self._folder = store / FOLDER
        self._study = study
        outputs_used = sorted(study.reducer.names) if study.reducer else []
        self._about = repr([study.settings.seed, outputs_used])

    @functools.cached_property
    def _keys(self) -> list[str]:
        return self._study.row_keys()

    def _subject(self, scenario: int) -> str:
        """Return what a state is signed as, so that it serves no other code, study or run."""
        return f"run state {_code_digest()} {self._about} {self._keys[scenario]}"

    def write(self, scenario: int, row: int, state: bytes) -> None:
        """Save the state that a scenario's run has before this row."""
        data = signing.signed(self._subject(scenario), row.to_bytes(8, "little") + state)
        with contextlib.suppress(OSError, DistsimError):
            self._folder.mkdir(exist_ok=True)
            write_whole(self._folder / self._keys[scenario], lambda: data)

    def read(self, scenario: int) -> tuple[int, bytes] | None:
        """Return the row and the state that were saved for a scenario's run, if any."""
        try:
            data = (self._folder / self._keys[scenario]).read_bytes()
        except OSError:
            return None
        body = signing.verified(self._subject(scenario), data)
        if body is None:
            return None
        return int.from_bytes(body[:8], "little"), body[8:]
