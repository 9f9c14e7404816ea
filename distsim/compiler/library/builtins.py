"""Python's other built-in functions, and those of the module `operator`."""

from __future__ import annotations

import functools
import operator

from distsim.compiler.codegen import calls, classes, comparisons, foreign, operators
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.codegen.scalars import SIGNS
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value, class_of
from distsim.compiler.library import introspection
from distsim.compiler.library.aliases import Function, StandIns
from distsim.compiler.library.sequences import in_any_order


@macro
def _sorted(emitter: Emitter, values: Value, /, **options: Value) -> Value:
    """Stand in for `sorted`.

    Without a key a set's order does not matter. With one, ties would show it.
    """
    if "key" not in options:
        values = in_any_order(emitter, values)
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


def _item_of(emitter: Emitter, owner: Value, index: int | str) -> Value:
    return operators.get_item(emitter, owner, emitter.literal(index))


def _attribute_of(emitter: Emitter, owner: Value, path: str) -> Value:
    """Write the reading of an attribute, whose name may have several parts between dots."""
    for name in path.split("."):
        classes.check_offered(emitter, owner, name)
        owner = calls.attribute(emitter, owner, name)
    return owner


@functools.cache  # a static value is told by its identity
def _getter(read: Function, keys: tuple[int | str, ...]) -> Macro:
    """Make the function that reads one item or attribute of its argument, or a tuple of them."""

    def write(emitter: Emitter, owner: Value, /) -> Value:
        with emitter.acting_for_user():
            values = [read(emitter, owner, key) for key in keys]
        return values[0] if len(values) == 1 else emitter.pack(values)

    return Macro(write, "getter")


def _getter_stand_in(name: str, read: Function, key_classes: tuple[type, ...]) -> Macro:
    """Make the stand-in of `itemgetter` or `attrgetter`, whose arguments must be constants."""

    def write(emitter: Emitter, first: Value, /, *others: Value) -> Value:
        keys = tuple(argument.known for argument in (first, *others))
        if not all(type(key) in key_classes for key in keys):
            raise Unproven(f"{name}() is compiled for what is written out.", "Use a lambda.")
        return emitter.static(_getter(read, keys))

    return Macro(write, name)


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
    sorted: _sorted,
    # The compiler itself writes `any` and `all` of a generator, so these only make one.
    any: lambda values, /: any(item for item in values),
    all: lambda values, /: all(item for item in values),
    abs: _unary_stand_in(operator.abs),
    pow: _binary_stand_in(operator.pow),
    divmod: _divmod,
    operator.itemgetter: _getter_stand_in("itemgetter", _item_of, (int, str)),
    operator.attrgetter: _getter_stand_in("attrgetter", _attribute_of, (str,)),
    operator.getitem: macro(operators.get_item),
    **{function: _binary_stand_in(function) for function in _BINARY_OPERATORS},
    **{function: _unary_stand_in(function) for function in _UNARY_OPERATORS},
    **introspection.STAND_INS,
}
