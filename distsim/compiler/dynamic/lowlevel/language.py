"""The declarations of low-level Python, a language of machine words, floats and raw memory.

A function under `@native` or `@inline` is never run by Python. It is translated as C would be:

- an `int` is a word of 64 bits that wraps, and `//` and `%` round towards zero;
- a variable keeps the type of the first value that it is given, and ints do not mix with floats;
- a `Struct` is an address, and `Some(address)` reads the memory there as a `Some`;
- a string literal is the address of a C string;
- nothing is checked, and nothing is raised.
"""

from __future__ import annotations

import functools
import typing
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple, TypeVar, cast

WORD = 8  # bytes

Function = TypeVar("Function", bound=Callable[..., Any])
SomeStruct = TypeVar("SomeStruct", bound="Struct")


class Struct(int):
    """The address of a record. Each annotated field takes a word, after those of the base class."""


class Words(Struct):
    """The address of an array of words."""

    def __getitem__(self, index: int) -> int:
        raise NotImplementedError

    def __setitem__(self, index: int, word: int) -> None:
        raise NotImplementedError


class Tail(Words):
    """As the type of a struct's last field, an array that lies in the struct itself."""


class Field(NamedTuple):
    """Where a field lies in its struct, in bytes, and its type."""

    offset: int
    type: type


@functools.cache
def fields_of(struct: type) -> dict[str, Field]:
    """Return the fields of a struct by name."""
    types = typing.get_type_hints(struct)
    return {name: Field(WORD * index, types[name]) for index, name in enumerate(types)}


def size_of(struct: type) -> int:
    """Return the number of bytes in a struct, without its tail."""
    fixed_fields = [field for field in fields_of(struct).values() if field.type is not Tail]
    return WORD * len(fixed_fields)


@functools.cache
def types_of(function: Callable[..., Any]) -> dict[str, type]:
    """Return the types of a function's parameters in order, and that of its result as "return"."""
    hints = typing.get_type_hints(function)  # in which those before a `/` may come last
    code = function.__code__
    names = code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]
    return {name: hints[name] for name in (*names, "return")}


FUNCTIONS: dict[Callable[..., Any], bool] = {}  # all low-level functions, and whether to inline


def native(function: Function) -> Function:
    """Declare a low-level function."""
    FUNCTIONS[function] = False
    return function


def inline(function: Function) -> Function:
    """Declare a low-level function that is copied into its callers.

    The test of each `if` in it is taken to be true nearly always, so write the usual case first.
    """
    FUNCTIONS[function] = True
    return function


@dataclass(eq=False)
class Static:
    """Memory that lasts as long as the process, and starts as zeros."""

    type: type
    size: int


def static(struct: type[SomeStruct], size: int = 0) -> SomeStruct:
    """Declare a static struct, or a static array of `size` bytes."""
    return cast(SomeStruct, Static(struct, size or size_of(struct)))


@dataclass(eq=False)
class Linked:
    """A word that is only known once the code is loaded into a process, such as an address."""

    find: Callable[[], int]
    type: type = int


@dataclass(eq=False)
class External(Linked):
    """The address of a C function, whose `type` is that of its result."""


class CInt(int):
    """As the result of a C function, an `int` of 32 bits."""


def known(value: object) -> int:
    """Declare the address of a Python object, which is kept alive."""
    return cast(int, Linked(lambda: id(value)))
