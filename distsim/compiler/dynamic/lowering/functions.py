"""Lowers a whole function."""

from __future__ import annotations

import ast
import inspect
from types import CodeType

from distsim.compiler.dynamic.lowering import assignment, scopes, supers
from distsim.compiler.dynamic.lowering.builder import Refusal
from distsim.compiler.dynamic.lowering.form import Procedure, Return
from distsim.compiler.dynamic.lowering.patterns import PatternLowering
from distsim.compiler.dynamic.runtime import errors
from distsim.compiler.dynamic.runtime.layout import NONE
from distsim.compiler.reading.trees import tree_of_code


def lower(code: CodeType, *, has_sites: bool) -> Procedure:
    """Return the intermediate form of some code, or raise `Unreadable` if it has no source.

    Code that `has_sites` tells the runtime which of its lines is running.
    """
    node = tree_of_code(code)
    lowering = PatternLowering(code, has_sites=has_sites)
    out = lowering.out
    parameters = scopes.parameter_names(code)
    if isinstance(node, ast.GeneratorExp):
        body: list[ast.stmt] = []
    elif isinstance(node, ast.Lambda):
        body = [ast.copy_location(ast.Return(node.body), node.body)]
    else:
        body = supers.without_variables(node.body, code)

    with out.scope([*parameters, *scopes.local_names(body)], len(parameters)):
        out.attempt(errors.go_deeper)
        if isinstance(node, ast.GeneratorExp):
            _lower_generator_expression(lowering, node, parameters[0])
        lowering.statements(body)
        out.end(Return(NONE))
    procedure = Procedure(
        start=out.start,
        parameter_count=len(parameters),
        takes_only_positional=len(parameters) == code.co_argcount,
        is_generator=bool(code.co_flags & inspect.CO_GENERATOR),
        cleans_up=lowering.cleans_up,
        register_count=out.register_count,
        links=out.links,
    )
    assignment.drop_needless_checks(procedure)
    return procedure


def _lower_generator_expression(
    lowering: PatternLowering, node: ast.GeneratorExp, parameter: str
) -> None:
    """Lower the loops of a generator expression, whose one parameter is its first iterator."""
    try:
        iterator = lowering.out.read(parameter)
        lowering.comprehend(
            node.generators, iterator, lambda: lowering.pause(lowering.value(node.elt))
        )
    except Refusal as refusal:
        lowering.out.block = lowering.out.start
        lowering.out.refuse(str(refusal))
