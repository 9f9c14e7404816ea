"""Finds the scenarios whose rows a store before format 3 has mixed.

It gave one key to scenarios that differ only in such things as the order of a dict.
"""

from __future__ import annotations

import collections
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path

import numpy as np

from distsim.execution.store import log
from distsim.execution.store.identity import Identity
from distsim.execution.study import Study

WARNING = (
    "An earlier distsim stored the rows of some scenarios that differ as if they were one. Those "
    "rows are not used, and running the study computes them again."
)


def _mixed_keys(study: Study, path: Path) -> set[str]:
    """Return the keys under which some row was stored twice, with different values."""
    uses = collections.Counter(study.scenarios.keys)
    shared = {key for key, count in uses.items() if count > 1}
    if not shared or not path.is_file():
        return set()
    mixed = set()
    first_bits: dict[tuple[str, str, int], int] = {}  # by the copy's key, the metric and the row
    with open(path, "rb") as file:
        for header, body in log.Reader(file):
            row_key = header.get("key", "")
            key, _, _ = row_key.partition(".")
            if key not in shared or key in mixed:
                continue
            for name, row, bits in _cells(header, body):
                if first_bits.setdefault((row_key, name, row), bits) != bits:
                    mixed.add(key)
                    break
    return mixed


def _cells(header: log.Header, body: bytes) -> Iterator[tuple[str, int, int]]:
    """Yield the metric, the row and the 64 bits of each value in a record."""
    names = header["names"]
    count = header["count"]
    table = np.frombuffer(body, "<u8", len(names) * count).reshape(len(names), count)
    for name, values in zip(names, table.tolist(), strict=True):
        for row, bits in enumerate(values, header["start"]):
            yield name, row, bits


def without_mixtures(study: Study, identity: Identity, path: Path) -> Study:
    """Return the study with keys that have no rows in place of the mixed ones, if it has any."""
    mixed = _mixed_keys(study, path)
    if not mixed:
        return study
    identity.aliases.update({key: key for key in mixed})  # so that no scenario inherits them
    keys = [
        f"mixed {place}" if key in mixed else key for place, key in enumerate(study.scenarios.keys)
    ]
    return replace(study, scenarios=replace(study.scenarios, keys=keys))
