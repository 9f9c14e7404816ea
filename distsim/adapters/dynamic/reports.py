"""What a caller tells the driver of how compiled code has fared. The driver puts it into words."""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

from distsim.adapters.checking.specimens import Difference
from distsim.compiler.errors import Site


class Mismatch(NamedTuple):
    """A compiled row that is not what Python gives."""

    scenario: int
    row: int
    difference: Difference


@dataclass
class PythonsShare:
    """The parts of the compiled rows' time that Python still takes."""

    around_runs: float = 0.0
    within_runs: float = 0.0
    by_line: dict[Site, float] = field(default_factory=dict)


@dataclass
class Report:
    """All that one caller has to tell so far."""

    compiled_rows: int = 0
    checked: set[tuple[int, int]] = field(default_factory=set)  # scenarios and rows
    python_seconds: float = 0.0  # that a row has lately taken as Python
    uses_simpy: bool = False
    is_compiling: bool = False  # whether it is waiting for another process to compile
    speed_up: float | None = None  # once both ways have been timed
    is_python_quicker: bool = False
    share: PythonsShare = field(default_factory=PythonsShare)
    obstacle: str | None = None  # why it has given compiled code up, and what to do, in sentences
    is_unrepeatable: bool = False  # whether a row could not be checked, as Python's own vary
    mismatch: Mismatch | None = None
