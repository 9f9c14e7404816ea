"""What a result knows of itself, and the dimensions that follow from it."""

from __future__ import annotations

import math
from collections.abc import Callable, Container, Iterable, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np

from distsim.rules.searching.outcome import Outcome
from distsim.util.arrays import Array
from distsim.util.checks import quoted
from distsim.util.grid import labels_of

if TYPE_CHECKING:
    import pandas as pd

_EXACT_IN_FLOAT = 2**53  # a float holds every integer below this
_INT64_LIMIT = 2**63


class StudyTraits(NamedTuple):
    """What the table, the plots and the files must know about the function that made a result."""

    simulated: bool = True  # not read from a data file
    replicated: bool = False  # its samples are the model's replications
    long_run: bool = False
    rare: bool = False


_TRAITS = {
    "run": StudyTraits(replicated=True),
    "compare": StudyTraits(replicated=True),
    "select_best": StudyTraits(replicated=True),
    "select_cheapest": StudyTraits(replicated=True),
    "optimize": StudyTraits(replicated=True),
    "validate": StudyTraits(replicated=True),
    "steady_state": StudyTraits(long_run=True),
    "restart": StudyTraits(rare=True),
    "analyze": StudyTraits(simulated=False),
}


def free_names(names: Iterable[str], taken: Container[str]) -> list[str]:
    """Return the names, with underscores added to those that are taken until they are free."""
    renamed = list(names)
    for index, name in enumerate(renamed):
        if name in taken:
            while name in taken or name in renamed:
                name += "_"
            renamed[index] = name
    return renamed


def renaming(names: Sequence[str], taken: Container[str]) -> dict[str, str]:
    """Map each name to itself or, if it is taken, to a free one with underscores added."""
    return dict(zip(names, free_names(names, taken), strict=True))


def coordinate(labels: Sequence[Any]) -> Array:
    """Return labels as an array that keeps each one's type: NumPy would make [1, None] floats."""
    types = set(map(type, labels))
    numeric = types in ({int}, {float}, {int, float}, {bool})
    integers = (label for label in labels if type(label) is int)
    if numeric and all(abs(integer) < _EXACT_IN_FLOAT for integer in integers):
        return np.array(labels)
    scalars = [str(label) if isinstance(label, list | dict) else label for label in labels]
    return np.array(scalars, object)


@dataclass(frozen=True)
class Metadata:
    """All that a result holds besides its arrays.

    The fields hold plain values only, because they are saved as JSON (docs/formats.md).
    """

    study: str
    model: str
    options: dict[str, Any]
    versions: dict[str, str]
    metrics: list[str]
    variables: list[str]  # of the summary
    interval: str
    work: int  # how many of `unit` were used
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
    procedure: str = ""  # by which the decision was made
    checks: list[str] = field(default_factory=list)  # a sentence on each check that was made
    search: dict[str, Any] = field(default_factory=dict)  # the `Outcome` of an optimisation

    @property
    def traits(self) -> StudyTraits:
        return _TRAITS.get(self.study, StudyTraits())

    @property
    def policies(self) -> list[str]:
        """The names of the policies, which only a comparison has. The first is the baseline."""
        return list(self.options["policies"])

    @property
    def baseline(self) -> str:
        """The name of what is subtracted in the differences: the first policy, or the data."""
        return self.policies[0] if self.policies else "observed"

    @property
    def policy_count(self) -> int:
        """The length of the arrays' policy axis, which is 1 in a study without policies."""
        return max(len(self.policies), 1)

    @cached_property
    def parameter_names(self) -> dict[str, str]:
        """What each swept parameter is called in the datasets, where some names are taken."""
        parameters = list(dict.fromkeys([*self.options["sweep"], *self.options["swept"]]))
        taken = [*self.variables, *self.parts, "metric", "replication"]
        if self.policies:
            taken += ["policy", "variance_ratio"]
        if self.policies and "uncertain" in self.options:
            taken.append("p_lower")
        if "observed" in self.options:
            taken += ["observed", "agrees"]
        return renaming(parameters, taken)

    @cached_property
    def sweep(self) -> dict[str, Array]:
        """The labels along each dimension of the sweep."""
        return {
            self.parameter_names[parameter]: coordinate(labels)
            for parameter, labels in self.options["sweep"].items()
        }

    @property
    def sweep_shape(self) -> list[int]:
        return [len(labels) for labels in self.sweep.values()]

    @property
    def point_count(self) -> int:
        return math.prod(self.sweep_shape)

    @property
    def is_run_once(self) -> bool:
        """Whether it is a sweep that asked for one replication at each point."""
        is_plain = self.study in ("run", "compare")
        return is_plain and self.point_count > 1 and self.options.get("replications") == 1

    @cached_property
    def scenario_coords(self) -> dict[str, tuple[str, Array]]:
        """The parameters of a list of scenarios, each as the list's dimension and its values.

        A sweep over a grid has none.
        """
        coords = {}
        for parameter, values in self.options["swept"].items():
            if parameter not in self.options["sweep"]:
                list_dim = next(iter(self.sweep))
                coords[self.parameter_names[parameter]] = (list_dim, coordinate(values))
        return coords

    def labels_along(self, dim: str) -> dict[str, Array]:
        """Return a dimension's labels, and the scenarios' parameters if they lie along it."""
        labels = {dim: self.coords[dim]}
        for parameter, (list_dim, values) in self.scenario_coords.items():
            if list_dim == dim:
                labels[parameter] = values
        return labels

    @cached_property
    def coords(self) -> dict[str, Array]:
        """The labels along the sweep's dimensions, any `policy` and `parts`, and `metric`."""
        coords = dict(self.sweep)
        if self.policies:
            coords["policy"] = coordinate(self.policies)
        for dim, labels in self.parts.items():
            coords[dim] = coordinate(labels)
        coords["metric"] = coordinate(self.metrics)
        return coords

    @property
    def coords_without_metric(self) -> dict[str, Array]:
        return {dim: labels for dim, labels in self.coords.items() if dim != "metric"}

    @property
    def sample_names(self) -> dict[str, str]:
        """Each metric's name in the samples, where it cannot be that of a coordinate."""
        sampled = [name for name in self.metrics + self.counters if name not in self.unsampled]
        taken = {*self.coords, *self.scenario_coords, "replication"} - {"metric"}
        return renaming(sampled, taken)

    def point(self, number: int) -> dict[str, Any]:
        """Return the parameters that a sweep point sets, as far as they were recorded."""
        swept = self.options["swept"]
        if self.scenario_coords:  # a list of scenarios is the only axis
            return {parameter: values[number] for parameter, values in swept.items()}
        return labels_of(number, self.options["sweep"] | swept)

    @property
    def chosen(self) -> dict[str, Any] | None:
        """The parameters of the point that a decision names, if it names one."""
        if self.search:
            outcome = Outcome(**self.search)
            return dict(outcome.point) if outcome.is_chosen else None
        return None if self.best is None else self.point(self.best)

    @property
    def all_notes(self) -> list[str]:
        """The study's notes, and those that follow from the result's names and variables."""
        notes = list(self.notes)
        notes += _renaming_notes("parameter", "result", self.parameter_names)
        notes += _renaming_notes("metric", "samples", self.sample_names)
        if self.counters:
            notes.append(f"Not averaged, for only numbering the rows: {quoted(self.counters)}.")
        if "steady_state" in self.variables:
            notes.append("The steady state is the limit of long runs; a finite run's mean differs.")
        return notes

    @property
    def attrs(self) -> dict[str, str | float]:
        """The attributes of every dataset, as values that netCDF can hold."""
        attrs: dict[str, str | float] = {"study": self.study}
        attrs["model"] = ascii(self.model)[1:-1]  # without the quotes
        seed = self.options["seed"]
        if seed is not None:
            attrs["seed"] = seed if seed < _INT64_LIMIT else str(seed)
        attrs["confidence"] = self.options["confidence"]
        attrs["interval"] = self.interval
        return attrs


TableReader = Callable[[Metadata, str], "pd.DataFrame"]  # returns the kept table of that name


def _renaming_notes(what: str, where: str, new_names: dict[str, str]) -> list[str]:
    """Return a sentence for each name that had to change."""
    return [
        f'The {what} "{old}" is called "{new}" in the {where}, where its name is taken.'
        for old, new in new_names.items()
        if old != new
    ]
