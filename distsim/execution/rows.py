"""What travels between the loop and the workers."""

from __future__ import annotations

import os
import traceback
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any, NamedTuple

import numpy as np

Model = Callable[..., Any]
Params = Mapping[str, Any]
LEFT_OUT = "not a number: "  # begins a doubt that only names a field of the model's output


class Scenario(NamedTuple):
    """One set of parameters. Its rows are numbered from 0, and `scope` selects their streams."""

    params: Params
    scope: str


@dataclass(frozen=True)
class Job:
    """All that a worker needs in order to compute any row of a study."""

    model: Model
    scenarios: Sequence[Scenario]
    seed: int
    metrics: Sequence[str] | None = None  # a compiled model need compute no others
    skip_failures: bool = False


class Span(NamedTuple):
    scenario: int
    start: int
    stop: int


class Block(NamedTuple):
    """One task. After `seconds` it returns the rows that it has, and the rest go out again."""

    spans: Sequence[Span]
    seconds: float


@dataclass(frozen=True)
class Failure:
    """Why a replication has no result."""

    reason: str
    # Frames travel without their source lines, which a remote worker may not have.
    chain: Sequence[tuple[Sequence[tuple[str, int | None, str, None]], str]] = ()

    @classmethod
    def of(cls, error: BaseException, *, traced: bool = True) -> Failure:
        package = os.path.dirname(os.path.dirname(__file__)) + os.sep
        chain, seen = [], set()
        link: BaseException | None = error
        while traced and link is not None and id(link) not in seen:
            seen.add(id(link))
            frames = [
                (frame.f_code.co_filename, line, frame.f_code.co_name, None)
                for frame, line in traceback.walk_tb(link.__traceback__)
                if not frame.f_code.co_filename.startswith(package)
            ]
            chain.append((frames, "".join(traceback.format_exception_only(link))))
            link = link.__cause__ or (None if link.__suppress_context__ else link.__context__)
        return cls(traceback.format_exception_only(error)[-1].strip(), chain[::-1])

    def traceback(self) -> str:
        return "\nwhich led to:\n\n".join(
            "Traceback (most recent call last):\n" + "".join(traceback.format_list(frames)) + text
            for frames, text in self.chain
            if frames
        )


@dataclass(frozen=True)
class Rows:
    """Consecutive rows of one scenario, as `values` (metric, row), NaN where one failed.

    The model has returned each of `names` in the first row or before it.
    """

    scenario: int
    start: int
    names: tuple[str, ...]
    values: Any
    failures: Mapping[int, Failure] = field(default_factory=dict)

    @classmethod
    def failed(cls, scenario: int, index: int, failure: Failure) -> Rows:
        return cls(scenario, index, (), np.empty((0, 1)), {index: failure})

    @property
    def stop(self) -> int:
        return self.start + self.values.shape[1]

    def cut(self, start: int, stop: int) -> Rows:
        failures = {index: why for index, why in self.failures.items() if start <= index < stop}
        values = self.values[:, start - self.start : stop - self.start]
        return replace(self, start=start, values=values, failures=failures)


@dataclass
class Reply:
    """A block's outcome: the first rows of its spans, in order, and the time that each span took."""

    rows: list[Rows] = field(default_factory=list)
    timings: list[tuple[int, float]] = field(default_factory=list)  # rows and seconds
    doubts: list[str] = field(default_factory=list)
