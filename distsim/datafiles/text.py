"""Opens text files in the encodings in which people save them."""

from __future__ import annotations

import codecs
import io
import re
from typing import TextIO

from distsim.errors import InputError, warn

_HEAD_BYTES = 4096
_BLOCK_BYTES = 1 << 20
_NOT_WESTERN = re.compile(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]")  # no Western word looks so
_BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _is_utf8(head: bytes, rest: io.BufferedIOBase) -> bool:
    """Return whether the head of a file, followed by all the rest of it, is valid UTF-8."""
    decoder = codecs.getincrementaldecoder("utf-8")()
    block = head
    try:
        while block:
            if block.isascii():
                # For speed: only its first byte can be wrong, by cutting a character short.
                block = block[:1]
            decoder.decode(block)
            block = rest.read(_BLOCK_BYTES)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return False
    return True


def _guess_encoding(file: io.BufferedIOBase) -> str:
    """Return the name of the file's likeliest encoding. This moves its position."""
    head = file.read(_HEAD_BYTES)
    for mark, encoding in _BYTE_ORDER_MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        # In UTF-16, the high byte of each Latin letter is zero.
        high_byte_is_second = head[1::2].count(0) > head[::2].count(0)
        return "utf-16-le" if high_byte_is_second else "utf-16-be"
    return "utf-8" if _is_utf8(head, file) else "cp1252"


def open_text(path: str) -> TextIO:
    """Open a file in UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    try:
        file: io.BufferedIOBase = open(path, "rb")  # noqa: SIM115
        if not file.seekable():  # a pipe can be read only once
            with file:
                file = io.BytesIO(file.read())
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    encoding = _guess_encoding(file)
    file.seek(0)
    if encoding == "cp1252" and _NOT_WESTERN.search(file.read(_BLOCK_BYTES)):
        warn(
            f"{path} is not UTF-8 or Windows-1252, so its letters may be garbled. Save it as UTF-8."
        )
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")  # type: ignore[type-var]
