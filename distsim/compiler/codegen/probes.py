"""A copy of a binary that tells which rows took each of its branches.

A probe is one word. Whenever the code passes it, the number of the current row, plus one, is
written there. Each basic block has a probe, and each comparison has one for either outcome, since
LLVM turns many branches into arithmetic. A comparison of order also has one for a tie, which is
where `<` and `<=` part.
"""

from __future__ import annotations

import hashlib
import re
from typing import NamedTuple

from llvmlite import binding

from distsim.compiler.cache import binaries as cache
from distsim.compiler.cache.recipes import Binary
from distsim.compiler.runtime import layout, native

PROBES = "distsim_probes"  # the symbol of their array

_ARRAY = "<the probes' type>"  # which is known only when all have been counted
_NAME = r'%(?:[-\w.$]+|"[^"]*")'
_OPERAND = rf"(?:{_NAME}|-?\d[-+.\w]*)"
_TWO_NUMBERS = rf"(?:i\d+|double|float) {_OPERAND}, {_OPERAND}"
_LABEL = re.compile(r'(?:[-\w.$]+|"[^"]*"):')
_PHI = re.compile(rf"\s+{_NAME} = phi ")
_COMPARISON = re.compile(rf"\s+({_NAME}) = [if]cmp (?!(?:\w+ )+<)")  # but not of vectors
_ORDERING = re.compile(rf"\s+{_NAME} = ([if]cmp) (?:\w+ )*?[suo][lg][te] ({_TWO_NUMBERS})")
_EXTREMUM = re.compile(rf"\s+({_NAME}) = .*call .*@llvm\.[su]m(?:in|ax)\.(i\d+)\(.*?({_NAME})")
_SINGLE_PRECISION = re.compile(r"= (?:f(?:add|sub|mul|div)|.*call) .*\bfloat\b")


class Probed(NamedTuple):
    code: bytes
    probes: int  # how many there are


class _Writer:
    """Copies LLVM's text, line by line, and adds the probes."""

    def __init__(self) -> None:
        self.lines: list[str] = []
        self.probes = 0
        self._at_start_of_block = False

    def _mark(self, place: str) -> None:
        name = f"%probe.{self.probes}"
        words = f"[{layout.SIZE} x i64]"
        self.lines += [
            f"{name}.from = getelementptr {words}, {words}* @distsim_state, i64 0, "
            f"i64 {layout.REPLICATION}",
            f"{name}.row = load i64, i64* {name}.from",
            f"{name}.mark = add i64 {name}.row, 1",
            f"{name}.to = getelementptr {_ARRAY}, {_ARRAY}* @{PROBES}, i64 0, i64 {place}",
            f"store volatile i64 {name}.mark, i64* {name}.to",
        ]

    def _probe_block(self) -> None:
        self._mark(str(self.probes))
        self.probes += 1

    def _probe_outcomes(self, condition: str) -> None:
        name = f"%probe.{self.probes}"
        self.lines += [
            f"{name}.known = freeze i1 {condition}",  # LLVM may compare undefined values ahead
            f"{name}.outcome = zext i1 {name}.known to i64",
            f"{name}.place = add i64 {name}.outcome, {self.probes}",
        ]
        self._mark(f"{name}.place")
        self.probes += 2

    def _probe_tie(self, instruction: str, operands: str) -> None:
        tie, equal = f"%probe.{self.probes}.tie", "eq" if instruction == "icmp" else "oeq"
        self.lines.append(f"{tie} = {instruction} {equal} {operands}")
        self._probe_outcomes(tie)

    def add(self, line: str) -> None:
        if self._at_start_of_block and not _PHI.match(line):
            self._at_start_of_block = False
            self._probe_block()
        self.lines.append(line)
        if _LABEL.match(line):
            self._at_start_of_block = True
        elif comparison := _COMPARISON.match(line):
            self._probe_outcomes(comparison[1])
            if ordering := _ORDERING.match(line):
                self._probe_tie(*ordering.groups())
        elif extremum := _EXTREMUM.match(line):
            result, kind, operand = extremum.groups()
            chosen = f"%probe.{self.probes}.chosen"
            self.lines.append(f"{chosen} = icmp eq {kind} {result}, {operand}")
            self._probe_outcomes(chosen)

    def text(self) -> str:
        array = f"@{PROBES} = global {_ARRAY} zeroinitializer"
        return "\n".join([*self.lines, array]).replace(_ARRAY, f"[{self.probes} x i64]")


def _text_of(binary: Binary) -> str:
    with native.LOCK:
        return str(native.parsed(binary.portable))


def _compile(binary: Binary) -> Probed:
    writer = _Writer()
    for line in _text_of(binary).splitlines():
        writer.add(line)
    with native.LOCK:
        module = binding.parse_assembly(writer.text())
        module.verify()
        return Probed(native.object_code(module, effort=0), writer.probes)


def probed(binary: Binary) -> Probed:
    """Return this processor's code for the binary with probes, from the cache if it is there."""
    key = hashlib.sha256(binary.portable + native.processor().encode()).hexdigest()[:32]
    return cache.remembered(key, lambda: _compile(binary), suffix=".probed")


def has_single_precision(binary: Binary) -> bool:
    """Whether it does any arithmetic in `float32`."""
    return bool(_SINGLE_PRECISION.search(_text_of(binary)))
