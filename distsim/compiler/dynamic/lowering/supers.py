"""Rewrites `parent = super()` and `parent.method()` as `super().method()`, which can be lowered."""

from __future__ import annotations

import ast
import copy
from types import CodeType

from distsim.compiler.dynamic.lowering import scopes


def _holds_super(statement: ast.stmt) -> str | None:
    """Return the variable to which a statement assigns `super()`, if it does."""
    match statement:
        case ast.Assign([ast.Name(name)], ast.Call(ast.Name("super"), [], [])):
            return name
    return None


def _is_only_looked_into(name: str, body: list[ast.stmt], code: CodeType) -> bool:
    """Tell whether some statements only read a variable's attributes, and leave `self` alone."""
    nodes = [node for statement in body for node in ast.walk(statement)]
    uses = {node for node in nodes if isinstance(node, ast.Name) and node.id == name}
    reads = (node for node in nodes if isinstance(node, ast.Attribute))
    owners = {node.value for node in reads if isinstance(node.ctx, ast.Load)}
    is_assigned = {name, *code.co_varnames[:1]} & set(scopes.local_names(body))
    is_local = name in code.co_varnames and name not in code.co_cellvars
    return is_local and not is_assigned and uses <= owners and uses <= set(scopes.walk_scope(body))


def without_variables(body: list[ast.stmt], code: CodeType) -> list[ast.stmt]:
    """Return a method's statements, with `super()` in the place of a variable that holds it."""
    for index, statement in enumerate(body):
        name = _holds_super(statement)
        if name and _is_only_looked_into(name, body[index + 1 :], code):
            rest = copy.deepcopy(body[index + 1 :])  # since the tree is shared
            for node in list(scopes.walk_scope(rest)):
                match node:
                    case ast.Attribute(ast.Name(owner)) if owner == name:
                        node.value = ast.Call(ast.Name("super", ast.Load()), [], [])
            return body[:index] + rest
    return body
