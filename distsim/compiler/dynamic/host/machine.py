"""The machine code in this process: the runtime's, and that of each function that has been run."""

from __future__ import annotations

import ctypes
import functools
import importlib
from collections.abc import Callable
from typing import Any

from llvmlite import binding

from distsim.compiler.dynamic.lowlevel.expressions import symbol_of
from distsim.compiler.dynamic.lowlevel.language import Static, fields_of
from distsim.compiler.dynamic.lowlevel.memory import LINKED_TABLE
from distsim.compiler.runtime import native


def compilation() -> Any:
    """Return the module that compiles. It imports the runtime, which itself imports this one."""
    return importlib.import_module("distsim.compiler.dynamic.compilation")


class Record:
    """A struct of the runtime's, whose words Python reads and writes by their names."""

    def __init__(self, struct: type, address: int) -> None:
        self._fields = fields_of(struct)
        self.address = address

    def _word(self, name: str) -> ctypes.c_int64:
        """Return the word of a field."""
        return ctypes.c_int64.from_address(self.address + self._fields[name].offset)

    def __getitem__(self, name: str) -> int:
        return self._word(name).value

    def __setitem__(self, name: str, word: int) -> None:
        self._word(name).value = word


class Machine:
    """One LLVM engine, in which the units find the runtime's symbols."""

    def __init__(self) -> None:
        self._program = compilation().program()
        self._engine = native.load(compilation().runtime_code(), [])
        self._addresses: dict[str, int] = {}
        table_type = ctypes.c_int64 * len(self._program.linked)
        table = table_type.from_address(self._engine.get_global_value_address(LINKED_TABLE))
        for linked, index in self._program.linked.items():
            table[index] = linked.find()

    def address_of(self, function: Callable[..., Any]) -> int:
        """Return the address of a function of the runtime's."""
        symbol = symbol_of(function)
        if symbol not in self._addresses:
            with native.LOCK:
                self._addresses[symbol] = self._engine.get_function_address(symbol)
        return self._addresses[symbol]

    def record(self, memory: object) -> Record:
        """Return a static struct of the runtime's."""
        assert isinstance(memory, Static)
        with native.LOCK:
            address = self._engine.get_global_value_address(self._program.statics[memory])
        return Record(memory.type, address)

    def load(self, symbol: str, machine_code: bytes) -> int:
        """Load a unit's machine code, unless the same has been loaded, and return its address."""
        if symbol not in self._addresses:
            with native.LOCK:
                self._engine.add_object_file(binding.ObjectFileRef.from_data(machine_code))
                self._engine.finalize_object()
                self._addresses[symbol] = self._engine.get_function_address(symbol)
        return self._addresses[symbol]


@functools.cache
def machine() -> Machine:
    """Return this process's machine, which is loaded when it is first asked for."""
    return Machine()
