"""Makes the machine code of the runtime and of single functions, or finds it in the cache."""

from __future__ import annotations

import functools
import importlib
import pkgutil
from types import CodeType
from typing import NamedTuple

from llvmlite import binding

from distsim.compiler.cache.binaries import get_or_make
from distsim.compiler.dynamic import emission, keys, runtime
from distsim.compiler.dynamic.lowering import functions
from distsim.compiler.dynamic.lowering.form import Link
from distsim.compiler.dynamic.lowlevel.program import Program
from distsim.compiler.runtime import native

_EFFORT = 2  # as in a C compiler's -O2


class Compiled(NamedTuple):
    """A function's machine code, and what is needed to link it. It holds nothing of a process."""

    symbol: str
    machine_code: bytes
    links: list[Link]
    is_generator: bool
    frame_size: int
    cleans_up: bool


@functools.cache
def program() -> Program:
    """Return the runtime, as a program in low-level Python."""
    names = sorted(module.name for module in pkgutil.iter_modules(runtime.__path__))
    return Program([importlib.import_module(f"{runtime.__name__}.{name}") for name in names])


@functools.cache
def _target() -> binding.TargetMachine:
    """Return LLVM's generator of code for this processor."""
    return native.target(_EFFORT)


def _machine_code(source: str) -> bytes:
    """Return the machine code for an LLVM module's text."""
    with native.LOCK:
        machine = _target()
        module = binding.parse_assembly(source)
        module.triple = machine.triple
        module.data_layout = str(machine.target_data)
        module.verify()
        options = binding.create_pipeline_tuning_options(speed_level=_EFFORT)
        options.loop_unrolling = options.loop_vectorization = options.slp_vectorization = False
        pass_builder = binding.create_pass_builder(machine, options)
        pass_builder.getModulePassManager().run(module, pass_builder)
        return machine.emit_object(module)


def runtime_code() -> bytes:
    """Return the machine code of the runtime."""
    return get_or_make(keys.of_runtime(), lambda: _machine_code(program().whole_module()))


def compiled(code: CodeType, *, has_sites: bool) -> Compiled:
    """Return the machine code of a function, or raise `Unreadable` if it has no source."""
    key = keys.of_function(code, has_sites=has_sites)

    def make() -> Compiled:
        procedure = functions.lower(code, has_sites=has_sites)
        symbol = f"unit.{key}"
        emitted = emission.emit(procedure, symbol)
        machine_code = _machine_code(program().module_around(emitted.text, emitted.callees))
        return Compiled(
            symbol=symbol,
            machine_code=machine_code,
            links=procedure.links,
            is_generator=procedure.is_generator,
            frame_size=emitted.frame_size,
            cleans_up=procedure.cleans_up,
        )

    return get_or_make(key, make)
