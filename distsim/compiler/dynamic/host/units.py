"""Makes the `Unit` of each function, and links it to its machine code when it is first called."""

from __future__ import annotations

import ctypes
import functools
import importlib
import inspect
from collections.abc import Callable, Sequence
from types import CodeType
from typing import Any

from distsim.compiler.dynamic.host import libraries
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.host.machine import Record, compilation, machine
from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.lowering.form import Link, LinkKind
from distsim.compiler.dynamic.lowlevel.language import FUNCTIONS, WORD, size_of
from distsim.compiler.dynamic.runtime import symbols
from distsim.compiler.dynamic.runtime.layout import Unit
from distsim.compiler.errors import Site, Unreadable
from distsim.compiler.reading.sources import nested_codes

_MOST_SHORT_PARAMETERS = 3
_ENTRY_PARAMETERS = ("function", "arguments", "count", "names")

SITES: dict[int, Site] = {}  # the user's lines, by the addresses that stand for them
MODULE_NAMES: dict[str, object] = {}  # by the files of those lines
_addresses: dict[tuple[CodeType, str, object], int] = {}  # of the units
_sources: dict[int, tuple[CodeType, object]] = {}  # the code and the module of each unit
_kept: list[object] = []  # all that the units point at


def runtime_function(module: str, name: str) -> int:
    """Return the address of a function of the runtime, which itself imports this module."""
    function = getattr(importlib.import_module(f"distsim.compiler.dynamic.runtime.{module}"), name)
    return machine().address_of(function)


def _array(words: Sequence[int]) -> int:
    """Return the address of an array that lasts."""
    array = (ctypes.c_int64 * (len(words) + 1))(*words)
    _kept.append(array)
    return ctypes.addressof(array)


def _getter(self: Any) -> Any:
    """Show the bytecode of a function that only returns an attribute."""
    return self.attribute


def _new_unit(code: CodeType) -> Record:
    """Return a unit that has the parameters of some code."""
    unit = Record(Unit, _array([0] * (size_of(Unit) // WORD)))
    unit["positional"] = code.co_argcount
    unit["positional_only"] = code.co_posonlyargcount
    unit["keyword_only"] = code.co_kwonlyargcount
    unit["has_star"] = bool(code.co_flags & inspect.CO_VARARGS)
    unit["has_two_stars"] = bool(code.co_flags & inspect.CO_VARKEYWORDS)
    unit["names"] = _array([symbols.address_for(name) for name in scopes.parameter_names(code)])
    unit["required"] = -1
    unit["code"] = id(code)
    if code.co_code == _getter.__code__.co_code and len(scopes.parameter_names(code)) == 1:
        unit["returned_attribute"] = symbols.address_for(code.co_names[0])
    return unit


def is_primitive(function: Callable[..., Any]) -> bool:
    """Tell whether a function is one of the runtime's."""
    return function in FUNCTIONS


@functools.cache
def of_primitive(function: Callable[..., Any]) -> int:
    """Return the address of a primitive's unit."""
    code = function.__code__
    unit = _new_unit(code)
    unit["required"] = code.co_argcount - len(function.__defaults__ or ())
    unit["body"] = machine().address_of(function)
    is_short = code.co_argcount <= _MOST_SHORT_PARAMETERS and not code.co_kwonlyargcount
    if scopes.parameter_names(code) == _ENTRY_PARAMETERS:  # so it takes its calls itself
        unit["entry"] = unit["body"]
    elif is_short and unit["required"]:
        unit["entry"] = runtime_function("functions", "enter_short_primitive")
    else:
        unit["entry"] = runtime_function("functions", "enter_primitive")
    return unit.address


def of_code(code: CodeType, module_name: object) -> int:
    """Return the address of the unit for some code of a module. It need not be compiled yet."""
    key = code, code.co_filename, module_name
    address = _addresses.get(key)
    if address is None:
        unit = _new_unit(code)
        unit["entry"] = runtime_function("functions", "enter_uncompiled")
        address = _addresses[key] = unit.address
        _sources[address] = code, module_name
    return address


def compile_at(address: int) -> None:
    """Give the unit at an address its machine code and its links."""
    code, module_name = _sources[address]
    try:
        compiled = compilation().compiled(code, has_sites=libraries.is_users(module_name))
    except Unreadable as error:
        raise Abandoned(f"calls a function that cannot be compiled. {error.what}") from None
    code_address = machine().load(compiled.symbol, compiled.machine_code)

    links = _array([_word_of(link, address) for link in compiled.links])
    for index, link in enumerate(compiled.links):
        if link.kind is LinkKind.SITE:
            line = code.co_firstlineno + link.value
            SITES[links + WORD * index] = Site(code.co_filename, line, code.co_name)
            MODULE_NAMES[code.co_filename] = module_name
    unit = Record(Unit, address)
    unit["frame_size"] = compiled.frame_size
    unit["cleans_up"] = compiled.cleans_up
    unit["body"] = code_address
    if compiled.is_generator:
        unit["entry"] = runtime_function("generators", "enter_generator")
    else:
        unit["entry"] = code_address
    unit["links"] = links  # which says that it is ready


def _word_of(link: Link, unit_address: int) -> int:
    """Return the word that a link of a unit starts with."""
    code, module_name = _sources[unit_address]
    match link.kind:
        case LinkKind.SYMBOL:
            return symbols.address_for(link.value)
        case LinkKind.PLACE:
            return symbols.address_for(f"place {link.value} of {unit_address}")
        case LinkKind.KEYWORDS:
            return _array([len(link.value), *map(symbols.address_for, link.value)])
        case LinkKind.OBJECT:
            _kept.append(link.value)
            return id(link.value)
        case LinkKind.FROZENSET:
            constants = (value for inner in nested_codes(code) for value in inner.co_consts)
            equal = (
                value for value in constants if type(value) is frozenset and value == link.value
            )
            _kept.append(next(equal, link.value))
            return id(_kept[-1])
        case LinkKind.C_STRING:
            buffer = ctypes.create_string_buffer(link.value.encode())
            _kept.append(buffer)
            return ctypes.addressof(buffer)
        case LinkKind.UNIT:
            return of_code(scopes.inner_codes(code)[link.value], module_name)
    return 0
