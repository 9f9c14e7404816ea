"""Where each long run stood. They are pickles, so only those that this user signed are read."""

from __future__ import annotations

import contextlib
import functools
import hashlib
import hmac
import os
import secrets
import sys
from pathlib import Path

from distsim.errors import DistsimError
from distsim.execution.study import Study
from distsim.files import write_whole

FOLDER = "distsim-runs"


@functools.cache
def _secret() -> bytes:
    """With this very code and Python, whose objects a pickle holds."""
    path, secret = Path(os.path.expanduser("~/.cache/distsim/signing-key")), secrets.token_bytes(32)
    with contextlib.suppress(OSError):
        path.parent.mkdir(parents=True, exist_ok=True)
        with open(os.open(path, os.O_WRONLY | os.O_CREAT | os.O_EXCL, 0o600), "wb") as file:
            file.write(secret)
    with contextlib.suppress(OSError):
        secret = found if len(found := path.read_bytes()) == len(secret) else secret
    code = b"".join(each.read_bytes() for each in sorted(Path(__file__).parents[2].rglob("*.py")))
    return secret + hashlib.sha256(code + str(sys.version_info[:2]).encode()).digest()


class States:
    """They only save time, so one that cannot be written or read is passed over."""

    def __init__(self, store: Path, study: Study) -> None:
        self._folder, self._keys = store / FOLDER, study.row_keys
        self._about = repr([study.seed, sorted(study.reducer.names) if study.reducer else []])

    def _signature(self, scenario: int, body: bytes) -> bytes:
        return hmac.digest(
            _secret(), f"{self._about}{self._keys[scenario]}".encode() + body, "sha256"
        )

    def write(self, scenario: int, row: int, state: bytes) -> None:
        body = row.to_bytes(8, "little") + state
        with contextlib.suppress(OSError, DistsimError):
            self._folder.mkdir(exist_ok=True)
            write_whole(
                self._folder / self._keys[scenario], lambda: self._signature(scenario, body) + body
            )

    def read(self, scenario: int) -> tuple[int, bytes] | None:
        with contextlib.suppress(OSError):
            data = (self._folder / self._keys[scenario]).read_bytes()
            if hmac.compare_digest(data[:32], self._signature(scenario, data[32:])):
                return int.from_bytes(data[32:40], "little"), data[40:]
        return None
