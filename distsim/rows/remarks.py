"""What a run learns of its model beside the rows."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import Any, NamedTuple


@dataclass
class Remarks:
    """What has been noticed while computing rows. Each is kept once, however often it recurs."""

    warnings: set[str] = field(default_factory=set)
    # Warnings too, but such as say that the model may give other rows another time.
    irreproducible: set[str] = field(default_factory=set)
    notes: set[str] = field(default_factory=set)  # shown with the result, but never raised
    left_out: set[str] = field(default_factory=set)  # outputs unused, for not being numbers
    offered: set[str] = field(default_factory=set)  # arrays and columns that expressions can use
    # How the names of the outputs in a Counter or a defaultdict begin, as "" or "counts.".
    with_defaults: set[str] = field(default_factory=set)
    processors: set[str] = field(default_factory=set)  # that kernels were compiled for
    arguments: set[str] = field(default_factory=set)  # parameters that expressions have read
    # Pairs of an output that an expression compares with text, and a text that it has held.
    texts: set[tuple[str, str]] = field(default_factory=set)
    # Pairs of a curve's key, and a way in which its values have shared their times.
    ties: set[tuple[str, str]] = field(default_factory=set)
    # Pairs of the key of an `and` or an `or`, and what became of it where a part was missing.
    conditions: set[tuple[str, str]] = field(default_factory=set)
    # By caller, how compiled code that checks itself has fared. A store does not keep these.
    reports: dict[str, Any] = field(default_factory=dict, metadata={"passing": True})

    @property
    def all_warnings(self) -> list[str]:
        """The warnings of both kinds, in an order that does not depend on when they arose."""
        return sorted(self.warnings | self.irreproducible)

    def update(self, other: Remarks) -> None:
        """Add the other's remarks to these."""
        self.warnings |= other.warnings
        self.irreproducible |= other.irreproducible
        self.notes |= other.notes
        self.left_out |= other.left_out
        self.offered |= other.offered
        self.with_defaults |= other.with_defaults
        self.processors |= other.processors
        self.arguments |= other.arguments
        self.texts |= other.texts
        self.ties |= other.ties
        self.conditions |= other.conditions
        self.reports |= other.reports

    def copy(self) -> Remarks:
        """Return the remarks so far, which later ones will not change."""
        copied = Remarks()
        copied.update(self)
        return copied


class FileRead(NamedTuple):
    """A file that a model has opened, and that is not known to be the one that was listed."""

    path: str  # of the same file on the driver's machine
    digest: str | None  # of what the model found, if that could differ
    host: str
    path_on_host: str
