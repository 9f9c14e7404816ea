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
from distsim.compiler.runtime import native, protocol

PROBES = "distsim_probes"  # the symbol of their array

_ARRAY_TYPE = "<the probes' type>"  # a placeholder, until all the probes have been counted
_STATE_TYPE = f"[{protocol.SIZE} x i64]"
_KEY_LENGTH = 32  # hexadecimal digits

# Parts of LLVM's assembly language.
_REGISTER = r'%(?:[-\w.$]+|"[^"]*")'
_OPERAND = rf"(?:{_REGISTER}|-?\d[-+.\w]*)"
_TWO_NUMBERS = rf"(?:i\d+|double|float) {_OPERAND}, {_OPERAND}"

# The start of a basic block.
_LABEL = re.compile(r'(?:[-\w.$]+|"[^"]*"):')
_PHI = re.compile(rf"\s+{_REGISTER} = phi ")
# Any comparison but one of vectors.
_COMPARISON = re.compile(rf"\s+(?P<result>{_REGISTER}) = [if]cmp (?!(?:\w+ )+<)")
# A comparison of two numbers by <, <=, > or >=.
_ORDERING = re.compile(
    rf"\s+{_REGISTER} = (?P<instruction>[if]cmp) (?:\w+ )*?[suo][lg][te] "
    rf"(?P<operands>{_TWO_NUMBERS})"
)
# The minimum or maximum of two integers, which LLVM makes of a comparison and a choice.
_EXTREMUM = re.compile(
    rf"\s+(?P<result>{_REGISTER}) = .*call .*@llvm\.[su]m(?:in|ax)\.(?P<type>i\d+)"
    rf"\(.*?(?P<operand>{_REGISTER})"
)
_SINGLE_PRECISION = re.compile(r"= (?:f(?:add|sub|mul|div)|.*call) .*\bfloat\b")


class Probed(NamedTuple):
    """The machine code of a binary with probes, and how many probes it has."""

    code: bytes
    probes: int


class _ProbeInserter:
    """Copies a module's assembly text, line by line, and adds the probes."""

    def __init__(self) -> None:
        self.probe_count = 0
        self._lines: list[str] = []
        self._at_start_of_block = False

    def copy_line(self, line: str) -> None:
        """Copy one line, with the probes that belong before or after it."""
        if self._at_start_of_block and not _PHI.match(line):  # phis must come first in a block
            self._at_start_of_block = False
            self._probe_block()
        self._lines.append(line)
        if _LABEL.match(line):
            self._at_start_of_block = True
        else:
            self._probe_instruction(line)

    def assembly(self) -> str:
        """Return the text of the module with its probes, and with the array that they write to."""
        array = f"@{PROBES} = global {_ARRAY_TYPE} zeroinitializer"
        text = "\n".join([*self._lines, array])
        return text.replace(_ARRAY_TYPE, f"[{self.probe_count} x i64]")

    @property
    def _prefix(self) -> str:
        """The start of the names of the next probe's registers."""
        return f"%probe.{self.probe_count}"

    def _probe_instruction(self, line: str) -> None:
        """Add the probes for an instruction if it is a comparison, a minimum or a maximum."""
        comparison = _COMPARISON.match(line)
        if comparison:
            self._probe_outcomes(comparison["result"])
            ordering = _ORDERING.match(line)
            if ordering:
                self._probe_tie(ordering["instruction"], ordering["operands"])
            return
        extremum = _EXTREMUM.match(line)
        if extremum:
            self._probe_choice(extremum["type"], extremum["result"], extremum["operand"])

    def _probe_block(self) -> None:
        """Add one probe, which every row that gets here passes."""
        self._write_row_to_probe(str(self.probe_count))
        self.probe_count += 1

    def _probe_outcomes(self, condition: str) -> None:
        """Add two probes: one for when the register `condition` is false, and one for true."""
        prefix = self._prefix
        self._lines += [
            f"{prefix}.known = freeze i1 {condition}",  # LLVM may compare undefined values ahead
            f"{prefix}.outcome = zext i1 {prefix}.known to i64",
            f"{prefix}.place = add i64 {prefix}.outcome, {self.probe_count}",
        ]
        self._write_row_to_probe(f"{prefix}.place")
        self.probe_count += 2

    def _probe_tie(self, instruction: str, operands: str) -> None:
        """Add probes for whether the operands of an `icmp` or an `fcmp` are equal."""
        is_tie = f"{self._prefix}.tie"
        predicate = "eq" if instruction == "icmp" else "oeq"
        self._lines.append(f"{is_tie} = {instruction} {predicate} {operands}")
        self._probe_outcomes(is_tie)

    def _probe_choice(self, integer_type: str, result: str, operand: str) -> None:
        """Add probes for whether a minimum or a maximum chose this one of its operands."""
        is_chosen = f"{self._prefix}.chosen"
        self._lines.append(f"{is_chosen} = icmp eq {integer_type} {result}, {operand}")
        self._probe_outcomes(is_chosen)

    def _write_row_to_probe(self, index: str) -> None:
        """Add code that stores the row's number, plus one, in the probe with this index.

        The index is the text of a number or the name of a register.
        """
        prefix = self._prefix
        state = f"{_STATE_TYPE}, {_STATE_TYPE}* @distsim_state"
        probes = f"{_ARRAY_TYPE}, {_ARRAY_TYPE}* @{PROBES}"
        self._lines += [
            f"{prefix}.from = getelementptr {state}, i64 0, i64 {protocol.REPLICATION}",
            f"{prefix}.row = load i64, i64* {prefix}.from",
            f"{prefix}.mark = add i64 {prefix}.row, 1",
            f"{prefix}.to = getelementptr {probes}, i64 0, i64 {index}",
            f"store volatile i64 {prefix}.mark, i64* {prefix}.to",
        ]


def _assembly_of(binary: Binary) -> str:
    """Return a binary's optimised code as the text of LLVM's assembly language."""
    with native.LOCK:
        return str(native.parse_bitcode(binary.bitcode))


def _compile_with_probes(binary: Binary) -> Probed:
    """Add probes to a binary's code, and compile that without optimising it again."""
    inserter = _ProbeInserter()
    for line in _assembly_of(binary).splitlines():
        inserter.copy_line(line)
    with native.LOCK:
        module = binding.parse_assembly(inserter.assembly())
        module.verify()
        code = native.object_code(module, effort=0)
    return Probed(code, inserter.probe_count)


def probed(binary: Binary) -> Probed:
    """Return this processor's code for the binary with probes, from the cache if it is there."""
    digest = hashlib.sha256(binary.bitcode + native.processor().encode())
    key = digest.hexdigest()[:_KEY_LENGTH]
    return cache.get_or_make(key, lambda: _compile_with_probes(binary), suffix=".probed")


def has_single_precision(binary: Binary) -> bool:
    """Tell whether a binary does any arithmetic in `float32`."""
    return bool(_SINGLE_PRECISION.search(_assembly_of(binary)))
