"""A string as a sequence of characters, and the methods of strings.

Python is asked once for each new question about a string, and compiled code remembers the answer.
"""

from __future__ import annotations

from typing import NamedTuple

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.emitter import Emitter, Macro, macro
from distsim.compiler.errors import ADVICE, Unproven
from distsim.compiler.inference.types import String, Value, describe_type
from distsim.compiler.library import enums, strings
from distsim.compiler.library.aliases import Container, Index, Item, StandIns
from distsim.compiler.library.sequences import Slice, as_index, place_in, write_as_index
from distsim.compiler.runtime.answers import STRING_FUNCTIONS, STRING_METHODS


def _as_string(emitter: Emitter, value: Value, name: str) -> Value:
    """Return an argument of the function of this name as a plain string, or refuse to compile."""
    value = enums.as_plain_value(emitter, emitter.require_not_none(value))
    if not isinstance(value.type, String):
        problem = f"{name}() is compiled for text, and not for {describe_type(value.type)}."
        raise Unproven(problem, ADVICE)
    return value


def _stand_in(name: str) -> Item:
    """Make the macro that asks Python for one of the `STRING_FUNCTIONS`."""
    parameters = STRING_FUNCTIONS[name].parameters

    def write(emitter: Emitter, /, *arguments: Value) -> Value:
        if len(arguments) != len(parameters):
            raise Unproven(f"{name}() of text is not compiled with these arguments.", ADVICE)
        converted = []
        for cls, argument in zip(parameters, arguments, strict=True):
            if cls is str:
                converted.append(_as_string(emitter, argument, name))
            else:
                converted.append(write_as_index(emitter, argument))
        return strings.ask_function(emitter, name, *converted)

    return Macro(write, name)


_length = _stand_in("len")
_character = _stand_in("character")
_contains = _stand_in("contains")


class Characters(NamedTuple):
    """A string, for a loop, a subscript, `len` or `in`."""

    string: str

    def __len__(self) -> int:
        return _length(self.string)

    def _at(self, place: int) -> str:
        return _character(self.string, place)

    def __getitem__(self, index: Index) -> str:  # type: ignore[override]
        if not isinstance(index, Slice):
            return self._at(place_in(as_index(index), len(self)))
        selected = ""
        for place in index.over(len(self)):
            selected += self._at(place)
        return selected

    def __contains__(self, part: Item) -> bool:
        if not isinstance(part, str):
            raise TypeError("only text can be looked for in text")
        return _contains(self.string, part)


@macro
def _characters_of(emitter: Emitter, string: Value) -> Value:
    """Return a string, or a member of an enum that is one, as its `Characters`."""
    return emitter.pack([_as_string(emitter, string, "iter")], Characters)


def _join(separator: str, parts: Container, /) -> str:
    """Stand in for `separator.join(parts)`."""
    joined = ""
    for place, part in enumerate(parts):
        if not isinstance(part, str):
            raise TypeError("only text can be joined")
        if place > 0:
            joined += separator
        joined += part
    return joined


def _write_join(emitter: Emitter, separator: Value, parts: Value, /) -> Value:
    """Write `separator.join(parts)`."""
    return calls.run(emitter, _join, separator, parts)


JOIN = Macro(_write_join, "join")

STAND_INS: StandIns = {
    ord: _stand_in("ord"),
    chr: _stand_in("chr"),
    (str, "__iter__"): _characters_of,
    (str, "join"): JOIN,
    **{(str, name): _stand_in(name) for name in STRING_METHODS},
}
