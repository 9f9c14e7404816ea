"""The words outside the heap in which a run remembers things, and which are cleared after it."""

from __future__ import annotations

from distsim.compiler.dynamic.lowlevel.language import Words, native, static
from distsim.compiler.dynamic.runtime import piles

_lookups = static(piles.Pile)  # the addresses of those that say where an attribute is found
_links = static(piles.Pile)  # those of the others


@native
def remember_lookup(address: int, word: int) -> int:
    """Write and return a word that is true until a class is changed."""
    if word:
        Words(address)[0] = word
        piles.push(_lookups, address)
    return word


@native
def remember(address: int, word: int) -> int:
    """Write and return a word that is true for the whole run."""
    if word:
        Words(address)[0] = word
        piles.push(_links, address)
    return word


@native
def _forget(pile: piles.Pile) -> None:
    """Clear the words whose addresses are in a pile."""
    for index in range(pile.length):
        Words(pile.words[index])[0] = 0
    pile.length = 0


@native
def forget_lookups() -> None:
    """Forget where attributes are found."""
    _forget(_lookups)


@native
def forget_all() -> None:
    """Forget everything."""
    _forget(_lookups)
    _forget(_links)
