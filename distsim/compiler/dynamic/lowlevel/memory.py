"""The static memory and the linked words that some low-level modules declare."""

from __future__ import annotations

from collections.abc import Sequence
from types import ModuleType

from distsim.compiler.dynamic.lowlevel.language import WORD, Linked, Static

LINKED_TABLE = "linked"  # the symbol of the array that holds the word of each `Linked`


class Memory:
    """Gives each piece of static memory a symbol, and each linked word a place in one table."""

    def __init__(self, modules: Sequence[ModuleType]) -> None:
        self.statics: dict[Static, str] = {}
        self.linked: dict[Linked, int] = {}
        for module in modules:
            for name, value in vars(module).items():
                if isinstance(value, Static):
                    self.statics.setdefault(value, f"static.{len(self.statics)}.{name}")
                elif isinstance(value, Linked):
                    self.linked.setdefault(value, len(self.linked))
        self.sizes = {symbol: static.size // WORD for static, symbol in self.statics.items()}
        self.sizes[LINKED_TABLE] = len(self.linked)

    def address_of(self, symbol: str) -> str:
        """Return the address of static memory, or of the linked table, as an LLVM constant."""
        return f"ptrtoint ([{self.sizes[symbol]} x i64]* @{symbol} to i64)"
