"""Lowers expressions, and assignments to targets. `lower_X` is for the syntax node `ast.X`."""

from __future__ import annotations

import ast
import contextlib
from collections.abc import Sequence
from types import CodeType

from distsim.compiler.dynamic.lowering.builder import Builder, Operation, Refusal
from distsim.compiler.dynamic.lowering.form import Array, Block, Branch, LinkKind, Operand
from distsim.compiler.dynamic.runtime import (
    attributes,
    calls,
    comparisons,
    containers,
    dicts,
    lists,
    numbers,
    operators,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import NONE, TRUE

_OPERATORS: dict[type, int] = {
    ast.Add: numbers.ADD,
    ast.Sub: numbers.SUBTRACT,
    ast.Mult: numbers.MULTIPLY,
    ast.Div: numbers.DIVIDE,
    ast.FloorDiv: numbers.FLOOR_DIVIDE,
    ast.Mod: numbers.MODULO,
    ast.Pow: numbers.POWER,
    ast.BitAnd: numbers.AND,
    ast.BitOr: numbers.OR,
    ast.BitXor: numbers.XOR,
    ast.LShift: numbers.SHIFT_LEFT,
    ast.RShift: numbers.SHIFT_RIGHT,
    ast.MatMult: operators.NAMES.index("matmul"),
}
_INLINE_OPERATORS: dict[type, Operation] = {
    ast.Add: operators.add,
    ast.Sub: operators.subtract,
    ast.Mult: operators.multiply,
    ast.Div: operators.divide,
}
_UNARY_OPERATORS: dict[type, int] = {
    ast.USub: operators.NEGATIVE,
    ast.UAdd: operators.POSITIVE,
    ast.Invert: operators.INVERTED,
}
_RELATIONS: dict[type, int] = {
    ast.Lt: comparisons.LESS,
    ast.LtE: comparisons.LESS_OR_EQUAL,
    ast.Eq: comparisons.EQUAL,
    ast.NotEq: comparisons.UNEQUAL,
    ast.Gt: comparisons.GREATER,
    ast.GtE: comparisons.GREATER_OR_EQUAL,
}


def is_starred(nodes: Sequence[ast.expr]) -> bool:
    """Tell whether any of some expressions has a star."""
    return any(isinstance(node, ast.Starred) for node in nodes)


def _is_literal(node: ast.expr) -> bool:
    """Tell whether an expression is a constant, a negated number, or a tuple of those."""
    match node:
        case ast.Constant():
            return True
        case ast.UnaryOp(ast.USub(), ast.Constant(number)):
            return type(number) in (int, float)
        case ast.Tuple(items):
            return all(map(_is_literal, items))
    return False


def _is_literal_set(node: ast.expr) -> bool:
    """Tell whether an expression is a set of literals."""
    return isinstance(node, ast.Set) and all(map(_is_literal, node.elts))


class ExpressionLowering:
    """Lowers the expressions of one function."""

    def __init__(self, code: CodeType, *, has_sites: bool) -> None:
        self.code = code
        self.out = Builder(code, has_sites=has_sites)

    def value(self, node: ast.expr) -> Operand:
        """Lower an expression, and return its value."""
        if _is_literal(node):
            return self.out.constant(ast.literal_eval(node))
        lower = getattr(self, f"lower_{type(node).__name__}", None)
        if lower is None:
            raise Refusal(f"has an expression of the kind {type(node).__name__}")
        return lower(node)

    def values(self, nodes: Sequence[ast.expr]) -> Array:
        """Lower some expressions in order."""
        return Array(tuple(map(self.value, nodes)))

    def test(self, node: ast.expr, if_true: Block, if_false: Block) -> None:
        """Lower a condition as branches to two blocks."""
        match node:
            case ast.UnaryOp(ast.Not(), operand):
                self.test(operand, if_false, if_true)
            case ast.BoolOp(operator, [*firsts, last]):
                for operand in firsts:
                    undecided = Block()
                    if isinstance(operator, ast.And):
                        self.test(operand, undecided, if_false)
                    else:
                        self.test(operand, if_true, undecided)
                    self.out.block = undecided
                self.test(last, if_true, if_false)
            case _:
                self.branch_on(self.value(node), if_true, if_false)

    def branch_on(self, value: Operand, if_true: Block, if_false: Block) -> None:
        """Go to one of two blocks, by the truth of a value."""
        truth = self.out.attempt(containers.truth, value)
        self.out.end(Branch(truth, TRUE, if_true, if_false))

    def call_builtin(self, function: object, *arguments: Operand) -> Operand:
        """Call a function that the source does not name, or its twin."""
        callee = self.out.constant(function)
        return self.out.call(calls.call, callee, Array(arguments), len(arguments), 0)

    def lower_Name(self, node: ast.Name) -> Operand:
        return self.out.read(node.id)

    def lower_NamedExpr(self, node: ast.NamedExpr) -> Operand:
        value = self.value(node.value)
        self.out.write(node.target.id, value)
        return value

    def lower_Subscript(self, node: ast.Subscript) -> Operand:
        owner = self.value(node.value)
        if isinstance(node.slice, ast.Slice) and node.slice.step is None:
            start, stop, _ = self._slice_parts(node.slice)
            return self.out.attempt(containers.get_slice, owner, start, stop)
        return self.out.attempt(containers.get_item, owner, self.value(node.slice))

    def _slice_parts(self, node: ast.Slice) -> list[Operand]:
        """Return the start, the stop and the step of a slice."""
        return [self.value(part) if part else NONE for part in (node.lower, node.upper, node.step)]

    def lower_Slice(self, node: ast.Slice) -> Operand:
        return self.out.attempt(containers.new_slice, *self._slice_parts(node))

    def lower_BinOp(self, node: ast.BinOp) -> Operand:
        return self.operate(node.op, self.value(node.left), self.value(node.right))

    def operate(
        self, operator: ast.operator, left: Operand, right: Operand, *, in_place: bool = False
    ) -> Operand:
        """Apply a binary operator to two values."""
        number = _OPERATORS[type(operator)] + (operators.IN_PLACE if in_place else 0)
        operation = _INLINE_OPERATORS.get(type(operator), operators.binary)
        return self.out.attempt(operation, number, left, right)

    def lower_UnaryOp(self, node: ast.UnaryOp) -> Operand:
        operand = self.value(node.operand)
        if isinstance(node.op, ast.Not):
            return self.out.attempt(containers.negation, operand)
        return self.out.attempt(operators.unary, _UNARY_OPERATORS[type(node.op)], operand)

    def lower_BoolOp(self, node: ast.BoolOp) -> Operand:
        result = self.out.register()
        after = Block()
        for operand in node.values[:-1]:
            self.out.copy(result, self.value(operand))
            undecided = Block()
            if isinstance(node.op, ast.And):
                self.branch_on(result, undecided, after)
            else:
                self.branch_on(result, after, undecided)
            self.out.block = undecided
        self.out.copy(result, self.value(node.values[-1]))
        self.out.begin(after)
        return result

    def lower_IfExp(self, node: ast.IfExp) -> Operand:
        result = self.out.register()
        if_true, if_false, after = Block(), Block(), Block()
        self.test(node.test, if_true, if_false)
        for block, branch in [(if_true, node.body), (if_false, node.orelse)]:
            self.out.begin(block)
            self.out.copy(result, self.value(branch))
            self.out.jump(after)
        self.out.begin(after)
        return result

    def lower_Compare(self, node: ast.Compare) -> Operand:
        result = self.out.register()
        after = Block()
        left = self.value(node.left)
        for operator, right_node in zip(node.ops, node.comparators, strict=True):
            is_membership = isinstance(operator, ast.In | ast.NotIn)
            is_last = right_node is node.comparators[-1]
            if is_membership and is_last and isinstance(right_node, ast.List):
                right = self.value(ast.Tuple(right_node.elts))  # which may then be a constant
            elif is_membership and is_last and _is_literal_set(right_node):
                items = frozenset(ast.literal_eval(right_node))
                right = self.out.constant(items, LinkKind.FROZENSET)
            else:
                right = self.value(right_node)
            self.out.copy(result, self._compared(operator, left, right))
            if not is_last:
                undecided = Block()
                self.branch_on(result, undecided, after)
                self.out.block = undecided
            left = right
        if len(node.ops) > 1:
            self.out.begin(after)
        return result

    def _compared(self, operator: ast.cmpop, left: Operand, right: Operand) -> Operand:
        """Return the result of one comparison."""
        if type(operator) in _RELATIONS:
            return self.out.attempt(comparisons.compare, _RELATIONS[type(operator)], left, right)
        if isinstance(operator, ast.In | ast.NotIn):
            result = self.out.attempt(containers.contains, left, right)
        elif isinstance(right, int) and NONE <= right <= TRUE:
            result = self.out.compute(comparisons.is_constant, left, right)
        else:
            result = self.out.attempt(comparisons.is_identical, left, right)
        if isinstance(operator, ast.NotIn | ast.IsNot):
            return self.out.attempt(containers.negation, result)
        return result

    def list_of(self, nodes: Sequence[ast.expr]) -> Operand:
        """Return a new list of the values of some expressions, which may have stars."""
        if not is_starred(nodes):
            return self.out.compute(lists.build, self.values(nodes), len(nodes))
        items = self.out.compute(lists.new_list)
        for node in nodes:
            if isinstance(node, ast.Starred):
                self.out.call(lists.extend, items, self.value(node.value))
            else:
                self.out.do(lists.append, items, self.value(node))
        return items

    def lower_List(self, node: ast.List) -> Operand:
        return self.list_of(node.elts)

    def lower_Tuple(self, node: ast.Tuple) -> Operand:
        if is_starred(node.elts):
            return self.out.compute(tuples.of_list, self.list_of(node.elts))
        return self.out.compute(tuples.build, self.values(node.elts), len(node.elts))

    def lower_Set(self, node: ast.Set) -> Operand:
        # The order of a set depends on how it is made, so this follows Python.
        if is_starred(node.elts):
            raise Refusal("unpacks into a set")
        if len(node.elts) > 2:
            with contextlib.suppress(ValueError):
                items = frozenset(ast.literal_eval(node))
                return self.call_builtin(set, self.out.constant(items, LinkKind.FROZENSET))
        return self.call_builtin(set, self.list_of(node.elts))

    def lower_Dict(self, node: ast.Dict) -> Operand:
        pairs = list(zip(node.keys, node.values, strict=True))
        if None not in node.keys:
            in_turn = [part for pair in pairs for part in pair if part]
            return self.out.attempt(dicts.build, self.values(in_turn), len(in_turn))
        built = self.out.compute(dicts.new_dict)
        for key, value in pairs:
            if key is None:
                self.out.attempt(dicts.merge, built, self.value(value))
            else:
                self.out.attempt(dicts.set_item, built, self.value(key), self.value(value))
        return built

    def assign(self, target: ast.expr, value: Operand) -> None:
        """Assign a value to a target."""
        match target:
            case ast.Name(name):
                self.out.write(name, value)
            case ast.Attribute(owner, name):
                symbol = self.out.symbol(name)
                self.out.attempt(attributes.set_attribute, self.value(owner), symbol, value)
            case ast.Subscript(owner, key):
                self.out.attempt(containers.set_item, self.value(owner), self.value(key), value)
            case ast.Starred(inner):
                self.assign(inner, value)
            case ast.Tuple(targets) | ast.List(targets):
                self._unpack(targets, value)

    def _unpack(self, targets: Sequence[ast.expr], value: Operand) -> None:
        """Assign the items of a value to some targets."""
        stars = [index for index, target in enumerate(targets) if isinstance(target, ast.Starred)]
        if stars:
            items = self.out.attempt(tuples.unpack_starred, value, len(targets), stars[0])
        else:
            items = self.out.attempt(tuples.unpack, value, len(targets))
        for index, target in enumerate(targets):
            self.assign(target, self.out.compute(tuples.item, items, index))
