"""The store's log: checksummed records, only ever appended (docs/formats.md)."""

from __future__ import annotations

import hashlib
import json
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO, NamedTuple

import numpy as np

_MAGIC = b"\x89DSR"
_PREFIX = struct.Struct("<4sIII")  # magic, header length, values length, CRC-32 of both
_CHUNK = 1 << 20


def encode(header: dict[str, Any], values: Any, bulk: bytes = b"") -> bytes:
    head = json.dumps(header, separators=(",", ":")).encode()
    body = np.asarray(values, dtype="<f8").tobytes() + bulk
    checksum = zlib.crc32(body, zlib.crc32(head))
    return b"".join([_PREFIX.pack(_MAGIC, len(head), len(body), checksum), head, body])


class Extent(NamedTuple):
    """The first part of a log: where it ends, and a digest that tells it from any other's."""

    end: int = 0
    digest: bytes = b""

    def grown(self, prefix: bytes, end: int) -> Extent:
        """Add a record, given its first bytes, which hold its lengths and its checksum."""
        chained = self.digest + prefix[: _PREFIX.size]
        return Extent(end, hashlib.blake2b(chained, digest_size=16).digest())


class Reader:
    """Iterates over the sound records, up to the offset `limit`. `extent` covers those so far."""

    def __init__(self, file: BinaryIO, limit: int | None = None) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        if limit is not None:
            self._size = min(self._size, limit)
        self.extent = Extent()
        self.damaged = False  # whether anything within `extent` was passed over

    def _at(self, offset: int) -> tuple[bytes, bytes, bytes] | None:
        self._file.seek(offset)
        prefix = self._file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            return None
        magic, head_size, body_size, checksum = _PREFIX.unpack(prefix)
        if magic != _MAGIC or not 0 < head_size <= self._size - self._file.tell() - body_size:
            return None
        head, body = self._file.read(head_size), self._file.read(body_size)
        return (prefix, head, body) if zlib.crc32(body, zlib.crc32(head)) == checksum else None

    def _next_magic(self, offset: int) -> int:
        for start in range(offset, self._size, _CHUNK):
            self._file.seek(start)
            if (found := self._file.read(_CHUNK + len(_MAGIC)).find(_MAGIC)) >= 0:
                return start + found
        return self._size

    def __iter__(self) -> Iterator[tuple[dict[str, Any], bytes]]:
        offset = 0
        while offset < self._size:
            if record := self._at(offset):
                prefix, head, body = record
                self.damaged |= offset > self.extent.end
                offset = self._file.tell()
                self.extent = self.extent.grown(prefix, offset)
                yield json.loads(head), body
            else:
                offset = self._next_magic(offset + 1)
