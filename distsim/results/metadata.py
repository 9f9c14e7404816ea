"""What a result knows of itself, and the dimensions that follow from it."""

from __future__ import annotations

from collections.abc import Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from distsim.arrays import Array
from distsim.checks import quoted
from distsim.grid import labels_of


class Kind(NamedTuple):
    """What the table, the plots and the files must know about the function that made a result."""

    simulated: bool = True  # not read from a data file
    replicated: bool = False  # its samples are the model's replications
    long_run: bool = False
    rare: bool = False


_KINDS = {
    **dict.fromkeys(("run", "compare", "select_best", "select_cheapest"), Kind(replicated=True)),
    "steady_state": Kind(long_run=True),
    "restart": Kind(rare=True),
    "analyze": Kind(simulated=False),
}


def apart(names: Iterable[str], taken: Container[str]) -> list[str]:
    """The names, with underscores added to those that are taken."""
    result = list(names)
    for place, name in enumerate(result):
        if name in taken:
            while name in taken or name in result:
                name += "_"
            result[place] = name
    return result


def coordinate(labels: Sequence[Any]) -> Array:
    """Labels as an array that keeps each one's type: NumPy would make [1, None] floats."""
    kinds = set(map(type, labels))
    small = all(abs(each) < 2**53 for each in labels if type(each) is int)
    if small and (kinds <= {int, float} or kinds == {bool}) and kinds:
        return np.array(labels)
    texts = [str(each) if isinstance(each, list | dict) else each for each in labels]
    return np.array(texts, object)


@dataclass(frozen=True)
class Metadata:
    """Plain values only, because it is saved as JSON (docs/formats.md)."""

    study: str
    model: str
    options: dict[str, Any]
    versions: dict[str, str]
    metrics: list[str]
    variables: list[str]  # of the summary
    interval: str
    work: int
    unit: str
    warnings: list[str]
    notes: list[str]
    ended: str = "finished"
    seconds: float | None = None
    details: dict[str, list[str]] = field(default_factory=dict)  # dimensions after the sweep's
    labels: dict[str, list[Any]] = field(default_factory=dict)  # of the details' own dimensions
    best: int | None = None  # a sweep point's number
    counters: list[str] = field(default_factory=list)  # outputs that are only in the samples
    unsampled: list[str] = field(default_factory=list)  # metrics that are no mean of single rows
    expressions: dict[str, str] = field(default_factory=dict)  # by label
    curves: dict[str, str] = field(default_factory=dict)  # each one's dimension: time or bin
    tables: list[str] = field(default_factory=list)
    parts: dict[str, list[str]] = field(default_factory=dict)  # dimensions just before `metric`
    ranked: list[int] = field(default_factory=list)  # the points nearest to being chosen
    procedure: str = ""  # by which it was decided
    checks: list[str] = field(default_factory=list)  # a sentence on each that was made

    @property
    def kind(self) -> Kind:
        return _KINDS.get(self.study, Kind())

    @cached_property
    def names(self) -> dict[str, str]:
        """What each swept parameter is called in the datasets, where some names are taken."""
        given = list(dict.fromkeys([*self.options["sweep"], *self.options["swept"]]))
        taken = [*self.variables, *self.parts, "metric", "replication"]
        taken += ["policy", "variance_ratio"] * bool(self.options["policies"])
        return dict(zip(given, apart(given, taken), strict=True))

    @cached_property
    def sweep(self) -> dict[str, Array]:
        return {self.names[name]: coordinate(each) for name, each in self.options["sweep"].items()}

    @cached_property
    def listed(self) -> dict[str, tuple[str, Array]]:
        """The parameters of a list of scenarios, as coordinates along its dimension."""
        own = (name for name in self.options["swept"] if name not in self.options["sweep"])
        return {
            self.names[name]: (next(iter(self.sweep)), coordinate(self.options["swept"][name]))
            for name in own
        }

    @cached_property
    def coords(self) -> dict[str, Array]:
        """The sweep's dimensions, any `policy` and `parts`, and `metric`."""
        own = {"policy": [*self.options["policies"]]} if self.options["policies"] else {}
        own |= self.parts | {"metric": self.metrics}
        return self.sweep | {dim: coordinate(labels) for dim, labels in own.items()}

    @property
    def sampled(self) -> dict[str, str]:
        """Each metric's name in the samples, where it cannot be that of a coordinate."""
        own = [name for name in self.metrics + self.counters if name not in self.unsampled]
        taken = {*self.coords, *self.listed, "replication"} - {"metric"}
        return dict(zip(own, apart(own, taken), strict=True))

    def point(self, number: int) -> dict[str, Any]:
        """The parameters that a sweep point sets, as far as they were recorded."""
        sweep, swept = self.options["sweep"], self.options["swept"]
        if self.listed:  # a list of scenarios is the only axis
            return {name: each[number] for name, each in swept.items()}
        return labels_of(number, sweep | swept)

    @property
    def all_notes(self) -> list[str]:
        renamed = [
            f'The {what} "{old}" is called "{new}" in the {where}, where its name is taken.'
            for what, where, pairs in (
                ("parameter", "result", self.names.items()),
                ("metric", "samples", self.sampled.items()),
            )
            for old, new in pairs
            if old != new
        ]
        limit = ["The steady state is the limit of long runs; a finite run's mean differs."]
        if self.counters:
            renamed.append(f"Not averaged, for only numbering the rows: {quoted(self.counters)}.")
        return self.notes + renamed + limit * ("steady_state" in self.variables)

    @property
    def attrs(self) -> dict[str, Any]:
        seed = self.options["seed"]
        return {
            "study": self.study,
            "model": ascii(self.model)[1:-1],
            **({} if seed is None else {"seed": seed if seed < 2**63 else str(seed)}),
            "confidence": self.options["confidence"],
            "interval": self.interval,
        }
