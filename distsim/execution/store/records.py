"""Rows and remarks as records of the log, and back (docs/formats.md)."""

from __future__ import annotations

import dataclasses
from collections.abc import Iterator

import numpy as np

from distsim.execution.store import log
from distsim.execution.store.bulk import packed, unpacked
from distsim.execution.store.log import Header
from distsim.execution.study import Study
from distsim.rows import Failure, Remarks, Rows

# Formats 1 and 2 hold every remark as a "doubt", whose beginning or wording tells its kind.
_DOUBT_PREFIXES = {
    "note: ": "notes",
    "not a number: ": "left_out",
    "offered: ": "offered",
    "processor: ": "processors",
}
_DOUBT_OF_REPRODUCING = "cannot be reproduced"


def of_rows(rows: Rows, key: str, *, compiled: bool, timeout: float | None) -> bytes:
    """Return the record of some rows of the scenario with this key."""
    header: Header = {
        "key": key,
        "start": rows.start,
        "count": rows.stop - rows.start,
        "names": rows.names,
    }
    if compiled:
        header["compiled"] = True
    if rows.failures:
        header["failures"] = [(row, failure.reason) for row, failure in rows.failures.items()]
        header["timeout"] = timeout
    description, bulk = packed(rows.bulk)
    if description:
        header["bulk"] = description
    return log.encode(header, rows.values, bulk)


def rows_in(header: Header, body: bytes, scenario: int, study: Study) -> Iterator[Rows]:
    """Yield a record's rows, as those of this scenario of the study.

    A stored failure stands only if failures are skipped and the timeout is the same. Otherwise its
    row is left out, so that it is tried again.
    """
    names = tuple(header["names"])
    failures = {row: Failure(reason) for row, reason in header.get("failures", ())}
    shape = len(names), header["count"]
    values = np.frombuffer(body, "<f8", shape[0] * shape[1]).reshape(shape)
    bulk = unpacked(header.get("bulk", {}), body[values.nbytes :])
    rows = Rows(scenario, header["start"], names, values, failures, bulk)
    if not failures or (study.skips and header["timeout"] == study.settings.timeout):
        yield rows
        return
    start = rows.start
    for stop in [*sorted(failures), rows.stop]:
        if start < stop:
            yield rows.cut(start, stop)
        start = stop + 1


def of_new_remarks(remarks: Remarks, known: Remarks) -> list[bytes]:
    """Return a record for each of these remarks that is not among the known ones."""
    encoded = []
    for field in dataclasses.fields(Remarks):
        if field.metadata.get("passing"):
            continue
        new_remarks = getattr(remarks, field.name) - getattr(known, field.name)
        for remark in sorted(new_remarks):
            header: Header = {"remark": field.name, "text": remark}
            if isinstance(remark, tuple):
                header = {"seen": field.name, "pair": remark}
            encoded.append(log.encode(header, ()))
    return encoded


def add_remark(header: Header, remarks: Remarks) -> None:
    """Add a record's remark to these, if it has one."""
    if "remark" in header:
        getattr(remarks, header["remark"]).add(header["text"])
    elif "seen" in header:
        getattr(remarks, header["seen"]).add(tuple(header["pair"]))
    elif "doubt" in header:
        kind, text = _doubt_as_remark(header["doubt"])
        getattr(remarks, kind).add(text)


def _doubt_as_remark(doubt: str) -> tuple[str, str]:
    """Return the field of `Remarks` for a remark of an earlier format, and its own text."""
    for prefix, kind in _DOUBT_PREFIXES.items():
        if doubt.startswith(prefix):
            return kind, doubt.removeprefix(prefix)
    if _DOUBT_OF_REPRODUCING in doubt:
        return "irreproducible", doubt
    return "warnings", doubt
