"""What a result knows of itself, and the dimensions that follow from it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

_RESERVED = """estimate lower upper half_width stderr n converged variance_ratio failed warmup
observations exact steady_state metric replication""".split()  # noqa: SIM905


def _apart(names: Iterable[str], taken: Container[str]) -> list[str]:
    """The names, with underscores added to those that are taken."""
    result = list(names)
    for place, name in enumerate(result):
        if name in taken:
            while name in taken or name in result:
                name += "_"
            result[place] = name
    return result


def _coordinate(labels: Sequence[Any]) -> Any:
    """Labels as an array that keeps each one's type: NumPy would make [1, None] floats."""
    kinds = set(map(type, labels))
    small = all(abs(each) < 2**53 for each in labels if type(each) is int)
    if small and (kinds <= {int, float} or kinds == {bool}) and kinds:
        return np.array(labels)
    return np.array(labels, dtype=object)


@dataclass(frozen=True)
class Record:
    """Plain values only, because it is saved as JSON (docs/formats.md)."""

    study: str
    model: str
    options: dict[str, Any]
    versions: dict[str, str]
    metrics: list[str]
    interval: str
    replications: int
    ended: str
    seconds: float | None
    warnings: list[str]
    notes: list[str]

    @cached_property
    def coords(self) -> dict[str, Any]:
        """The sweep's dimensions, `policy` if there are any, and `metric`."""
        sweep, policies = self.options["sweep"], list(self.options["policies"])
        dims = _apart(sweep, _RESERVED + ["policy"] * bool(policies))
        labels = dict(zip(dims, sweep.values(), strict=True))
        labels |= {"policy": policies} if policies else {}
        return {dim: _coordinate(each) for dim, each in (labels | {"metric": self.metrics}).items()}

    @property
    def variables(self) -> list[str]:
        """Each metric's name in the samples, where it cannot be that of a dimension."""
        return _apart(self.metrics, {*self.coords, "replication"} - {"metric"})

    @property
    def renamings(self) -> list[str]:
        """Notes on the names that had to change."""
        sweep = zip(self.options["sweep"], self.coords, strict=False)
        metrics = zip(self.metrics, self.variables, strict=True)
        return [
            f'The {what} "{old}" is called "{new}" in the {where}, where its name is taken.'
            for what, where, pairs in (
                ("parameter", "result", sweep),
                ("metric", "samples", metrics),
            )
            for old, new in pairs
            if old != new
        ]

    @property
    def attrs(self) -> dict[str, Any]:
        seed = self.options["seed"]
        return {
            "study": self.study,
            "model": ascii(self.model)[1:-1],
            "seed": seed if seed < 2**63 else str(seed),
            "confidence": self.options["confidence"],
            "interval": self.interval,
        }
