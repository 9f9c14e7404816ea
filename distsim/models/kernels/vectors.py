"""Vector code written with Python's operators, for loops that the compiler would leave scalar."""

from __future__ import annotations

import inspect
from collections.abc import Callable, Iterable
from typing import Any

from distsim.models.kernels.jit import intrinsic, ir, types

WORD, REAL = ir.IntType(64), ir.DoubleType()
_INDEX = ir.IntType(32)


def _operator(on_words: str, on_reals: str = "", swapped: bool = False) -> Any:
    def apply(self: Value, other: Any) -> Value:
        pair = self.code, self.like(other).code
        emit = getattr(self.builder, on_reals if self.kind == REAL else on_words)
        return self.new(emit(*(pair[::-1] if swapped else pair)))

    return apply


class Value:
    """A number, a vector or an address in a kernel. Operators emit code, and words have no sign."""

    def __init__(self, builder: Any, code: Any) -> None:
        self.builder, self.code = builder, code
        self.lanes = getattr(code.type, "count", 0)
        self.kind = getattr(code.type, "element", code.type)

    __add__ = __radd__ = _operator("add", "fadd")
    __mul__ = __rmul__ = _operator("mul", "fmul")
    __sub__, __rsub__ = _operator("sub", "fsub"), _operator("sub", "fsub", swapped=True)
    __truediv__ = _operator("udiv", "fdiv")
    __and__, __or__, __xor__ = _operator("and_"), _operator("or_"), _operator("xor")
    __rshift__ = _operator("lshr")

    def new(self, code: Any) -> Value:
        return Value(self.builder, code)

    def like(self, other: Any) -> Value:
        """A value, a constant or a list of constants, with this one's lanes."""
        if not isinstance(other, Value):
            return self.new(self.code.type(other))
        return other if other.lanes == self.lanes else other.spread(self.lanes)

    def spread(self, lanes: int) -> Value:
        one = ir.VectorType(self.kind, 1)(None)
        return self.new(self.builder.insert_element(one, self.code, _INDEX(0))).pick([0] * lanes)

    def pick(self, order: Iterable[int], second: Any = 0) -> Value:
        """The lanes with these numbers, which run on from this vector into the second."""
        places = list(order)
        mask = ir.VectorType(_INDEX, len(places))(places)
        return self.new(self.builder.shuffle_vector(self.code, self.like(second).code, mask))

    def to(self, kind: Any, how: str = "bitcast") -> Value:
        whole = ir.VectorType(kind, self.lanes) if self.lanes else kind
        return self.new(getattr(self.builder, how)(self.code, whole))

    def least(self, other: Any) -> Value:
        pair = self.code, self.like(other).code
        return self.new(self.builder.select(self.builder.fcmp_ordered("<", *pair), *pair))

    def multiply_add(self, factor: Any, term: Any) -> Value:
        """In one step, on processors that have it."""
        module, name = self.builder.module, f"llvm.fmuladd.v{self.lanes}f64"
        kind = ir.FunctionType(self.code.type, [self.code.type] * 3)
        function = module.globals.get(name) or ir.Function(module, kind, name)
        operands = [self.like(each).code for each in (self, factor, term)]
        return self.new(self.builder.call(function, operands))

    def _address(self, at: Any, kind: Any) -> Any:
        index = at.code if isinstance(at, Value) else WORD(at)
        return self.builder.bitcast(self.builder.gep(self.code, [index]), kind.as_pointer())

    def load(self, at: Any, lanes: int, kind: Any = REAL) -> Value:
        return self.new(self.builder.load(self._address(at, ir.VectorType(kind, lanes)), align=8))

    def store(self, at: Any, value: Value) -> None:
        self.builder.store(value.code, self._address(at, value.code.type), align=8)


ADDRESS = types.CPointer(types.float64)


def emitted(*kinds: Any) -> Callable[[Callable[..., None]], Any]:
    """Let kernels call a function of `Value`s, whose arguments have these Numba types."""

    def decorate(function: Callable[..., None]) -> Any:
        def emit(context: Any, builder: Any, signature: Any, args: Any) -> None:
            function(*(Value(builder, arg) for arg in args))

        def typer(*_: Any) -> Any:
            return types.void(*kinds), emit

        own = inspect.signature(function)
        first = inspect.Parameter("context", inspect.Parameter.POSITIONAL_OR_KEYWORD)
        typer.__signature__ = own.replace(parameters=[first, *own.parameters.values()])  # type: ignore[attr-defined]
        return intrinsic(typer)

    return decorate
