"""Text files as people save them."""

from __future__ import annotations

import codecs
import io
import re
from typing import TextIO

from distsim.errors import InputError, warn

_FOREIGN = re.compile(rb"[\x80-\xff]{4}|\xc3[\x80-\xbf]")  # no Western word looks so
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def _encoding(file: io.BufferedIOBase) -> str:
    head = file.read(4096)
    for mark, encoding in _MARKS:
        if head.startswith(mark):
            return encoding
    if head.count(0) > len(head) // 4:
        return "utf-16-le" if head[1::2].count(0) > head[::2].count(0) else "utf-16-be"
    decoder = codecs.getincrementaldecoder("utf-8")()
    try:
        while head:
            decoder.decode(head[:1] if head.isascii() else head)
            head = file.read(1 << 20)
        decoder.decode(b"", final=True)
    except UnicodeDecodeError:
        return "cp1252"
    return "utf-8"


def open_text(path: str) -> TextIO:
    """A file in UTF-8, UTF-16 or Windows-1252, with any kind of line end."""
    try:
        file: io.BufferedIOBase = open(path, "rb")  # noqa: SIM115
        if not file.seekable():
            with file:
                file = io.BytesIO(file.read())
    except OSError as error:
        raise InputError(f"cannot read it: {error.strerror}.") from None
    encoding = _encoding(file)
    file.seek(0)
    if encoding == "cp1252" and _FOREIGN.search(file.read(1 << 20)):
        warn(
            f"{path} is not UTF-8 or Windows-1252, so its letters may be garbled. Save it as UTF-8."
        )
    file.seek(0)
    return io.TextIOWrapper(file, encoding, errors="replace")  # type: ignore[type-var]
