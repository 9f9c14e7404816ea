"""LLVM: from a module to this processor's code, and from that to addresses. It needs no Numba."""

from __future__ import annotations

import ctypes
import functools
import os
import sys
import threading
from collections.abc import Sequence
from typing import Any

import numpy as np
from llvmlite import binding

from distsim.compiler.availability import Unavailable, private_parts

LOCK = threading.RLock()  # LLVM's context is not for several threads


@functools.cache
def _processor() -> tuple[str, str]:
    binding.initialize_native_target()
    binding.initialize_native_asmprinter()
    if name := os.environ.get("NUMBA_CPU_NAME"):
        return name, os.environ.get("NUMBA_CPU_FEATURES", "")
    return binding.get_host_cpu_name(), binding.get_host_cpu_features().flatten()


def processor() -> str:
    return " ".join([binding.get_process_triple(), *_processor()])


def target(effort: int = 3) -> Any:
    name, features = _processor()
    own = binding.Target.from_triple(binding.get_process_triple())
    placing = "static" if own.name.startswith("x86") else "default"
    return own.create_target_machine(name, features, effort, placing, "jitdefault", jit=True)


def optimised(module: Any, *, fully: bool) -> None:
    options = binding.create_pipeline_tuning_options(speed_level=3 if fully else 1)
    options.loop_vectorization, options.slp_vectorization = fully, False
    passes = binding.create_pass_builder(target(), options)
    passes.getModulePassManager().run(module, passes)


def parsed(portable: bytes) -> Any:
    """Return the module that this bitcode holds. The caller must hold the lock."""
    try:
        return binding.parse_bitcode(portable)
    except RuntimeError:
        raise Unavailable.lacking("an LLVM as new as the one that compiled the model") from None


def object_code(module: Any, effort: int = 3) -> bytes:
    """Return this processor's code for a module. The caller must hold the lock."""
    machine = target(effort)
    module.triple, module.data_layout = machine.triple, str(machine.target_data)
    return machine.emit_object(module)


def machine_code(portable: bytes) -> bytes:
    with LOCK:
        return object_code(parsed(portable))


def _library_of(symbol: str) -> Any:
    if symbol.startswith("random_"):
        return ctypes.CDLL(np.random._generator.__file__)
    return ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)


def _supply(symbol: str) -> None:
    """LLVM would end the process if one were missing."""
    if symbol.startswith(("random_", "distsim_")):
        try:
            function = getattr(_library_of(symbol), symbol.removeprefix("distsim_"))
        except (AttributeError, OSError):
            raise Unavailable.lacking(f"the C function {symbol}") from None
        binding.add_symbol(symbol, ctypes.cast(function, ctypes.c_void_p).value)
    elif not binding.address_of_symbol(symbol):
        from distsim.models.kernels import jit

        jit.start()
        if not binding.address_of_symbol(symbol):
            raise Unavailable.lacking(f"the C function {symbol}")


def supply(symbols: Sequence[str]) -> None:
    """Tell LLVM where these C functions are, or raise `Unavailable`."""
    with LOCK, private_parts():
        _processor()
        for symbol in symbols:
            _supply(symbol)


def loaded(code: bytes, symbols: Sequence[str]) -> Any:
    """An engine with a copy of the code, and of its state."""
    with LOCK, private_parts():
        engine = binding.create_mcjit_compiler(binding.parse_assembly(""), target())
        supply(symbols)
        engine.add_object_file(binding.ObjectFileRef.from_data(code))
        engine.finalize_object()
        return engine
