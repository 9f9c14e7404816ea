"""Compiles a recipe: finds the types, writes one module, and has LLVM optimise that whole."""

from __future__ import annotations

import contextlib
import gc
import sys
import warnings
from collections.abc import Iterator
from typing import Any

from llvmlite import binding, ir

from distsim.models.kernels import jit  # isort: skip  # before Numba
from numba.core import compiler, compiler_lock, targetconfig

from distsim.compiler.cache.recipes import Binary, Recipe
from distsim.compiler.codegen import calls, statements
from distsim.compiler.codegen.emitter import STATE
from distsim.compiler.codegen.exports import export
from distsim.compiler.errors import CompileError
from distsim.compiler.inference.program import Program
from distsim.compiler.inference.types import UNKNOWN
from distsim.compiler.library import (
    arithmetic,
    builtins,
    containers,
    dicts,
    draws,
    engine,
    entries,
    enums,
    folds,
    instances,
    iterators,
    lists,
    memory,
    sequences,
    sets,
    sorting,
    texts,
)
from distsim.compiler.library.arrays import offered
from distsim.compiler.reading.tape import Tape
from distsim.compiler.runtime import native

_PARTS = [
    *(arithmetic, builtins, containers, dicts, engine, enums, folds, instances, iterators),
    *(lists, offered, sequences, sets, sorting, texts),
]
_LIBRARY = {original: own for part in _PARTS for original, own in part.STAND_INS.items()}


class _Needed(list[Any]):
    """Stands for Numba's library of code, and only notes which of its others are called."""

    add_linking_library = list.append


@contextlib.contextmanager
def _numba(needed: _Needed) -> Iterator[None]:
    flags, depth = compiler.Flags(), sys.getrecursionlimit()
    flags.nrt = True
    with contextlib.ExitStack() as held:
        for each in (compiler_lock.global_compiler_lock, native.LOCK, jit.enabled()):
            held.enter_context(each)
        held.enter_context(warnings.catch_warnings(action="ignore"))
        held.enter_context(targetconfig.ConfigStack().enter(flags))
        held.enter_context(jit.start().push_code_library(needed))
        if gc.isenabled():  # it would search all the code written so far, again and again
            held.callback(gc.enable)
            gc.disable()
        held.callback(sys.setrecursionlimit, depth)
        sys.setrecursionlimit(depth + 10_000)  # a callee is written within its caller
        yield


def _written(program: Program, needed: _Needed) -> Any:
    table: dict[str, Any] = memory.RUNTIME | draws.BIT_GENERATOR
    table |= {name: (getattr(entries, name), []) for name in program.recipe.entries}
    roots = {
        name: program.version(program.definition(function), kinds, [UNKNOWN] * len(kinds))
        for name, (function, kinds, *_) in table.items()
    }
    live, module = program.settled([*roots.values()]), ir.Module()
    needed.clear()
    for version in live:
        program.write(version, module)
    for name, (_, _, *signature) in table.items():
        kind = signature and ir.FunctionType(signature[0], signature[1:])
        export(program, roots[name], module, name, kind)
    assert not any(each.stale for each in live)
    return module


def compile_recipe(recipe: Recipe) -> Binary:
    with _numba(needed := _Needed()):
        program, machine = Program(statements.write, _LIBRARY, recipe), native.target()
        own = _written(program, needed)
        own.triple, own.data_layout = machine.triple, str(machine.target_data)
        module = binding.parse_assembly(str(own))
        module.verify()
        for library in dict.fromkeys(needed):
            module.link_in(library._get_module_for_linking(), preserve=True)
        for each in (*module.functions, *module.global_variables):
            public = each.name in (STATE, *recipe.entries, *draws.BIT_GENERATOR)
            if not (public or each.is_declaration or each.name.startswith("llvm.")):
                each.linkage = "internal"
        native.optimised(module, fully=True)
        if any(each.name.startswith("numba.dynamic") for each in module.global_variables):
            raise CompileError("The model uses a function of NumPy's that cannot be kept compiled.")
        wanted = (x for x in (*module.functions, *module.global_variables) if x.is_declaration)
        symbols = [each.name for each in wanted if not each.name.startswith("llvm.")]
        portable, data = module.as_bitcode(), Tape()
    keys = program.shapes[calls.Root].facts.get(calls.GLOBALS, ())
    for key, form in program.forms_of_globals(keys).items():
        data.add(form, program.data[key], program.number)
    sites = [program.place(*each) for each in program.sites]
    code = native.machine_code(portable)
    return Binary(code, native.processor(), portable, symbols, [*program.texts], sites, data)
