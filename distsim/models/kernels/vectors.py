"""Vector code written with Python's operators, for loops that the compiler would leave scalar.

Nothing here computes numbers. It runs while a kernel is compiled, and emits LLVM instructions.
"""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable, Sequence

from distsim.models.kernels.jit import (
    Builder,
    LlvmType,
    LlvmValue,
    NumbaContext,
    NumbaFunction,
    NumbaType,
    intrinsic,
    ir,
    types,
)

WORD = ir.IntType(64)
REAL = ir.DoubleType()
ADDRESS = types.CPointer(types.float64)
_LANE_INDEX = ir.IntType(32)
_ALIGNMENT = 8  # bytes: a vector may begin at any element of an array


def _operator(
    on_words: str, on_reals: str = "", *, reflected: bool = False
) -> Callable[[Value, Operand], Value]:
    """Return a binary operator for `Value`, from the names of the builder's methods that emit it.

    A `reflected` operator, such as `__rsub__`, has its own value on the right.
    """

    def apply(self: Value, other: Operand) -> Value:
        instruction = on_reals if self.element_type == REAL else on_words
        emit = getattr(self.builder, instruction)
        other_code = self.like(other).code
        if reflected:
            return self._wrap(emit(other_code, self.code))
        return self._wrap(emit(self.code, other_code))

    return apply


class Value:
    """A number, a vector or an address in a kernel. Operators emit code, and words have no sign."""

    def __init__(self, builder: Builder, code: LlvmValue) -> None:
        self.builder = builder
        self.code = code
        self.lanes: int = getattr(code.type, "count", 0)  # 0 if it is not a vector
        self.element_type = getattr(code.type, "element", code.type)

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__ = _operator("sub", "fsub")
    __rsub__ = _operator("sub", "fsub", reflected=True)
    __truediv__ = _operator("udiv", "fdiv")
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __rshift__ = _operator("lshr")

    def _wrap(self, code: LlvmValue) -> Value:
        return Value(self.builder, code)

    def like(self, other: Operand) -> Value:
        """Return a value, a constant or a list of constants as a value with this one's lanes."""
        if not isinstance(other, Value):
            return self._wrap(self.code.type(other))
        if other.lanes == self.lanes:
            return other
        return other.broadcast(self.lanes)

    def broadcast(self, lanes: int) -> Value:
        """Return a vector that has this number in every lane."""
        empty = ir.VectorType(self.element_type, 1)(None)
        one_lane = self.builder.insert_element(empty, self.code, _LANE_INDEX(0))
        return self._wrap(one_lane).shuffle([0] * lanes)

    def shuffle(self, order: Iterable[int], second: Operand = 0) -> Value:
        """Return the lanes with these numbers, which run on from this vector into the second."""
        lane_numbers = list(order)
        mask = ir.VectorType(_LANE_INDEX, len(lane_numbers))(lane_numbers)
        shuffled = self.builder.shuffle_vector(self.code, self.like(second).code, mask)
        return self._wrap(shuffled)

    def to(self, element_type: LlvmType, instruction: str = "bitcast") -> Value:
        """Convert each lane by one of LLVM's instructions. By default the bits stay as they are."""
        target = element_type
        if self.lanes:
            target = ir.VectorType(element_type, self.lanes)
        convert = getattr(self.builder, instruction)
        return self._wrap(convert(self.code, target))

    def minimum(self, other: Operand) -> Value:
        """Return the smaller of two reals, lane by lane."""
        other_code = self.like(other).code
        is_smaller = self.builder.fcmp_ordered("<", self.code, other_code)
        return self._wrap(self.builder.select(is_smaller, self.code, other_code))

    def multiply_add(self, factor: Operand, term: Operand) -> Value:
        """Return `self * factor + term`, in one step on processors that have one for it."""
        module = self.builder.module
        name = f"llvm.fmuladd.v{self.lanes}f64"
        function = module.globals.get(name)
        if function is None:
            signature = ir.FunctionType(self.code.type, [self.code.type] * 3)
            function = ir.Function(module, signature, name)
        operands = [self.code, self.like(factor).code, self.like(term).code]
        return self._wrap(self.builder.call(function, operands))

    def _pointer(self, offset: Value | int, pointee: LlvmType) -> LlvmValue:
        """Return a pointer to a `pointee` that lies `offset` elements after this address."""
        index = offset.code if isinstance(offset, Value) else WORD(offset)
        element = self.builder.gep(self.code, [index])
        return self.builder.bitcast(element, pointee.as_pointer())

    def load(self, offset: Value | int, lanes: int, element_type: LlvmType = REAL) -> Value:
        """Read the vector that begins `offset` elements after this address."""
        pointer = self._pointer(offset, ir.VectorType(element_type, lanes))
        return self._wrap(self.builder.load(pointer, align=_ALIGNMENT))

    def store(self, offset: Value | int, value: Value) -> None:
        """Write a value `offset` elements after this address."""
        pointer = self._pointer(offset, value.code.type)
        self.builder.store(value.code, pointer, align=_ALIGNMENT)


Operand = Value | float | Sequence[float]


def emitted(*argument_types: NumbaType) -> Callable[[Callable[..., None]], NumbaFunction]:
    """Return a decorator that lets kernels call a function of `Value`s.

    The function runs once for each call in a kernel's source, and the code that it emits takes the
    place of that call. The arguments have these Numba types, and nothing is returned.
    """

    def decorate(function: Callable[..., None]) -> NumbaFunction:
        def emit(
            context: NumbaContext, builder: Builder, signature: NumbaType, args: list[LlvmValue]
        ) -> None:
            values = [Value(builder, arg) for arg in args]
            function(*values)

        def define(*_: object) -> tuple[NumbaType, Callable[..., None]]:
            return types.void(*argument_types), emit

        # Numba reads an intrinsic's parameters from its definition, which takes a context first.
        context = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        signature = inspect.signature(function)
        parameters = [context, *signature.parameters.values()]
        define.__signature__ = signature.replace(parameters=parameters)  # type: ignore[attr-defined]
        return intrinsic(define)

    return decorate
