"""Functions of the library as C sees them: for Numba's runtime, NumPy, destructors and Python."""

from __future__ import annotations

import sys
from typing import Any

from llvmlite import ir
from numba.core import cgutils

from distsim.compiler.codegen import convention
from distsim.compiler.codegen.emitter import declared, state_of
from distsim.compiler.inference.program import Program, Version
from distsim.compiler.inference.types import I64
from distsim.compiler.runtime import layout

_STACK = 1 << (19 if sys.platform == "win32" else 22)  # bytes that recursion may take


def _converted(builder: Any, code: Any, kind: Any) -> Any:
    if code.type == kind:
        return code
    if isinstance(kind, ir.PointerType):
        pointer = isinstance(code.type, ir.PointerType)
        return (builder.bitcast if pointer else builder.inttoptr)(code, kind)
    if isinstance(code.type, ir.PointerType):
        return builder.ptrtoint(code, kind)
    return (builder.zext if kind.width > code.type.width else builder.trunc)(code, kind)


def export(program: Program, version: Version, module: Any, name: str, kind: Any) -> Any:
    """After an error it gives 0. With no `kind` it gives the address of the error, if any."""
    function = cgutils.get_or_insert_function(module, kind or ir.FunctionType(I64, []), name)
    if not function.is_declaration or not program.final:
        return function
    builder, target = ir.IRBuilder(function.append_basic_block()), program.target
    if not kind:
        here = builder.ptrtoint(builder.alloca(I64), I64)
        limit = builder.gep(state_of(module), [I64(layout.STACK)])
        builder.store(builder.sub(here, I64(_STACK)), limit)
    callee, _ = declared(program, version, module)
    codes = [
        _converted(builder, code, target.get_value_type(own))
        if code
        else target.get_constant_null(own)
        for own, code in zip(version.kinds, [*function.args, *[None] * 9], strict=False)
    ]
    description = cgutils.alloca_once(builder, convention.DESCRIPTION)
    status, result = convention.call(builder, callee, description, codes)
    failed = builder.icmp_signed("!=", status, status.type(0))
    if not kind:
        is_numbas = builder.icmp_signed(">", status, status.type(0))
        address = builder.ptrtoint(builder.load(description), I64)
        builder.ret(builder.select(is_numbas, address, builder.zext(failed, I64)))
    elif kind.return_type == ir.VoidType():
        builder.ret_void()
    else:
        code = _converted(builder, builder.load(result), kind.return_type)
        builder.ret(builder.select(failed, kind.return_type(None), code))
    return function
