"""The `Emitter`, which writes the LLVM code of one function, and the macros that are given it.

Its methods are in three layers: `values.py` has values and their references, `flow.py` has
branches and errors, and this file has calls and returns.
"""

from __future__ import annotations

import collections
import functools
import inspect
from collections.abc import Callable, Sequence
from typing import Any, NoReturn

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen import convention, symbols
from distsim.compiler.codegen.flow import Dead, FlowEmitter, heading
from distsim.compiler.inference.program import RESULT, Program, Version
from distsim.compiler.inference.types import I64, UNKNOWN, Value
from distsim.compiler.reading.sources import Definition

__all__ = ["Computed", "Dead", "Emitter", "Macro", "computed", "heading", "macro"]

_NOTE_SITE = "distsim_note"  # the library's function that adds a line to an error's traceback
_NOTE_SITE_TYPE = ir.FunctionType(I64, [I64])


class Emitter(FlowEmitter):
    """Writes the LLVM code of one version of one function.

    `line` is the line of source that is being translated, and `place` is the syntax node. Each
    list, dict or other container is typed by the place that makes it.
    """

    def __init__(self, program: Program, version: Version, module: ir.Module) -> None:
        super().__init__(program, version, module)
        self.line = self.definition.node.lineno
        self.place = object()
        self.containers_made = collections.Counter[object]()  # how many, at each place
        self._declared_result_type = symbols.result_type_so_far(version)
        self._handled_returns: set[ir.Ret] = set()  # that are no errors, or note their line

    # Returns.

    def return_value(self, value: Value) -> None:
        """Write a return of a value. The caller of this method has taken a reference to it."""
        result_type = self.version.facts.learn(RESULT, value.type)
        if result_type != self._declared_result_type:  # only in a draft
            self.builder.unreachable()
            return
        result = self.cast(value, result_type)
        instruction = convention.return_value(self.builder, result.code)
        self._handled_returns.add(instruction)

    def mark_errors(self) -> None:
        """Make each error that was written since the last call add `line` to its traceback.

        Numba writes errors too, so they are found by searching the function for new returns. The
        library's lines are left out of tracebacks.
        """
        if not self.program.final or self.definition.trusted:
            return
        for block in self.function.blocks:
            last = block.terminator
            if isinstance(last, ir.Ret) and last not in self._handled_returns:
                self._handled_returns.add(last)
                self._note_line_before_return(block)

    def _note_line_before_return(self, block: ir.Block) -> None:
        """Insert, just before a block's return, a call that adds `line` to the traceback."""
        sites = self.program.sites
        site_number = sites.setdefault((self.definition, self.line), len(sites))
        builder = ir.IRBuilder(block)
        builder.position_before(block.terminator)
        note_site = cgutils.get_or_insert_function(builder.module, _NOTE_SITE_TYPE, _NOTE_SITE)
        builder.call(note_site, [I64(site_number)])

    def unreachable(self) -> NoReturn:
        """End the current path at a point that the running code can never reach."""
        self.builder.unreachable()
        raise Dead

    # Calls.

    def version_for(self, definition: Definition, arguments: Sequence[Value]) -> Version:
        """Return the version of a function for these arguments, and record it as a callee.

        A function has a version for each combination of argument types and constant strings. The
        library's functions have one for each constant bool too.
        """
        specialised_on = (str, bool) if definition.trusted else (str,)
        argument_types = [argument.type for argument in arguments]
        constants = [
            argument.known if isinstance(argument.known, specialised_on) else UNKNOWN
            for argument in arguments
        ]
        callee = self.program.version(definition, argument_types, constants)
        self.version.callees[callee] = None
        return callee

    def call_function(self, definition: Definition, arguments: Sequence[Value]) -> Value:
        """Write a call of a compiled function, with a value for each of its parameters."""
        callee = self.version_for(definition, arguments)
        result_type = self.read_fact(callee.facts, RESULT)  # None if it is not known ever to return
        if not self.program.final:  # a draft needs only the type
            if result_type is None:
                self.unreachable()
            return self.zero(result_type)

        function = symbols.declare(self.program, callee, self.builder.module)
        codes = [argument.code for argument in arguments]
        result = convention.call_or_fail(self.builder, function, codes)
        if result_type is None:
            self.unreachable()
        return self.hold(Value(result_type, result))

    def external(self, name: str, result_type: ir.Type, *arguments: ir.Value) -> ir.Value:
        """Write a call of a C function or an LLVM intrinsic by its name, and return its result."""
        argument_types = [argument.type for argument in arguments]
        function_type = ir.FunctionType(result_type, argument_types)
        function = cgutils.get_or_insert_function(self.builder.module, function_type, name)
        return self.builder.call(function, arguments)


class Macro:
    """A function that runs while compiling, and writes code in place of each call of it.

    `write` gets the emitter, and then the call's arguments as `Value`s.
    """

    def __init__(self, write: Callable[..., Value | None], name: str = "") -> None:
        self.write = write
        self.__name__ = name or write.__name__.strip("_")

    @functools.cached_property
    def signature(self) -> inspect.Signature:
        """The parameters of `write`, of which the first is the emitter."""
        return inspect.signature(self.write)

    def expand(self, emitter: Emitter, /, *args: Value, **keywords: Value) -> Value:
        """Write the macro's code and return its result, which is compiled None if it has none."""
        result = self.write(emitter, *args, **keywords)
        if result is None:
            return emitter.literal(None)
        return result


class Computed(Macro):
    """A macro that is expanded when its name is read, as a property is, and not when called."""


# These two return `Any` because the library calls a macro as if it were an ordinary function.


def macro(write: Callable[..., Value | None]) -> Any:
    """Decorate a function as a `Macro`."""
    return Macro(write)


def computed(write: Callable[..., Value]) -> Any:
    """Decorate a function as a `Computed` name or attribute."""
    return Computed(write)
