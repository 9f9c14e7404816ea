"""Compiles a recipe: finds the types, writes one module, and has LLVM optimise that whole."""

from __future__ import annotations

import contextlib
import gc
import sys
import warnings
from collections.abc import Callable, Iterator, Sequence
from typing import Any, NamedTuple

from llvmlite import binding, ir

from distsim.compiler.library import (
    characters,
    columns,
    combinatorics,
    streaming,
    summaries,
    tuples,
)

from distsim.models.kernels import jit  # isort: skip  # before Numba
from numba.core import compiler, compiler_lock, targetconfig
from numba.core.codegen import CodeLibrary

from distsim.compiler.cache.recipes import Binary, Recipe
from distsim.compiler.codegen import constants, exports
from distsim.compiler.codegen.symbols import STATE
from distsim.compiler.codegen.syntax import statements
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import UNKNOWN, Type
from distsim.compiler.library import (
    arithmetic,
    builtins,
    containers,
    dicts,
    draws,
    engine,
    entries,
    enums,
    fits,
    folds,
    instances,
    iterators,
    lists,
    memory,
    quasi_draws,
    sequences,
    sets,
    sorting,
    strings,
)
from distsim.compiler.library.arrays import offered
from distsim.compiler.reading.tape import Tape
from distsim.compiler.runtime import native

# Each of these has a dict `STAND_INS`, from Python's functions and classes to their replacements.
_LIBRARY_MODULES = [
    arithmetic,
    builtins,
    characters,
    columns,
    combinatorics,
    containers,
    dicts,
    engine,
    enums,
    fits,
    folds,
    instances,
    iterators,
    lists,
    offered,
    quasi_draws,
    sequences,
    sets,
    sorting,
    streaming,
    strings,
    summaries,
    tuples,
]
_STAND_INS = {
    original: stand_in
    for module in _LIBRARY_MODULES
    for original, stand_in in module.STAND_INS.items()
}
_EXTRA_RECURSION = 10_000  # Python frames, since a callee is written within its caller


class _Export(NamedTuple):
    """A compiled function that is called from outside, by the symbol `name`."""

    name: str
    version: Version
    c_type: ir.FunctionType | None  # None for an entry, which Python calls


class _NumbaLibraries(list[CodeLibrary]):
    """Takes the place of Numba's current library of code, and lists the others that it needs."""

    add_linking_library = list.append


def compile_recipe(recipe: Recipe) -> Binary:
    """Compile a model, with all that it calls, to machine code."""
    numba_libraries = _NumbaLibraries()
    with _compiling(numba_libraries):
        program = Program(statements.write, _STAND_INS, recipe)
        module = _link(_write_module(program, numba_libraries), numba_libraries)
        _hide_symbols(module, public=[STATE, *recipe.entries, *draws.BIT_GENERATOR])
        native.optimise(module, fully=True)
        _check_cacheable(module)
        external_symbols = _external_symbols(module)
        bitcode = module.as_bitcode()
    global_data = _tape_of_globals(program)  # which may add to the program's strings
    sites = [program.place(definition, line) for definition, line in program.sites]
    return Binary(
        code=native.machine_code(bitcode),
        processor=native.processor(),
        bitcode=bitcode,
        symbols=external_symbols,
        strings=list(program.strings),
        sites=sites,
        globals=global_data,
    )


@contextlib.contextmanager
def _compiling(numba_libraries: _NumbaLibraries) -> Iterator[None]:
    """Take the locks of Numba and LLVM, and set up both Numba and Python for writing code."""
    flags = compiler.Flags()
    flags.nrt = True  # Numba's runtime, which counts references
    with (
        compiler_lock.global_compiler_lock,
        native.LOCK,
        jit.enabled(),
        warnings.catch_warnings(action="ignore"),
        targetconfig.ConfigStack().enter(flags),
        jit.start().push_code_library(numba_libraries),
        contextlib.ExitStack() as on_exit,
    ):
        if gc.isenabled():  # it would search all the code written so far, again and again
            on_exit.callback(gc.enable)
            gc.disable()
        usual_limit = sys.getrecursionlimit()
        on_exit.callback(sys.setrecursionlimit, usual_limit)
        sys.setrecursionlimit(usual_limit + _EXTRA_RECURSION)
        yield


def _exports_of(program: Program) -> list[_Export]:
    """Return the functions that C code calls back, and then the entries that Python calls."""

    def version_of(function: Callable[..., object], argument_types: Sequence[Type]) -> Version:
        nothing_known = [UNKNOWN] * len(argument_types)
        return program.version(program.definition(function), argument_types, nothing_known)

    exported = []
    callbacks: dict[str, Any] = memory.RUNTIME | draws.BIT_GENERATOR
    for name, (function, argument_types, c_result, *c_arguments) in callbacks.items():
        c_type = ir.FunctionType(c_result, c_arguments)
        exported.append(_Export(name, version_of(function, argument_types), c_type))
    for name in program.recipe.entries:
        version = version_of(getattr(entries, name), [])
        exported.append(_Export(name, version, c_type=None))
    return exported


def _write_module(program: Program, numba_libraries: _NumbaLibraries) -> ir.Module:
    """Find the types of the whole program, and then write its final code into one module."""
    exported = _exports_of(program)
    live_versions = program.infer_types([export.version for export in exported])
    numba_libraries.clear()  # what only the drafts needed is not linked

    module = ir.Module()
    for version in live_versions:
        program.write(version, module)
    for export in exported:
        if export.c_type is None:
            exports.export_entry(program, export.version, module, export.name)
        else:
            exports.export_callback(program, export.version, module, export.name, export.c_type)
    assert not any(version.stale for version in live_versions)
    return module


def _link(written: ir.Module, numba_libraries: _NumbaLibraries) -> binding.ModuleRef:
    """Hand a module to LLVM, and link into it the code of Numba's that it calls."""
    machine = native.target()
    written.triple = machine.triple
    written.data_layout = str(machine.target_data)
    module = binding.parse_assembly(str(written))
    module.verify()
    for library in dict.fromkeys(numba_libraries):
        module.link_in(library._get_module_for_linking(), preserve=True)
    return module


def _own_symbols(module: binding.ModuleRef) -> list[binding.ValueRef]:
    """Return the functions and global variables of a module, without LLVM's intrinsics."""
    symbols = [*module.functions, *module.global_variables]
    return [symbol for symbol in symbols if not symbol.name.startswith("llvm.")]


def _hide_symbols(module: binding.ModuleRef, public: Sequence[str]) -> None:
    """Make internal all that a module defines but the public symbols, so that LLVM may drop it."""
    for symbol in _own_symbols(module):
        if symbol.name not in public and not symbol.is_declaration:
            symbol.linkage = "internal"


def _external_symbols(module: binding.ModuleRef) -> list[str]:
    """Return the names that a module uses but does not define, which its loader must supply."""
    return [symbol.name for symbol in _own_symbols(module) if symbol.is_declaration]


def _check_cacheable(module: binding.ModuleRef) -> None:
    """Refuse a module into which Numba has written an address that holds only in this process."""
    for variable in module.global_variables:
        if variable.name.startswith("numba.dynamic"):
            raise CompileError("The model uses a function of NumPy's that cannot be kept compiled.")


def _tape_of_globals(program: Program) -> Tape:
    """Return the contents of the global lists, arrays and objects that the compiled code reads."""
    root_facts = program.object_facts[constants.Root].by_key
    keys = root_facts.get(constants.GLOBALS, ())
    tape = Tape()
    for key, form in program.forms_of_globals(keys).items():
        tape.add(form, program.global_values[key], program.string_number)
    return tape
