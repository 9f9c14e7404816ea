"""The lowest layer of the emitter: making values, converting them, and counting their references.

A value that an expression gives is borrowed. The emitter holds it until its scope ends, and what
stores it takes a reference of its own. An error frees nothing, since the heap goes with the row.
"""

from __future__ import annotations

import contextlib
import functools
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import callconv, cgutils
from numba.core.base import BaseContext

from distsim.compiler.codegen import symbols
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import (
    BOOL,
    BYTES,
    FLOAT,
    I64,
    INT,
    NONE,
    STRING,
    UNKNOWN,
    Facts,
    FunctionValue,
    Instance,
    OneOfTuples,
    Static,
    String,
    Type,
    Value,
    class_of,
    is_struct,
    storage_type,
    tuple_cases,
    tuple_of,
)
from distsim.compiler.reading.sources import Definition

Fact = Any  # a type, a tuple of names or types, or None if nothing has been learnt yet

LEAST_INT = -(2**63)
_GREATEST_INT = 2**63 - 1

_NONE = Value(NONE, BYTES(None))
_TRUE = Value(BOOL, cgutils.true_bit, True)
_FALSE = Value(BOOL, cgutils.false_bit, False)

# The fields of an optional value.
_CONTENT_FIELD = 0
_IS_GIVEN_FIELD = 1

# The fields of a function value, which has the type `FunctionValue` or `BoundMacro`.
_TAG_FIELD = 0
_RECEIVER_FIELD = 1


def _context_for(program: Program, definition: Definition) -> BaseContext:
    """Return the context in which Numba writes its part of a function.

    A user's code has its indices checked. It raises on a division by zero, unless it asked
    `numba.njit` for NumPy's behaviour. The library's code gets neither check.
    """
    is_users = not definition.trusted
    numba_options = definition.numba_options or {}
    raises = is_users and numba_options.get("error_model") != "numpy"
    error_model = "python" if raises else "numpy"
    return _subtarget(program.target, error_model, checks_bounds=is_users)


@functools.cache
def _subtarget(target: BaseContext, error_model: str, *, checks_bounds: bool) -> BaseContext:
    """Return a copy of Numba's context that counts references and makes these checks."""
    model_class = callconv.error_models[error_model]
    return target.subtarget(
        enable_nrt=True,
        enable_boundscheck=checks_bounds,
        error_model=model_class(target.call_conv),
    )


@functools.lru_cache(1024)
def _size_in_bytes(target: BaseContext, llvm_type: ir.Type) -> int:
    """Return the size of an LLVM type. It is cached because LLVM parses a module to tell it."""
    return target.get_abi_sizeof(llvm_type)


@functools.lru_cache(1024)
def _holds_references(target: BaseContext, value_type: Type) -> bool:
    """Tell whether a value of this type points to anything whose references are counted."""
    return target.data_model_manager[value_type].contains_nrt_meminfo()


class ValueEmitter:
    """Writes the instructions of one function that need no branch.

    A function is written several times. Until `program.final` is set each time is a draft, which
    serves only to find types and is thrown away, so a draft leaves out what cannot affect a type.
    """

    def __init__(self, program: Program, version: Version, module: ir.Module) -> None:
        self.program = program
        self.version = version
        self.definition = version.definition
        self.function = symbols.declare(program, version, module)
        self.builder = ir.IRBuilder(self.function.append_basic_block())
        self.context = _context_for(program, self.definition)
        self.state = symbols.state_address(module)
        self._held: list[Value] = []  # to be released when the current scope ends
        self.acts_for_user = False  # set while the library calls a function that the user passed

    @property
    def pythonic(self) -> bool:
        """Whether numbers must behave as Python's do: in a user's code, outside `numba.njit`."""
        if self.acts_for_user:
            return True
        return not self.definition.trusted and self.definition.numba_options is None

    @property
    def under_numba(self) -> bool:
        """Whether the function is under `numba.njit`, and so keeps Numba's arithmetic."""
        return self.definition.numba_options is not None

    @contextlib.contextmanager
    def acting_for_user(self) -> Iterator[None]:
        """Give the code that is written within the `with` block the checks of the user's own."""
        acted_before = self.acts_for_user
        self.acts_for_user = True
        try:
            yield
        finally:
            self.acts_for_user = acted_before

    def read_fact(self, facts: Facts, key: Hashable) -> Fact:
        """Return the fact under a key, such as a field's type, or None if there is none yet.

        The function now depends on that fact, and will be written again if the fact changes.
        """
        fact = facts.root.by_key.get(key)
        assert self.version.facts_read is not None
        self.version.facts_read.setdefault((facts, key), fact)
        return fact

    # Constants.

    def literal(self, constant: bool | float | str | None) -> Value:
        """Return a number, a string or None as a value that is known while compiling."""
        if constant is None:
            return _NONE
        if isinstance(constant, bool):
            return _TRUE if constant else _FALSE
        if isinstance(constant, str):
            string_number = self.program.string_number(constant)
            return Value(STRING, I64(string_number), constant)
        if not isinstance(constant, int):
            return Value(FLOAT, ir.DoubleType()(constant), constant)
        if not LEAST_INT <= constant <= _GREATEST_INT:
            problem = f"The number {constant} does not fit in 64 bits."
            raise CompileError(problem, "Make it a float.")
        return Value(INT, I64(constant), constant)

    def static(self, python_object: object) -> Value:
        """Return a value for a class, a module or the like, which lives in its type alone."""
        return Value(Static(python_object), _NONE.code)

    def zero(self, value_type: Type) -> Value:
        """Return the value of this type whose bits are all zero."""
        return Value(value_type, self.context.get_constant_null(value_type))

    # Tuples.

    def struct(self, struct_type: Type, *fields: ir.Value) -> Value:
        """Return a value of a type that LLVM holds as a struct, made from the fields in order."""
        code = self.context.get_constant_null(struct_type)
        for index, field in enumerate(fields):
            code = self.builder.insert_value(code, field, index)
        return Value(struct_type, code)

    def pack(self, items: Sequence[Value], cls: type | None = None) -> Value:
        """Return a tuple of the items, or a named tuple if its class is given."""
        tuple_type = tuple_of([item.type for item in items], cls)
        codes = [item.code for item in items]
        known = tuple(item.known for item in items)
        packed = self.struct(tuple_type, *codes)
        return Value(tuple_type, packed.code, known)

    def items(self, packed: Value) -> list[Value]:
        """Return the items of a tuple, each with what is known of it while compiling."""
        has_known_items = type(packed.known) is tuple
        items = []
        for index, item_type in enumerate(packed.type):
            code = self.builder.extract_value(packed.code, index)
            known = packed.known[index] if has_known_items else UNKNOWN
            items.append(Value(item_type, code, known))
        return items

    # Functions as values.

    def function_value(self, definition: Definition, receiver: Value) -> Value:
        """Return a function as a value.

        The `receiver` is a method's object, or a nested function's frame and defaults, or None.
        """
        tag = I64(self.program.tag(definition))
        function_type = FunctionValue((definition,), receiver.type)
        return self.struct(function_type, tag, receiver.code)

    def tag_of(self, function: Value) -> ir.Value:
        """Return the number that tells which of its possible functions a function value is."""
        return self.builder.extract_value(function.code, _TAG_FIELD)

    def receiver(self, function: Value) -> Value:
        """Return what a function value carries: a method's object, or a closure's frame."""
        code = self.builder.extract_value(function.code, _RECEIVER_FIELD)
        return Value(function.type.receiver, code)

    # Values that may be None.

    def is_not_none(self, value: Value) -> Value:
        """Return the bool `value is not None`."""
        if isinstance(value.type, types.Optional):
            flag = self.builder.extract_value(value.code, _IS_GIVEN_FIELD)
            return Value(BOOL, flag)
        return self.literal(value.type is not NONE)

    def unwrapped(self, value: Value) -> Value:
        """Return the content of a value that may be None, with no check. Others are unchanged."""
        if isinstance(value.type, types.Optional):
            content = self.builder.extract_value(value.code, _CONTENT_FIELD)
            return Value(value.type.type, content)
        return value

    # Conversion.

    def cast(self, value: Value, target_type: Type) -> Value:
        """Convert a value to a type that is as wide as its own or wider."""
        # All objects are held alike, as pointers, and so are all strings, as numbers.
        if value.type == target_type or isinstance(target_type, Instance | String):
            return Value(target_type, value.code, value.known)
        if isinstance(target_type, types.Optional):
            return self._cast_to_optional(value, target_type)
        if isinstance(target_type, FunctionValue):
            tag = self.tag_of(value)
            receiver = self.cast(self.receiver(value), target_type.receiver)
            return self.struct(target_type, tag, receiver.code)
        if class_of(target_type) is OneOfTuples:
            return self._cast_to_one_of_tuples(value, target_type)
        if is_struct(target_type) and is_struct(value.type):
            pairs = zip(self.items(value), target_type, strict=True)
            fields = [self.cast(item, item_type).code for item, item_type in pairs]
            return self.struct(target_type, *fields)
        held_as = storage_type(value.type)
        code = self.context.cast(self.builder, value.code, held_as, storage_type(target_type))
        return Value(target_type, code)

    def _cast_to_optional(self, value: Value, optional_type: Type) -> Value:
        """Convert a value, or None, to a type that may hold either."""
        if value.type == NONE:
            return self.zero(optional_type)
        content = self.cast(self.unwrapped(value), optional_type.type)
        is_not_none = self.is_not_none(value)
        return self.struct(optional_type, content.code, is_not_none.code)

    def _cast_to_one_of_tuples(self, value: Value, target_type: Type) -> Value:
        """Convert a tuple to a type that has room for its length among others."""
        lengths = list(tuple_cases(value.type))
        if class_of(value.type) is OneOfTuples:
            length_in_use, cases = self.items(value)
            given = dict(zip(lengths, self.items(cases), strict=True))
        else:
            length_in_use = self.literal(lengths[0])
            given = {lengths[0]: value}

        converted = []
        for length, case_type in tuple_cases(target_type).items():
            case = given.get(length) or self.zero(case_type)
            converted.append(self.cast(case, case_type))
        return self.struct(target_type, length_in_use.code, self.pack(converted).code)

    # Memory.

    def word(self, index: int) -> ir.Value:
        """Return the address of a word of the model's state. `runtime/protocol.py` names them."""
        return self.builder.gep(self.state, [I64(index)])

    def size(self, value_type: Type) -> int:
        """Return the number of bytes that a value of this type takes in memory."""
        return _size_in_bytes(self.program.target, self.context.get_data_type(value_type))

    def _pointer_to(self, value_type: Type, address: ir.Value) -> ir.Value:
        """Return an address as a pointer to this type."""
        llvm_type = self.context.get_data_type(value_type)
        return self.builder.bitcast(address, llvm_type.as_pointer())

    def load(self, address: ir.Value, value_type: Type) -> Value:
        """Read a value from memory, without taking a reference to it."""
        pointer = self._pointer_to(value_type, address)
        code = self.context.unpack_value(self.builder, value_type, pointer)
        return Value(value_type, code)

    def store(self, address: ir.Value, value: Value) -> None:
        """Write a value to memory, without taking a reference or releasing what was there."""
        pointer = self._pointer_to(value.type, address)
        self.context.pack_value(self.builder, value.type, value.code, pointer)

    def copy_to_stack(self, value: Value) -> ir.Value:
        """Copy a value to the stack, and return the address of the copy."""
        return cgutils.alloca_once_value(self.builder, value.code)

    # References.

    def holds_references(self, value_type: Type) -> bool:
        """Tell whether a value of this type points to anything whose references are counted."""
        return _holds_references(self.program.target, value_type)

    def keep(self, value: Value) -> Value:
        """Take a reference to a value, and return the value."""
        if self.program.final and self.holds_references(value.type):
            self.context.nrt.incref(self.builder, value.type, value.code)
        return value

    def release(self, value: Value) -> None:
        """Give up a reference to a value at once, which frees it if that was the last."""
        if self.program.final and self.holds_references(value.type):
            self.context.nrt.decref(self.builder, value.type, value.code)

    def hold(self, value: Value) -> Value:
        """Give up a reference to a value when the current scope ends, and return the value."""
        self._held.append(value)
        return value

    @contextlib.contextmanager
    def scope(self) -> Iterator[None]:
        """Release, at the end of the `with` block, each value that `hold` was given within it."""
        held_outside = self._held
        self._held = []
        try:
            yield
            for value in self._held:
                self.release(value)
        finally:
            self._held = held_outside
