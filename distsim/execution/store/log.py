"""The store's log: checksummed records, only ever appended (docs/formats.md)."""

from __future__ import annotations

import json
import os
import struct
import zlib
from collections.abc import Iterator
from typing import Any, BinaryIO

import numpy as np

_MAGIC = b"\x89DSR"
_PREFIX = struct.Struct("<4sIII")  # magic, header length, values length, CRC-32 of both
_CHUNK = 1 << 20


def encode(header: dict[str, Any], values: Any, bulk: bytes = b"") -> bytes:
    head = json.dumps(header, separators=(",", ":")).encode()
    body = np.asarray(values, dtype="<f8").tobytes() + bulk
    checksum = zlib.crc32(body, zlib.crc32(head))
    return b"".join([_PREFIX.pack(_MAGIC, len(head), len(body), checksum), head, body])


class Reader:
    """Iterates over the sound records. Afterwards `end` is where the last of them ends."""

    def __init__(self, file: BinaryIO) -> None:
        self._file, self._size = file, os.fstat(file.fileno()).st_size
        self.end = 0
        self.damaged = False  # whether anything before `end` was passed over

    def _at(self, offset: int) -> tuple[bytes, bytes] | None:
        self._file.seek(offset)
        prefix = self._file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            return None
        magic, head_size, body_size, checksum = _PREFIX.unpack(prefix)
        if magic != _MAGIC or not 0 < head_size <= self._size - self._file.tell() - body_size:
            return None
        head, body = self._file.read(head_size), self._file.read(body_size)
        return (head, body) if zlib.crc32(body, zlib.crc32(head)) == checksum else None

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
                self.damaged |= offset > self.end
                offset = self.end = self._file.tell()
                yield json.loads(record[0]), record[1]
            else:
                offset = self._next_magic(offset + 1)
