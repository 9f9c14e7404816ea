"""Growing arrays of words outside the heap, which the collector neither reads nor frees."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import WORD, Struct, Words, inline, native
from distsim.compiler.dynamic.runtime import cpython


class Pile(Struct):
    """An array of words."""

    words: Words
    length: int
    capacity: int


@native
def checked(memory: int) -> int:
    """Return memory that the system has given, or end the process if it gave none."""
    if not memory:
        cpython.fatal_error("the compiled model has run out of memory")
    return memory


@native
def _grow(pile: Pile) -> None:
    """Double the room in a pile."""
    pile.capacity = max(2 * pile.capacity, 1024)
    pile.words = Words(checked(cpython.realloc(pile.words, WORD * pile.capacity)))


@inline
def push(pile: Pile, word: int) -> None:
    """Add a word to a pile."""
    if pile.length < pile.capacity:
        pile.words[pile.length] = word
    else:
        _grow(pile)
        pile.words[pile.length] = word
    pile.length += 1
