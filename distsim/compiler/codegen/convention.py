"""How compiled functions call each other.

A function takes the address for its result, the address for a description of an error, and then
its arguments. It returns 0, or the code of an error. This is as much of Numba's convention as the
code that Numba writes into a function relies on, and it takes a quarter of the instructions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

from llvmlite import ir
from numba.core import callconv, cgutils

STATUS = ir.IntType(32)
DESCRIPTION = callconv.excinfo_ptr_t  # which only Numba's own errors have


def function_type(result: Any, arguments: Sequence[Any]) -> Any:
    return ir.FunctionType(STATUS, [result.as_pointer(), DESCRIPTION.as_pointer(), *arguments])


def arguments_of(function: Any) -> Sequence[Any]:
    return function.args[2:]


def return_value(builder: Any, code: Any) -> Any:
    """Return from the function that is being written, and give that instruction."""
    builder.store(code, builder.function.args[0])
    return builder.ret(STATUS(0))


def call(builder: Any, callee: Any, description: Any, codes: Sequence[Any]) -> tuple[Any, Any]:
    """Call a function, and give its status and the address of its result."""
    result = cgutils.alloca_once(builder, callee.args[0].type.pointee)
    return builder.call(callee, [result, description, *codes]), result


def call_or_fail(builder: Any, callee: Any, codes: Sequence[Any]) -> Any:
    """Call a function and give its result. Its error becomes that of the caller."""
    status, result = call(builder, callee, builder.function.args[1], codes)
    failed, going_on = builder.append_basic_block(), builder.append_basic_block()
    branch = builder.cbranch(builder.icmp_signed("==", status, STATUS(0)), going_on, failed)
    branch.set_weights([99, 1])
    builder.position_at_end(failed)
    builder.ret(status)
    builder.position_at_end(going_on)
    return builder.load(result)
