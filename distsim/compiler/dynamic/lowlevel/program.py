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
from distsim.compiler.dynamic.lowlevel.language import FUNCTIONS, types_of
from distsim.compiler.dynamic.lowlevel.memory import Memory
from distsim.compiler.dynamic.lowlevel.statements import FunctionTranslator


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


class Program(Memory):
    """The functions that some modules declare, with their memory."""

    def __init__(self, modules: Sequence[ModuleType]) -> None:
        super().__init__(modules)
        values = (value for module in modules for value in vars(module).values())
        functions = (value for value in values if inspect.isfunction(value) and value in FUNCTIONS)
        self.functions = list(dict.fromkeys(functions))
        self._translations: dict[Callable[..., Any], Translation] = {}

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
            for symbol, size in self.sizes.items()
        ]
        parts += [self._translated(function).text for function in self.functions]
        return "\n".join([*parts, intrinsics.DECLARATIONS, text.WEIGHTS])

    def module_around(self, definition: str, callees: Iterable[Callable[..., Any]]) -> str:
        """Return an LLVM module with some code, and all that it needs to call these functions."""
        parts = [
            f"@{symbol} = external global [{size} x i64], align 16"
            for symbol, size in self.sizes.items()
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
