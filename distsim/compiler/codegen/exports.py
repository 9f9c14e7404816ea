"""Wrappers by which C code calls a compiled function.

Numba's runtime, NumPy's samplers and the code that frees objects call `export_callback`'s
wrappers. Python calls `export_entry`'s.
"""

from __future__ import annotations

import sys

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen import convention, symbols
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import I64
from distsim.compiler.runtime import protocol

_STACK_BYTES = 2**19 if sys.platform == "win32" else 2**22  # that recursion may take
_ENTRY_TYPE = ir.FunctionType(I64, [])


def export_callback(
    program: Program, version: Version, module: ir.Module, name: str, c_type: ir.FunctionType
) -> ir.Function:
    """Return a C function of this name and type that calls a compiled function.

    It returns 0 if that function fails. It is written only once, and in a draft only declared.
    """
    wrapper = cgutils.get_or_insert_function(module, c_type, name)
    if not wrapper.is_declaration or not program.final:
        return wrapper
    builder = ir.IRBuilder(wrapper.append_basic_block())
    callee = symbols.declare(program, version, module)
    arguments = _arguments_for(program, version, builder)
    description_address = cgutils.alloca_once(builder, convention.DESCRIPTION)
    outcome = convention.call(builder, callee, description_address, arguments)
    failed = builder.icmp_signed("!=", outcome.status, convention.SUCCESS)

    if c_type.return_type == ir.VoidType():
        builder.ret_void()
    else:
        result = builder.load(outcome.result_address)
        c_result = _converted(builder, result, c_type.return_type)
        zero = c_type.return_type(None)
        builder.ret(builder.select(failed, zero, c_result))
    return wrapper


def export_entry(program: Program, version: Version, module: ir.Module, name: str) -> None:
    """Add the C function, of no arguments, by which Python starts a compiled function.

    It returns 0 on success. After an error that Numba's code raised it returns the address of the
    error's description, and after any other error 1.
    """
    wrapper = cgutils.get_or_insert_function(module, _ENTRY_TYPE, name)
    builder = ir.IRBuilder(wrapper.append_basic_block())
    _set_stack_limit(builder)
    callee = symbols.declare(program, version, module)
    description_address = cgutils.alloca_once(builder, convention.DESCRIPTION)
    outcome = convention.call(builder, callee, description_address, [])

    failed = builder.icmp_signed("!=", outcome.status, convention.SUCCESS)
    numba_raised = builder.icmp_signed(">", outcome.status, convention.SUCCESS)
    description = builder.ptrtoint(builder.load(description_address), I64)
    zero_or_one = builder.zext(failed, I64)
    builder.ret(builder.select(numba_raised, description, zero_or_one))


def _set_stack_limit(builder: ir.IRBuilder) -> None:
    """Store in the state the lowest address that the stack may grow to, counted from here."""
    stack_top = builder.ptrtoint(builder.alloca(I64), I64)
    state = symbols.state_address(builder.module)
    limit_address = builder.gep(state, [I64(protocol.STACK)])
    limit = builder.sub(stack_top, I64(_STACK_BYTES))
    builder.store(limit, limit_address)


def _arguments_for(program: Program, version: Version, builder: ir.IRBuilder) -> list[ir.Value]:
    """Return the arguments of the C function being written, as the compiled function takes them.

    Those that the compiled function does not take are dropped, and those that C lacks are zero.
    """
    c_arguments = builder.function.args
    arguments = []
    for index, argument_type in enumerate(version.argument_types):
        if index < len(c_arguments):
            llvm_type = program.target.get_value_type(argument_type)
            arguments.append(_converted(builder, c_arguments[index], llvm_type))
        else:
            arguments.append(program.target.get_constant_null(argument_type))
    return arguments


def _converted(builder: ir.IRBuilder, code: ir.Value, target_type: ir.Type) -> ir.Value:
    """Convert between pointers and unsigned integers of any width, as a cast in C does."""
    if code.type == target_type:
        return code
    from_pointer = isinstance(code.type, ir.PointerType)
    to_pointer = isinstance(target_type, ir.PointerType)
    if from_pointer and to_pointer:
        return builder.bitcast(code, target_type)
    if to_pointer:
        return builder.inttoptr(code, target_type)
    if from_pointer:
        return builder.ptrtoint(code, target_type)
    if target_type.width > code.type.width:
        return builder.zext(code, target_type)
    return builder.trunc(code, target_type)
