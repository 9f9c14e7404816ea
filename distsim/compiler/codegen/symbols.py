"""The global symbols of an LLVM module: the compiled functions, and the model's state."""

from __future__ import annotations

from llvmlite import ir

from distsim.compiler.codegen import convention
from distsim.compiler.inference.program import RESULT, Program, Version
from distsim.compiler.inference.types import I64, NONE, Type
from distsim.compiler.runtime import protocol

STATE = "distsim_state"  # the array of words that compiled code shares with Python
_CACHE_LINE = 64  # bytes


def state_address(module: ir.Module) -> ir.Value:
    """Return a pointer to the first word of the state, and add the state if the module has none."""
    if STATE not in module.globals:
        words = ir.GlobalVariable(module, ir.ArrayType(I64, protocol.SIZE), STATE)
        words.initializer = words.value_type(None)  # zeros
        words.align = _CACHE_LINE
    return module.globals[STATE].bitcast(I64.as_pointer())


def result_type_so_far(version: Version) -> Type:
    """Return the type that a version is known to return, or `NONE` if no return was seen yet."""
    return version.facts.by_key.get(RESULT, NONE)


def declare(program: Program, version: Version, module: ir.Module) -> ir.Function:
    """Return the LLVM function for a version of a Python function, declared in this module.

    In the final pass a version has one declaration. A draft gets a new one each time, since its
    types may have changed.
    """
    if not program.final:
        name = module.get_unique_name(version.symbol + "'")
    elif version.symbol in module.globals:
        return module.globals[version.symbol]
    else:
        name = version.symbol
    to_llvm = program.target.get_value_type
    result_type = to_llvm(result_type_so_far(version))
    argument_types = [to_llvm(argument_type) for argument_type in version.argument_types]
    function_type = convention.function_type(result_type, argument_types)
    return ir.Function(module, function_type, name)
