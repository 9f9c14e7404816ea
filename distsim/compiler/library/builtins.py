"""Python's other built-in functions, and those of the module `operator`."""

from __future__ import annotations

import operator

from distsim.compiler.codegen import calls, comparisons, foreign, operators
from distsim.compiler.codegen.comparisons import alike
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.codegen.scalars import SIGNS
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.types import Value, class_of, is_tuple
from distsim.compiler.library import introspection, sets
from distsim.compiler.library.aliases import Function, Item, StandIns


@macro
def _sorted(emitter: Emitter, values: Value, /, **options: Value) -> Value:
    """Stand in for `sorted`.

    A set can be sorted only without a key, since ties would show the order that it has in Python.
    """
    is_set = issubclass(class_of(values.type) or object, sets.FrozenSet)
    if is_set and "key" not in options:
        values = calls.method(emitter, values, "_members")
    result = calls.run(emitter, list, values)
    calls.method(emitter, result, "sort", **options)
    return result


@macro
def _bool(emitter: Emitter, value: Value | None = None, /) -> Value:
    """Stand in for `bool`."""
    if value is None:
        value = emitter.literal(False)
    return operators.truth(emitter, value)


@macro
def _tuple(emitter: Emitter, values: Value, /) -> Value:
    """Stand in for `tuple`, which can only make a plain tuple of a tuple or a named tuple."""
    if not is_tuple(values.type):
        raise CompileError("A tuple whose length varies cannot be compiled.", "Use a list.")
    return emitter.pack(emitter.items(values))


def _write_tuple_index(emitter: Emitter, *arguments: Value) -> Value:
    """Write a call of a tuple's method `index`. The tuple is the first of the arguments."""
    return calls.run(emitter, _place_in_tuple, *arguments)


def _place_in_tuple(items: tuple[Item, ...], item: Item, /) -> int:
    """Return the index of the first of a tuple's items that equals `item`."""
    for place in range(len(items)):
        if alike(items[place], item):
            return place
    raise ValueError(f"{item} is not in the tuple")


@macro
def _divmod(emitter: Emitter, a: Value, b: Value, /) -> Value:
    """Stand in for `divmod`, but not for objects, whose own `__divmod__` Python would call."""
    for operand in (a, b):
        if class_of(emitter.unwrapped(operand).type):
            foreign.unproven("divmod() of an object")
    quotient = operators.binary(emitter, operator.floordiv, a, b)
    remainder = operators.binary(emitter, operator.mod, a, b)
    return emitter.pack([quotient, remainder])


def _binary_stand_in(function: Function) -> Macro:
    """Make the stand-in of a function such as `operator.add`, which compiles as `a + b` does."""

    def write(emitter: Emitter, a: Value, b: Value, /) -> Value:
        if function in SIGNS:
            return comparisons.compare(emitter, function, a, b)
        return operators.binary(emitter, function, a, b)

    return Macro(write, function.__name__)


def _unary_stand_in(function: Function) -> Macro:
    """Make the stand-in of a function such as `operator.neg`, which compiles as `-a` does."""

    def write(emitter: Emitter, a: Value, /) -> Value:
        return operators.unary(emitter, function, a)

    return Macro(write, function.__name__)


_UNARY_OPERATORS = [operator.neg, operator.pos, operator.invert, operator.abs]
_BINARY_OPERATORS = [
    *(operator.add, operator.sub, operator.mul, operator.matmul),
    *(operator.truediv, operator.floordiv, operator.mod, operator.pow),
    *(operator.and_, operator.or_, operator.xor, operator.lshift, operator.rshift),
    *SIGNS,  # the comparisons
]
STAND_INS: StandIns = {
    len: macro(operators.length),
    bool: _bool,
    tuple: _tuple,
    sorted: _sorted,
    # The compiler itself writes `any` and `all` of a generator, so these only make one.
    any: lambda values, /: any(item for item in values),
    all: lambda values, /: all(item for item in values),
    abs: _unary_stand_in(operator.abs),
    pow: _binary_stand_in(operator.pow),
    divmod: _divmod,
    operator.getitem: macro(operators.get_item),
    (tuple, "index"): Macro(_write_tuple_index, "index"),
    **{function: _binary_stand_in(function) for function in _BINARY_OPERATORS},
    **{function: _unary_stand_in(function) for function in _UNARY_OPERATORS},
    **introspection.STAND_INS,
}
