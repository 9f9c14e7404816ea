"""The store's log: checksummed records, only ever appended (docs/formats.md)."""

from __future__ import annotations

import hashlib
import json
import os
import struct
import zlib
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any, BinaryIO, NamedTuple

import numpy as np
from numpy.typing import ArrayLike

Header = dict[str, Any]  # as JSON gives it

_MAGIC = b"\x89DSR"
_PREFIX = struct.Struct("<4sIII")  # magic, header length, values length, CRC-32 of both
_CHUNK = 1 << 20  # bytes that are searched at once for the next record


def encode(header: Header, values: ArrayLike, bulk: bytes = b"") -> bytes:
    """Return one record: its lengths and checksum, the header, the values and any bulk."""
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


class _Record(NamedTuple):
    """The three parts of a record, as they lie in the file."""

    prefix: bytes
    head: bytes
    body: bytes


class Reader:
    """Iterates over the header and the body of each sound record, up to the offset `limit`."""

    def __init__(self, file: BinaryIO, limit: int | None = None) -> None:
        self._file = file
        self._size = os.fstat(file.fileno()).st_size
        if limit is not None:
            self._size = min(self._size, limit)
        self.offset = 0  # at which the latest record begins
        self.extent = Extent()  # of the records so far
        self.damaged = False  # whether anything within `extent` was passed over

    def _record_at(self, offset: int) -> _Record | None:
        """Return the record that begins there, or None if it is torn, damaged or no record."""
        self._file.seek(offset)
        prefix = self._file.read(_PREFIX.size)
        if len(prefix) < _PREFIX.size:
            return None
        magic, head_size, body_size, checksum = _PREFIX.unpack(prefix)
        bytes_left = self._size - self._file.tell()
        if magic != _MAGIC or head_size == 0 or head_size + body_size > bytes_left:
            return None
        head = self._file.read(head_size)
        body = self._file.read(body_size)
        if zlib.crc32(body, zlib.crc32(head)) != checksum:
            return None
        return _Record(prefix, head, body)

    def _next_magic(self, offset: int) -> int:
        """Return the first offset, from this one on, at which a record may begin."""
        for start in range(offset, self._size, _CHUNK):
            self._file.seek(start)
            position = self._file.read(_CHUNK + len(_MAGIC)).find(_MAGIC)
            if position >= 0:
                return start + position
        return self._size

    def __iter__(self) -> Iterator[tuple[Header, bytes]]:
        """Yield each sound record in turn, and pass over damage to the next one."""
        offset = 0
        while offset < self._size:
            record = self._record_at(offset)
            if record is None:
                offset = self._next_magic(offset + 1)
                continue
            self.damaged |= offset > self.extent.end
            self.offset = offset
            offset = self._file.tell()
            self.extent = self.extent.grown(record.prefix, offset)
            yield json.loads(record.head), record.body

    def at(self, offsets: Iterable[int]) -> Iterator[tuple[Header, bytes]]:
        """Yield the header and the body of each sound record that begins at one of the offsets."""
        for offset in offsets:
            record = self._record_at(offset)
            if record is not None:
                yield json.loads(record.head), record.body


def extent_of(path: Path, limit: int) -> Extent:
    """Return the extent of the sound records in a log's first `limit` bytes."""
    with open(path, "rb") as file:
        reader = Reader(file, limit)
        for _ in reader:
            pass
    return reader.extent
