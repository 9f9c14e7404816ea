"""Generators and iterators as they cross between Python and compiled code.

Python's own can be taken over only before they start, and compiled ones can never become Python's.
They wait in a `Paused` until the next compiled run.
"""

from __future__ import annotations

import gc
import inspect
import types
from collections.abc import Callable
from typing import Any, NoReturn

from distsim.compiler.dynamic.host import abandonment, stand_ins
from distsim.compiler.dynamic.host.abandonment import Abandoned
from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.runtime.layout import GENERATOR_SHAPE


class _End:
    """Is a library's class, so that its instance stays foreign."""


END = _End()  # is what `next` gives the runtime for an iterator that has ended
UNBOUND = object()  # stands for a variable that has no value

_taken: dict[int, Any] = {}  # the generators that compiled code has taken over, by their ids
_parameter_names: dict[object, tuple[str, ...] | None] = {}  # of their functions, in this row


class Paused:
    """A generator or an iterator of compiled code's. Python can look at it, but cannot run it."""

    __slots__ = ("parts",)
    parts: tuple[Any, ...]  # its shape, and then its values

    def _abandon(self, *arguments: object) -> NoReturn:
        raise Abandoned("has Python go on with a generator or an iterator that was compiled")

    __next__ = send = throw = close = _abandon

    def __reduce_ex__(self, protocol: object) -> NoReturn:
        """Refuse to be copied. One that a model has left in a global may be met between rows."""
        if abandonment.is_in_row():
            self._abandon()
        raise TypeError("cannot pickle 'generator' object")

    def __iter__(self) -> Paused:
        return self

    def __getattr__(self, name: str) -> str:
        if name in ("__name__", "__qualname__") and self.parts[0] == GENERATOR_SHAPE:
            return getattr(self.parts[1], name)
        if name.startswith("gi_"):
            self._abandon()
        raise AttributeError(name)


def parts_of(paused: Paused) -> tuple[Any, ...]:
    """Return the shape and the values of what is paused."""
    return paused.parts


def dict_behind(view: object) -> object:
    """Return the dict of which this is a view."""
    return gc.get_referents(view)[0]


def take_generator(generator: types.GeneratorType[Any, Any, Any]) -> tuple[object, ...] | None:
    """Return a generator's function and its arguments, or None if it must stay Python's."""
    if id(generator) in _taken:
        raise Abandoned("uses a generator both within a run and around it")
    if inspect.getgeneratorstate(generator) != inspect.GEN_CREATED:
        return None
    code = generator.gi_code
    for function in gc.get_referents(generator):
        if isinstance(function, types.FunctionType) and function.__code__ is code:
            break
    else:
        return None
    if function not in _parameter_names:  # which is slow to ask for each of many processes
        is_compiled = stand_ins.is_compiled_as_it_is(function)
        _parameter_names[function] = scopes.parameter_names(code) if is_compiled else None
    names = _parameter_names[function]
    if names is None:
        return None
    values = generator.gi_frame.f_locals  # type: ignore[union-attr]
    _taken[id(generator)] = generator
    return function, *[values[name] for name in names]


def forget_taken() -> None:
    """End a row. Raise `Abandoned` if Python has run a generator that compiled code took over."""
    states = set(map(inspect.getgeneratorstate, _taken.values()))
    _taken.clear()
    _parameter_names.clear()
    if states - {inspect.GEN_CREATED}:
        raise Abandoned("uses a generator both within a run and around it")


def call_with_generators(
    function: Callable[..., object],
    values: tuple[Any, ...],
    names: tuple[str, ...],
    places: tuple[int, ...],
) -> object:
    """Make a call, with a generator over the tuple at each of some places, which it must use up.

    The last of the values are given by these names.
    """
    arguments = list(values)
    for place in places:
        arguments[place] = (item for item in values[place])
    count = len(arguments) - len(names)
    try:
        return function(*arguments[:count], **dict(zip(names, arguments[count:], strict=True)))
    finally:
        if any(arguments[place].gi_frame for place in places):
            raise Abandoned("gives a library an iterator that it does not go through at once")
