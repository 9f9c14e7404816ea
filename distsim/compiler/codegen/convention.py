"""How compiled functions call each other.

A function takes the address for its result, the address for a description of an error, and then
its arguments. It returns a status: 0, or the code of an error. This is as much of Numba's
convention as the code that Numba writes into a function relies on, and it takes a quarter of the
instructions.
"""

from __future__ import annotations

from collections.abc import Sequence
from typing import NamedTuple

from llvmlite import ir
from numba.core import callconv, cgutils

STATUS = ir.IntType(32)
SUCCESS = STATUS(0)
DESCRIPTION = callconv.excinfo_ptr_t  # only the errors that Numba's own code raises have one

# The places of a function's LLVM arguments.
_RESULT_PLACE = 0
_DESCRIPTION_PLACE = 1
_FIRST_ARGUMENT_PLACE = 2

_ODDS_OF_SUCCESS = [99, 1]  # a hint to LLVM, which lays out the likely branch first


class Outcome(NamedTuple):
    """What a call leaves behind. The result may be loaded only if the status is `SUCCESS`."""

    status: ir.Value
    result_address: ir.Value


def function_type(result_type: ir.Type, argument_types: Sequence[ir.Type]) -> ir.FunctionType:
    """Return the LLVM type of a compiled function with this result and these arguments."""
    addresses = [result_type.as_pointer(), DESCRIPTION.as_pointer()]
    return ir.FunctionType(STATUS, [*addresses, *argument_types])


def arguments_of(function: ir.Function) -> Sequence[ir.Argument]:
    """Return those LLVM arguments of a compiled function that the Python function has too."""
    return function.args[_FIRST_ARGUMENT_PLACE:]


def return_value(builder: ir.IRBuilder, result: ir.Value) -> ir.Ret:
    """Write a successful return with this result, and return the `ret` instruction."""
    builder.store(result, builder.function.args[_RESULT_PLACE])
    return builder.ret(SUCCESS)


def call(
    builder: ir.IRBuilder,
    callee: ir.Function,
    description_address: ir.Value,
    arguments: Sequence[ir.Value],
) -> Outcome:
    """Write a call of a compiled function, with room on the stack for its result."""
    result_type = callee.args[_RESULT_PLACE].type.pointee
    result_address = cgutils.alloca_once(builder, result_type)
    status = builder.call(callee, [result_address, description_address, *arguments])
    return Outcome(status, result_address)


def call_or_fail(
    builder: ir.IRBuilder, callee: ir.Function, arguments: Sequence[ir.Value]
) -> ir.Value:
    """Write a call and return its result. If the callee fails, the caller passes the error on."""
    description_address = builder.function.args[_DESCRIPTION_PLACE]
    outcome = call(builder, callee, description_address, arguments)

    on_failure = builder.append_basic_block()
    on_success = builder.append_basic_block()
    succeeded = builder.icmp_signed("==", outcome.status, SUCCESS)
    branch = builder.cbranch(succeeded, on_success, on_failure)
    branch.set_weights(_ODDS_OF_SUCCESS)

    builder.position_at_end(on_failure)
    builder.ret(outcome.status)

    builder.position_at_end(on_success)
    return builder.load(outcome.result_address)
