"""Writes a function's intermediate form as LLVM's text."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

from distsim.compiler.dynamic.lowering import form, liveness
from distsim.compiler.dynamic.lowlevel import text
from distsim.compiler.dynamic.lowlevel.expressions import signed, symbol_of
from distsim.compiler.dynamic.lowlevel.language import WORD, fields_of
from distsim.compiler.dynamic.runtime import functions, generators, python
from distsim.compiler.dynamic.runtime.layout import Generator

_FUNCTION_OFFSET = fields_of(Generator)["function"].offset
_STEP_OFFSET = fields_of(Generator)["step"].offset
_SLOTS_OFFSET = fields_of(Generator)["slots"].offset


class Emitted(NamedTuple):
    """A function as LLVM's text, the runtime's functions that it calls, and a generator's size."""

    text: str
    callees: list[Callable[..., Any]]
    frame_size: int


def emit(procedure: form.Procedure, symbol: str) -> Emitted:
    """Return the code that takes a function's calls, or the code that resumes a generator."""
    return _Emitter(procedure).emit(symbol)


class _Emitter:
    """Writes one function. Each register is a place on the stack, which LLVM does away with."""

    def __init__(self, procedure: form.Procedure) -> None:
        self._procedure = procedure
        self._out = text.FunctionText()
        self._callees: list[Callable[..., Any]] = []
        self._labels = {block: self._out.name() for block in procedure.blocks()}
        self._places = [self._out.allocate("i64") for _ in range(procedure.register_count)]
        self._kept = liveness.kept_at_yields(procedure) if procedure.is_generator else {}
        self._steps = {pause: generators.UNSTARTED + n for n, pause in enumerate(self._kept, 1)}
        self._function = "%function"
        self._links = ""

    def emit(self, symbol: str) -> Emitted:
        """Write the whole function."""
        if self._procedure.is_generator:
            parameters = "i64 %generator, i64 %sent, i64 %step"
            self._write_resumption()
        else:
            parameters = "i64 %function, i64 %arguments, i64 %count, i64 %names"
            self._write_entry()
        for block, label in self._labels.items():
            self._out.begin(label)
            for step in block.steps:
                self._write_step(step)
            self._write_exit(block.exit)
        frame_size = max([self._procedure.parameter_count, *map(len, self._kept.values())])
        whole = self._out.finished(f"define i64 @{symbol}({parameters})")
        return Emitted(whole, self._callees, frame_size)

    def _call(
        self, operation: Callable[..., Any], words: Sequence[str], result: str = "i64"
    ) -> str:
        """Write a call of the runtime, and return its result."""
        self._callees.append(operation)
        listed = ", ".join(f"i64 {word}" for word in words)
        instruction = f"call {result} @{symbol_of(operation)}({listed})"
        if result != "void":
            return self._out.compute(instruction)
        self._out.write(instruction)
        return ""

    def _load_registers(
        self, address: str, offset: int, registers: Sequence[form.Register]
    ) -> None:
        """Fill some registers from an array."""
        for index, register in enumerate(registers):
            value = self._out.load(self._out.pointer(address, offset + WORD * index))
            self._out.store(value, self._places[register.number])

    def _parameters(self) -> list[form.Register]:
        """Return the registers of the parameters."""
        return [form.Register(number) for number in range(self._procedure.parameter_count)]

    def _write_entry(self) -> None:
        """Write the binding of a call's arguments. If they do not fit, Python is left to say so."""
        out = self._out
        count = self._procedure.parameter_count
        given = ["%function", "%arguments", "%count", "%names"]
        start = self._labels[self._procedure.start]
        self._links = self._call(functions.links_of, ["%function"])
        if self._procedure.takes_only_positional:
            as_given, otherwise = out.name(), out.name()
            difference = out.compute(f"xor i64 %count, {count}")
            mismatch = out.compute(f"or i64 {difference}, %names")
            out.branch(out.compute(f"icmp eq i64 {mismatch}, 0"), as_given, otherwise)
            out.begin(as_given)
            self._load_registers("%arguments", 0, self._parameters())
            out.jump(start)
            out.begin(otherwise)

        bound = out.allocate_words(count)
        fits, misfits = out.name(), out.name()
        out.branch(self._call(functions.bind, [*given, bound], "i1"), fits, misfits, text.LIKELY)
        out.begin(fits)
        self._load_registers(bound, 0, self._parameters())
        out.jump(start)
        out.begin(misfits)
        out.end(f"ret i64 {self._call(python.call, given)}")

    def _write_resumption(self) -> None:
        """Write the way from a generator's saved step to where it goes on."""
        out = self._out
        self._function = out.load(out.pointer("%generator", _FUNCTION_OFFSET))
        self._links = self._call(functions.links_of, [self._function])
        unstarted = out.name()
        labels = {pause: out.name() for pause in self._kept}
        cases = " ".join(f"i64 {self._steps[pause]}, label {labels[pause]}" for pause in labels)
        out.end(f"switch i64 %step, label {unstarted} [{cases}]")
        out.begin(unstarted)
        self._load_registers("%generator", _SLOTS_OFFSET, self._parameters())
        out.jump(self._labels[self._procedure.start])

        for pause, label in labels.items():
            out.begin(label)
            self._load_registers("%generator", _SLOTS_OFFSET, self._kept[pause])
            self._keep_unless_nothing("%sent", pause.sent, pause.on_error)
            out.jump(self._labels[pause.block])

    def _word(self, operand: form.Operand) -> str:
        """Write what gives an operand's word, and return that."""
        out = self._out
        match operand:
            case form.Register(number):
                return out.load(self._places[number])
            case form.LinkWord(index):
                return out.load(out.pointer(self._links, WORD * index))
            case form.LinkAddress(index):
                return out.compute(f"add i64 {self._links}, {WORD * index}")
            case form.ThisFunction():
                return self._function
            case form.Array(items):
                array = out.allocate_words(len(items))
                for index, item in enumerate(items):
                    out.store(self._word(item), out.pointer(array, WORD * index))
                return array
        return str(signed(operand))

    def _keep_unless_nothing(self, word: str, target: form.Register, on_error: form.Block) -> None:
        """Put a word in a register, or go to a handler if it is `NOTHING`."""
        succeeded = self._out.name()
        has_failed = self._out.compute(f"icmp eq i64 {word}, 0")
        self._out.branch(has_failed, self._labels[on_error], succeeded, text.UNLIKELY)
        self._out.begin(succeeded)
        self._out.store(word, self._places[target.number])

    def _write_step(self, step: form.Step) -> None:
        """Write a step."""
        words = [self._word(operand) for operand in step.operands]
        if step.operation is None:
            (result,) = words
        else:
            result = self._call(step.operation, words, "i64" if step.target else "void")
        if step.target and step.on_error:
            self._keep_unless_nothing(result, step.target, step.on_error)
        elif step.target:
            self._out.store(result, self._places[step.target.number])

    def _write_exit(self, way_out: form.Exit | None) -> None:
        """Write the end of a block."""
        out = self._out
        match way_out:
            case form.Jump(block):
                out.jump(self._labels[block])
            case form.Branch(operand, word, if_equal, otherwise):
                is_equal = out.compute(f"icmp eq i64 {self._word(operand)}, {word}")
                out.branch(is_equal, self._labels[if_equal], self._labels[otherwise])
            case form.Return(operand):
                out.end(f"ret i64 {self._word(operand)}")
            case form.Yield(operand):
                for index, register in enumerate(self._kept[way_out]):
                    slot = out.pointer("%generator", _SLOTS_OFFSET + WORD * index)
                    out.store(self._word(register), slot)
                out.store(str(self._steps[way_out]), out.pointer("%generator", _STEP_OFFSET))
                out.end(f"ret i64 {self._word(operand)}")
            case None:
                raise AssertionError("A block that can be reached has no end.")
