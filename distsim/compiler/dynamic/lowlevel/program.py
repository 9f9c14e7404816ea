"""A set of low-level modules, and the LLVM modules that are made from their functions."""

from __future__ import annotations

import ast
import functools
import inspect
from collections.abc import Callable, Iterable, Sequence
from types import ModuleType
from typing import Any

from distsim.compiler.dynamic.lowlevel import intrinsics, text
from distsim.compiler.dynamic.lowlevel.expressions import Translation, llvm_type_of, symbol_of
from distsim.compiler.dynamic.lowlevel.language import FUNCTIONS, WORD, Linked, Static, types_of
from distsim.compiler.dynamic.lowlevel.statements import FunctionTranslator

LINKED_TABLE = "linked"  # the symbol of the array that holds the word of each `Linked`


@functools.cache
def _definitions(module: ModuleType) -> dict[str, ast.FunctionDef]:
    """Return the syntax trees of a module's functions by name."""
    tree = ast.parse(inspect.getsource(module))
    return {node.name: node for node in tree.body if isinstance(node, ast.FunctionDef)}


def _declaration(function: Callable[..., Any]) -> str:
    """Return LLVM's declaration of a function that is defined in another module."""
    types = dict(types_of(function))
    result = llvm_type_of(types.pop("return"))
    parameters = ", ".join(map(llvm_type_of, types.values()))
    return f"declare {result} @{symbol_of(function)}({parameters}) nounwind"


class Program:
    """The functions, static memory and linked words that some modules declare."""

    def __init__(self, modules: Sequence[ModuleType]) -> None:
        self.statics: dict[Static, str] = {}  # with their symbols
        self.linked: dict[Linked, int] = {}  # with their places in the table
        self.functions: list[Callable[..., Any]] = []
        for module in modules:
            for name, value in vars(module).items():
                if isinstance(value, Static):
                    self.statics.setdefault(value, f"static.{len(self.statics)}.{name}")
                elif isinstance(value, Linked):
                    self.linked.setdefault(value, len(self.linked))
                elif inspect.isfunction(value) and value in FUNCTIONS:
                    self.functions.append(value)
        self.functions = list(dict.fromkeys(self.functions))
        self._sizes = {symbol: memory.size // WORD for memory, symbol in self.statics.items()}
        self._sizes[LINKED_TABLE] = len(self.linked)
        self._translations: dict[Callable[..., Any], Translation] = {}

    def address_of(self, symbol: str) -> str:
        """Return the address of static memory, or of the linked table, as an LLVM constant."""
        return f"ptrtoint ([{self._sizes[symbol]} x i64]* @{symbol} to i64)"

    def _translated(self, function: Callable[..., Any]) -> Translation:
        """Return the translation of a function, which is made once."""
        if function not in self._translations:
            module = inspect.getmodule(function)
            node = _definitions(module)[function.__name__]
            self._translations[function] = FunctionTranslator(self, function).translate(node)
        return self._translations[function]

    def whole_module(self) -> str:
        """Return the LLVM module that defines all the static memory and all the functions."""
        parts = [
            f"@{symbol} = global [{size} x i64] zeroinitializer, align 16"
            for symbol, size in self._sizes.items()
        ]
        parts += [self._translated(function).text for function in self.functions]
        return "\n".join([*parts, intrinsics.DECLARATIONS, text.WEIGHTS])

    def module_around(self, definition: str, callees: Iterable[Callable[..., Any]]) -> str:
        """Return an LLVM module with some code, and all that it needs to call these functions."""
        parts = [
            f"@{symbol} = external global [{size} x i64], align 16"
            for symbol, size in self._sizes.items()
        ]
        needed = list(dict.fromkeys(callees))
        for function in needed:  # which grows meanwhile
            if FUNCTIONS[function]:
                translation = self._translated(function)
                parts.append(translation.text)
                needed += [callee for callee in translation.callees if callee not in needed]
            else:
                parts.append(_declaration(function))
        return "\n".join([*parts, definition, intrinsics.DECLARATIONS, text.WEIGHTS])
