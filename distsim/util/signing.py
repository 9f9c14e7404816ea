"""Signs pickles and machine code, so that a file which someone else wrote is never run."""

from __future__ import annotations

import contextlib
import functools
import hmac
import os
import secrets
import stat
from pathlib import Path

from distsim.util import private

KEY_FILE = "signing-key"
_SIZE = 32  # bytes of a key, and of a signature
_BINARY = getattr(os, "O_BINARY", 0)


def _read_key(path: Path) -> bytes | None:
    """Return the key, unless another user could have read or written it."""
    with contextlib.suppress(OSError):
        status = path.lstat()
        if stat.S_ISREG(status.st_mode) and private.is_private(status):
            key = path.read_bytes()
            return key if len(key) == _SIZE else None
    return None


def _write_key(path: Path) -> None:
    """Put a new key in place, whole. Of two processes that make the first one, the earlier wins."""
    draft = path.with_name(f".{KEY_FILE}-{secrets.token_hex(6)}")
    try:
        descriptor = os.open(draft, os.O_WRONLY | os.O_CREAT | os.O_EXCL | _BINARY, 0o600)
        with open(descriptor, "wb") as file:
            file.write(secrets.token_bytes(_SIZE))
        with contextlib.suppress(OSError):
            os.link(draft, path)
        if _read_key(path) is None:
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _lasting_key() -> bytes | None:
    for folder in private.folders_in([private.home_cache(), *private.cache_roots()]):
        path = folder / KEY_FILE
        if _read_key(path) is None:
            with contextlib.suppress(OSError):
                _write_key(path)
        key = _read_key(path)
        if key:
            return key
    return None


@functools.cache
def _key() -> bytes:
    """With nowhere to keep a key, signatures hold only within this process."""
    return _lasting_key() or secrets.token_bytes(_SIZE)


def _signature(subject: str, body: bytes) -> bytes:
    signer = hmac.new(_key(), hmac.digest(_key(), ascii(subject).encode(), "sha256"), "sha256")
    signer.update(body)
    return signer.digest()


def signed(subject: str, body: bytes) -> bytes:
    """Return the body behind its signature. `subject` says what it is, so it cannot be swapped."""
    return _signature(subject, body) + body


def verified(subject: str, data: bytes) -> bytes | None:
    """Return the body of what `signed` gave for this subject and user, and None for all else."""
    signature, body = data[:_SIZE], data[_SIZE:]
    return body if hmac.compare_digest(signature, _signature(subject, body)) else None
