"""What the heading of a column of stamps says: which stage it is of, and which end of that."""

from __future__ import annotations

import re
from dataclasses import dataclass
from typing import Self

_WORD = re.compile(r"[A-Z]+(?![a-z])|[A-Z]?[^\W\d_A-Z]+|\d+")  # also those of "RegEnd2"
_STARTS = re.compile(
    r"(start(s|ed)?|beg[iau]n|arriv(e|ed|al)|answer(ed)?|admi(tted|ssion)|open(ed)?)(time|date)?"
)
_ENDS = re.compile(
    r"(end(s|ed)?|finish(ed)?|depart(ed|ure)?|left|closed?|discharged?|complet(e|ed|ion)|hung(up)?)"
    r"(time|date)?"
)
_FILLERS = {"at", "date", "datetime", "dt", "of", "on", "stamp", "time", "timestamp", "ts", "up"}


@dataclass(frozen=True)
class Heading:
    """The heading of a column of stamps. "Reg end" is an end, and its `stage` is the word "reg"."""

    stage: frozenset[str]  # the words that name it, and none for a heading such as "Arrived"
    is_start: bool
    is_end: bool

    @classmethod
    def read(cls, text: str) -> Self:
        """Return what a heading's words say."""
        words = {word.lower() for word in _WORD.findall(text)}
        starts = set(filter(_STARTS.fullmatch, words))
        ends = set(filter(_ENDS.fullmatch, words))
        if starts and ends:  # as in "Admission end", where the first is the name of the stage
            return cls(frozenset(words - ends - _FILLERS), is_start=False, is_end=True)
        stage = frozenset(words - starts - ends - _FILLERS)
        return cls(stage, is_start=bool(starts), is_end=bool(ends))

    def is_start_of(self, other: Heading) -> bool:
        """Return whether the other column ends the very stage that this one starts."""
        may_start = self.is_start or (bool(self.stage) and not self.is_end)
        return may_start and other.is_end and self.stage == other.stage

    def is_apart_from(self, other: Heading) -> bool:
        """Return whether the two are of different stages, which may come in any order."""
        names_a_stage = self.is_start or self.is_end or other.is_start or other.is_end
        return names_a_stage and bool(self.stage and other.stage) and self.stage != other.stage
