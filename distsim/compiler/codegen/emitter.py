"""Writes the LLVM code of one function: values, their references, branches and errors.

A value that an expression gives is borrowed. The emitter holds it until its scope ends, and what
stores it takes a reference of its own. An error frees nothing, since the heap goes with the row.
"""

from __future__ import annotations

import collections
import contextlib
import functools
import inspect
from collections.abc import Callable, Hashable, Iterator, Sequence
from typing import Any, NoReturn

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils

from distsim.compiler.codegen import convention
from distsim.compiler.errors import UNSURE, CompileError
from distsim.compiler.inference.program import RESULT, Program, Version
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    I64,
    INT,
    NONE,
    TEXT,
    UNKNOWN,
    Instance,
    Routine,
    Shape,
    Static,
    Text,
    Type,
    Value,
    is_struct,
    storage,
    tuple_of,
    unified,
)
from distsim.compiler.reading.sources import Definition
from distsim.compiler.runtime import layout
from distsim.errors import DistsimError

Arm = Callable[[], Value]
STATE = "distsim_state"
_NONE = Value(NONE, BYTES(None))
_TRUE, _FALSE = Value(BOOL, cgutils.true_bit, True), Value(BOOL, cgutils.false_bit, False)


class Dead(Exception):
    """This path goes no further."""


def heading(error: type[BaseException]) -> str:
    return "" if issubclass(error, DistsimError) else f"{error.__name__}: "


def state_of(module: Any) -> Any:
    if STATE not in module.globals:
        words = ir.GlobalVariable(module, ir.ArrayType(I64, layout.SIZE), STATE)
        words.initializer, words.align = words.value_type(None), 64
    return module.globals[STATE].bitcast(I64.as_pointer())


def declared(program: Program, version: Version, module: Any) -> tuple[Any, Type]:
    """Return its function in a module, and the type of its result as far as that is known."""
    result = version.own.facts.get(RESULT, NONE)
    if program.final and version.symbol in module.globals:
        return module.globals[version.symbol], result
    held = program.target.get_value_type
    kind = convention.function_type(held(result), [*map(held, version.kinds)])
    name = version.symbol if program.final else module.get_unique_name(version.symbol + "'")
    return ir.Function(module, kind, name), result


@functools.cache
def _context(target: Any, *, careful: bool, checks_bounds: bool) -> Any:
    """Return the context in which Numba writes its part of a function."""
    errors = callconv.error_models["python" if careful else "numpy"](target.call_conv)
    return target.subtarget(enable_nrt=True, enable_boundscheck=checks_bounds, error_model=errors)


@functools.lru_cache(1024)
def _size(target: Any, own: Any) -> int:
    """LLVM parses a module to tell it."""
    return target.get_abi_sizeof(own)


@functools.lru_cache(1024)
def _holds_references(target: Any, kind: Type) -> bool:
    return target.data_model_manager[kind].contains_nrt_meminfo()


class Emitter:
    def __init__(self, program: Program, version: Version, module: Any) -> None:
        self.program, self.version, self.definition = program, version, version.definition
        self.function, self._result = declared(program, version, module)
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        own = self.definition.numba or {}
        is_users = not self.definition.trusted
        careful = is_users and own.get("error_model") != "numpy"
        self.context = _context(program.target, careful=careful, checks_bounds=is_users)
        self.line, self.place = self.definition.node.lineno, object()
        self.state = state_of(module)
        self._held: list[Value] = []
        self.made = collections.Counter[object]()  # objects, at each place
        self._plain: set[Any] = set()  # the returns that are no errors, or have their line

    @property
    def pythonic(self) -> bool:
        """Whether numbers must behave as Python's do, and not as Numba's."""
        return not self.definition.trusted and self.definition.numba is None

    @property
    def under_numba(self) -> bool:
        """Whether the function is under `numba.njit`, and so keeps Numba's arithmetic."""
        return self.definition.numba is not None

    def read(self, shape: Shape, key: Hashable) -> Any:
        fact = shape.root.facts.get(key)
        assert self.version.read is not None
        self.version.read.setdefault((shape, key), fact)
        return fact

    # Values.

    def literal(self, value: bool | float | str | None) -> Value:
        if value is None:
            return _NONE
        if isinstance(value, bool):
            return _TRUE if value else _FALSE
        if isinstance(value, str):
            return Value(TEXT, I64(self.program.number(value)), value)
        if isinstance(value, int) and not -(2**63) <= value < 2**63:
            raise CompileError(f"The number {value} does not fit in 64 bits.", "Make it a float.")
        if isinstance(value, int):
            return Value(INT, I64(value), value)
        return Value(FLOAT, ir.DoubleType()(value), value)

    def static(self, value: Any) -> Value:
        return Value(Static(value), _NONE.code)

    def zero(self, kind: Type) -> Value:
        return Value(kind, self.context.get_constant_null(kind))

    def struct(self, kind: Type, *parts: Any) -> Value:
        code = self.context.get_constant_null(kind)
        for place, part in enumerate(parts):
            code = self.builder.insert_value(code, part, place)
        return Value(kind, code)

    def pack(self, items: Sequence[Value], cls: Any = None) -> Value:
        whole = self.struct(tuple_of([x.kind for x in items], cls), *(x.code for x in items))
        return whole._replace(known=tuple(each.known for each in items))

    def items(self, value: Value) -> list[Value]:
        known = value.known if type(value.known) is tuple else [UNKNOWN] * len(value.kind)
        return [
            Value(kind, self.builder.extract_value(value.code, i), known[i])
            for i, kind in enumerate(value.kind)
        ]

    def routine(self, definition: Definition, receiver: Value) -> Value:
        number = self.program.tag(definition)
        return self.struct(Routine((definition,), receiver.kind), I64(number), receiver.code)

    def receiver(self, routine: Value) -> Value:
        return Value(routine.kind.receiver, self.builder.extract_value(routine.code, 1))

    def is_given(self, value: Value) -> Value:
        """Whether it is not None."""
        if isinstance(value.kind, types.Optional):
            return Value(BOOL, self.builder.extract_value(value.code, 1))
        return self.literal(value.kind is not NONE)

    def unwrapped(self, value: Value) -> Value:
        if isinstance(value.kind, types.Optional):
            return Value(value.kind.type, self.builder.extract_value(value.code, 0))
        return value

    def given(self, value: Value, use: str = "used as a value") -> Value:
        self.require(self.is_given(value), TypeError, f"None is {use}")
        return self.unwrapped(value)

    def cast(self, value: Value, kind: Type) -> Value:
        """To a type that is as wide or wider."""
        if value.kind == kind or isinstance(kind, Instance | Text):
            return value._replace(kind=kind)
        if isinstance(kind, types.Optional):
            if value.kind == NONE:
                return self.zero(kind)
            inner = self.cast(self.unwrapped(value), kind.type)
            return self.struct(kind, inner.code, self.is_given(value).code)
        if isinstance(kind, Routine):
            which, receiver = self.builder.extract_value(value.code, 0), self.receiver(value)
            return self.struct(kind, which, self.cast(receiver, kind.receiver).code)
        if is_struct(kind) and is_struct(value.kind):
            parts = zip(self.items(value), kind, strict=True)
            return self.struct(kind, *(self.cast(x, own).code for x, own in parts))
        code = self.context.cast(self.builder, value.code, storage(value.kind), storage(kind))
        return Value(kind, code)

    # Memory.

    def word(self, place: int) -> Any:
        return self.builder.gep(self.state, [I64(place)])

    def size(self, kind: Type) -> int:
        return _size(self.program.target, self.context.get_data_type(kind))

    def _pointer(self, address: Any, kind: Type) -> Any:
        return self.builder.bitcast(address, self.context.get_data_type(kind).as_pointer())

    def load(self, address: Any, kind: Type) -> Value:
        """With no reference of its own."""
        return Value(
            kind, self.context.unpack_value(self.builder, kind, self._pointer(address, kind))
        )

    def store(self, address: Any, value: Value) -> None:
        pointer = self._pointer(address, value.kind)
        self.context.pack_value(self.builder, value.kind, value.code, pointer)

    def spilt(self, value: Value) -> Any:
        """The address of a copy on the stack."""
        return cgutils.alloca_once_value(self.builder, value.code)

    def keep(self, value: Value) -> Value:
        """Take a reference."""
        if self.program.final and self.holds_references(value.kind):
            self.context.nrt.incref(self.builder, value.kind, value.code)
        return value

    def release(self, value: Value) -> None:
        if self.program.final and self.holds_references(value.kind):
            self.context.nrt.decref(self.builder, value.kind, value.code)

    def holds_references(self, kind: Type) -> bool:
        return _holds_references(self.program.target, kind)

    def hold(self, value: Value) -> Value:
        """Give up a reference when the scope ends."""
        self._held.append(value)
        return value

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        outer, self._held = self._held, []
        try:
            yield
            for each in self._held:
                self.release(each)
        finally:
            self._held = outer

    # Flow.

    def block(self) -> Any:
        return self.function.append_basic_block()

    def phi(self, kind: Any, incoming: Sequence[tuple[Any, Any]]) -> Any:
        phi = self.builder.phi(kind)
        for code, block in incoming:
            phi.add_incoming(code, block)
        return phi

    def _merged(self, arms: Sequence[tuple[Any, Arm]]) -> Value:
        ends = []
        for block, arm in arms:
            self.builder.position_at_end(block)
            with contextlib.suppress(Dead):
                with self.scope():
                    value = self.keep(arm())
                ends.append((value, self.builder.block))
        if not ends:
            raise Dead
        kind, after = functools.reduce(unified, (x.kind for x, _ in ends)), self.block()
        incoming = []
        for value, block in ends:
            self.builder.position_at_end(block)
            incoming.append((self.cast(value, kind).code, self.builder.block))
            self.builder.branch(after)
        self.builder.position_at_end(after)
        return self.hold(Value(kind, self.phi(self.context.get_value_type(kind), incoming)))

    def choose(self, condition: Value, then: Arm, otherwise: Arm) -> Value:
        if condition.known is not UNKNOWN:
            return then() if condition.known else otherwise()
        blocks = self.block(), self.block()
        self.builder.cbranch(condition.code, *blocks)
        return self._merged([*zip(blocks, (then, otherwise), strict=True)])

    def switch(self, code: Any, arms: dict[int, Arm]) -> Value:
        """The code is sure to be one of these."""
        if len(arms) == 1:
            return next(iter(arms.values()))()
        switch = self.builder.switch(code, never := self.block())
        ir.IRBuilder(never).unreachable()
        for number in arms:
            switch.add_case(number, self.block())
        return self._merged(
            [(x[1], arm) for x, arm in zip(switch.cases, arms.values(), strict=True)]
        )

    def attempt(self, arm: Arm) -> None:
        """In a draft, write something only to learn from it."""
        self.choose(
            Value(BOOL, cgutils.false_bit),
            lambda: arm() and self.literal(None),
            lambda: self.literal(None),
        )

    def raise_text(self, text: Any) -> NoReturn:
        self.builder.store(text, self.word(layout.FAULT))
        self.context.call_conv.return_exc(self.builder)
        raise Dead

    def fail(self, error: type[BaseException], message: str) -> NoReturn:
        self.raise_text(self.literal(heading(error) + message).code)

    def require(self, condition: Any, error: type[BaseException], message: str) -> None:
        if isinstance(condition, Value):
            if condition.known is not UNKNOWN:
                return None if condition.known else self.fail(error, message)
            condition = condition.code
        if not self.program.final:
            return None
        with cgutils.if_unlikely(self.builder, self.builder.not_(condition)):  # noqa: SIM117
            with contextlib.suppress(Dead):
                self.fail(error, message)
        return None

    def require_sure(self, condition: Any, doubt: str) -> None:
        """End the row with an error where Python's result depends on what is not known here."""
        self.require(condition, DistsimError, UNSURE + doubt)

    def poll(self) -> None:
        halt = self.builder.load_atomic(self.word(layout.HALT), "monotonic", 8)
        self.require(self.builder.icmp_signed("==", halt, I64(0)), KeyboardInterrupt, "")

    def has_stack(self) -> Any:
        here = self.builder.ptrtoint(cgutils.alloca_once(self.builder, I64), I64)
        return self.builder.icmp_unsigned(">", here, self.builder.load(self.word(layout.STACK)))

    def finish(self, value: Value) -> None:
        """Return a value, for which a reference has been taken."""
        kind = self.version.own.learn(RESULT, value.kind)
        if kind != self._result:  # only in a draft
            self.builder.unreachable()
            return
        self._plain.add(convention.return_value(self.builder, self.cast(value, kind).code))

    def mark_errors(self) -> None:
        """Have each error since the last call note this line on its way out."""
        if not self.program.final or self.definition.trusted:
            return
        kind = ir.FunctionType(I64, [I64])
        for block in self.function.blocks:
            if isinstance(end := block.terminator, ir.Ret) and end not in self._plain:
                self._plain.add(end)
                sites, builder = self.program.sites, ir.IRBuilder(block)
                builder.position_before(end)
                site = sites.setdefault((self.definition, self.line), len(sites))
                note = cgutils.get_or_insert_function(builder.module, kind, "distsim_note")
                builder.call(note, [I64(site)])

    # Calls.

    def need(self, definition: Definition, arguments: Sequence[Value]) -> Version:
        kept = (str, bool) if definition.trusted else (str,)
        known = [x.known if isinstance(x.known, kept) else UNKNOWN for x in arguments]
        version = self.program.version(definition, [each.kind for each in arguments], known)
        self.version.calls[version] = None
        return version

    def run(self, definition: Definition, arguments: Sequence[Value]) -> Value:
        """Call a function, with a value for each of its parameters."""
        version = self.need(definition, arguments)
        kind = self.read(version.own, RESULT)
        if not self.program.final:  # a draft needs only the type
            if kind is None:
                self.builder.unreachable()
                raise Dead
            return self.zero(kind)
        function, _ = declared(self.program, version, self.builder.module)
        code = convention.call_or_fail(self.builder, function, [value.code for value in arguments])
        if kind is None:
            self.builder.unreachable()
            raise Dead
        return self.hold(Value(kind, code))

    def external(self, name: str, result: Any, *codes: Any) -> Any:
        kind = ir.FunctionType(result, [each.type for each in codes])
        return self.builder.call(
            cgutils.get_or_insert_function(self.builder.module, kind, name), codes
        )


class Macro:
    """A function that runs while compiling: it gets the emitter, and the arguments as `Value`s."""

    def __init__(self, write: Callable[..., Value | None], name: str = "") -> None:
        self.write, self.__name__ = write, name or write.__name__

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        return inspect.signature(self.write)


class Computed(Macro):
    """A name or an attribute that stands for what the macro gives."""


def macro(write: Callable[..., Value | None]) -> Any:
    return Macro(write)


def computed(write: Callable[..., Value]) -> Any:
    return Computed(write)
