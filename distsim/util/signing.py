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
from distsim.util.files import CREATE_FLAGS

KEY_FILE = "signing-key"
_KEY_BYTES = 32
_SIGNATURE_BYTES = 32  # as SHA-256 gives


def _read_key(path: Path) -> bytes | None:
    """Return the key in a file, or None if it is missing, damaged or open to other users."""
    with contextlib.suppress(OSError):
        status = path.lstat()
        if stat.S_ISREG(status.st_mode) and private.is_private(status):
            key = path.read_bytes()
            if len(key) == _KEY_BYTES:
                return key
    return None


def _write_key(path: Path) -> None:
    """Put a new random key in a file, whole. If two processes do so at once, the earlier wins."""
    draft = path.with_name(f".{KEY_FILE}-{secrets.token_hex(6)}")
    try:
        descriptor = os.open(draft, CREATE_FLAGS, 0o600)
        with open(descriptor, "wb") as file:
            file.write(secrets.token_bytes(_KEY_BYTES))
        with contextlib.suppress(OSError):
            os.link(draft, path)  # which fails if there is a file already
        if _read_key(path) is None:  # that file is unfit, or the file system has no links
            os.replace(draft, path)
    finally:
        draft.unlink(missing_ok=True)


@functools.cache
def _lasting_key() -> bytes | None:
    """Return the user's key from the first cache folder that can hold one, or None if none can.

    The key is made on first use.
    """
    roots = [private.home_cache(), *private.cache_roots()]
    for folder in private.folders_in(roots):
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
    """Return the key to sign with. With nowhere to keep one, it holds only within this process."""
    return _lasting_key() or secrets.token_bytes(_KEY_BYTES)


def _signature(subject: str, body: bytes) -> bytes:
    """Return the HMAC of a subject's own HMAC followed by the body, under the user's key."""
    key = _key()
    subject_digest = hmac.digest(key, ascii(subject).encode(), "sha256")
    signer = hmac.new(key, subject_digest, "sha256")
    signer.update(body)
    return signer.digest()


def signed(subject: str, body: bytes) -> bytes:
    """Return the body behind its signature. `subject` says what it is, so it cannot be swapped."""
    return _signature(subject, body) + body


def verified(subject: str, data: bytes) -> bytes | None:
    """Return the body of what `signed` gave for this subject and user, and None for all else."""
    signature = data[:_SIGNATURE_BYTES]
    body = data[_SIGNATURE_BYTES:]
    if hmac.compare_digest(signature, _signature(subject, body)):
        return body
    return None
