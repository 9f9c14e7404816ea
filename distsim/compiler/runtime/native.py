"""LLVM: from a module to this processor's code, and from that to addresses. It needs no Numba."""

from __future__ import annotations

import ctypes
import functools
import os
import threading
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from llvmlite import binding

from distsim.compiler.availability import Unavailable, private_parts
from distsim.compiler.runtime import foreign_code
from distsim.compiler.runtime.protocol import SCIPY_PREFIX, UFUNC_PREFIX
from distsim.util import c_library

LOCK = threading.RLock()  # LLVM's context is not for several threads

_FULL_EFFORT = 3  # as in a C compiler's -O3
_LIGHT_EFFORT = 1
_NUMPY_PREFIX = "random_"  # of the C functions that draw NumPy's variates
_C_LIBRARY_PREFIX = "distsim_"  # put before the name of a function of the system's C library


class _Cpu(NamedTuple):
    """A processor, as LLVM describes it."""

    name: str
    features: str


@functools.cache
def _start_llvm() -> _Cpu:
    """Start LLVM once, and return the processor to compile for. Numba's variables can set it."""
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    for name, address in c_library.math_addresses().items():
        binding.add_symbol(name, address)
    chosen_name = os.environ.get("NUMBA_CPU_NAME")
    if chosen_name:
        return _Cpu(chosen_name, os.environ.get("NUMBA_CPU_FEATURES", ""))
    return _Cpu(binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten())


def processor() -> str:
    """Return a description of this system and processor. Where two agree, they can share code."""
    triple = binding.get_process_triple()
    cpu = _start_llvm()
    return f"{triple} {cpu.name} {cpu.features}"


def target(effort: int = _FULL_EFFORT) -> binding.TargetMachine:
    """Return LLVM's generator of code for this processor, at a level of optimisation."""
    cpu = _start_llvm()
    architecture = binding.Target.from_triple(binding.get_process_triple())
    relocation = "static" if architecture.name.startswith("x86") else "default"
    return architecture.create_target_machine(
        cpu=cpu.name,
        features=cpu.features,
        opt=effort,
        reloc=relocation,
        codemodel="jitdefault",
        jit=True,
    )


def optimise(module: binding.ModuleRef, *, fully: bool) -> None:
    """Optimise a module in place: lightly, or else `fully`, which also vectorises its loops."""
    effort = _FULL_EFFORT if fully else _LIGHT_EFFORT
    options = binding.create_pipeline_tuning_options(speed_level=effort)
    options.loop_vectorization = fully
    options.slp_vectorization = False
    pass_builder = binding.create_pass_builder(target(), options)
    pass_builder.getModulePassManager().run(module, pass_builder)


def parse_bitcode(bitcode: bytes) -> binding.ModuleRef:
    """Return the module that this bitcode holds. The caller must hold the lock."""
    try:
        return binding.parse_bitcode(bitcode)
    except RuntimeError:
        raise Unavailable.lacking("an LLVM as new as the one that compiled the model") from None


def object_code(module: binding.ModuleRef, effort: int = _FULL_EFFORT) -> bytes:
    """Return this processor's code for a module. The caller must hold the lock."""
    machine = target(effort)
    module.triple = machine.triple
    module.data_layout = str(machine.target_data)
    return machine.emit_object(module)


def machine_code(bitcode: bytes) -> bytes:
    """Return this processor's code for some bitcode."""
    with LOCK:
        return object_code(parse_bitcode(bitcode))


def _numpys_address(name: str) -> int | None:
    """Return the address of one of the C functions of NumPy's generator, if it can be had."""
    try:
        library = ctypes.CDLL(np.random._generator.__file__)
    except (AttributeError, OSError):
        return None
    return c_library.address_of(name, library)


def _supply_from_library(symbol: str) -> None:
    """Tell LLVM the address of one of NumPy's or SciPy's C functions, or of the system's."""
    if symbol.startswith(_NUMPY_PREFIX):
        address = _numpys_address(symbol)
    elif symbol.startswith(UFUNC_PREFIX):
        address = foreign_code.ufunc_loop(symbol.removeprefix(UFUNC_PREFIX))
    elif symbol.startswith(SCIPY_PREFIX):
        name, _, arity = symbol.removeprefix(SCIPY_PREFIX).rpartition("_")
        address = foreign_code.special_function(name, int(arity))
    else:
        address = c_library.address_of(symbol.removeprefix(_C_LIBRARY_PREFIX))
    if not address:
        raise Unavailable.lacking(f"the C function {symbol}")
    binding.add_symbol(symbol, address)


def _supply_from_numba(symbol: str) -> None:
    """Start Numba, which tells LLVM of its own C functions, and check that this is among them."""
    from distsim.models.kernels import jit

    jit.start()
    if not binding.address_of_symbol(symbol):
        raise Unavailable.lacking(f"the C function {symbol}")


def supply(symbols: Sequence[str]) -> None:
    """Tell LLVM where these C functions are, or raise `Unavailable`.

    LLVM itself would end the process if it found one missing.
    """
    with LOCK, private_parts():
        _start_llvm()
        for symbol in symbols:
            if symbol.startswith((_NUMPY_PREFIX, _C_LIBRARY_PREFIX, SCIPY_PREFIX, UFUNC_PREFIX)):
                _supply_from_library(symbol)
            elif not binding.address_of_symbol(symbol):
                _supply_from_numba(symbol)


def load(code: bytes, symbols: Sequence[str]) -> binding.ExecutionEngine:
    """Load machine code that calls these C functions. Each engine has its own copy of the state."""
    with LOCK, private_parts():
        empty_module = binding.parse_assembly("")
        engine = binding.create_mcjit_compiler(empty_module, target())
        supply(symbols)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine
