"""Translates the expressions of low-level Python."""

from __future__ import annotations

import ast
import builtins
import struct
from collections.abc import Callable, Sequence
from types import ModuleType, NoneType
from typing import Any, NamedTuple

from distsim.compiler.dynamic.lowlevel import intrinsics, language
from distsim.compiler.dynamic.lowlevel.language import WORD, CInt, Struct, Tail
from distsim.compiler.dynamic.lowlevel.memory import LINKED_TABLE, Memory
from distsim.compiler.dynamic.lowlevel.text import FunctionText

_LLVM_TYPES: dict[type, str] = {float: "double", bool: "i1", NoneType: "void", CInt: "i32"}
_WORD_OPERATIONS: dict[type, str] = {
    ast.Add: "add",
    ast.Sub: "sub",
    ast.Mult: "mul",
    ast.FloorDiv: "sdiv",
    ast.Mod: "srem",
    ast.BitAnd: "and",
    ast.BitOr: "or",
    ast.BitXor: "xor",
    ast.LShift: "shl",
    ast.RShift: "ashr",
}
_FLOAT_OPERATIONS: dict[type, str] = {
    ast.Add: "fadd",
    ast.Sub: "fsub",
    ast.Mult: "fmul",
    ast.Div: "fdiv",
}
_COMPARISONS: dict[type, tuple[str, str]] = {  # of words, and of floats
    ast.Eq: ("icmp eq", "fcmp oeq"),
    ast.NotEq: ("icmp ne", "fcmp une"),
    ast.Lt: ("icmp slt", "fcmp olt"),
    ast.LtE: ("icmp sle", "fcmp ole"),
    ast.Gt: ("icmp sgt", "fcmp ogt"),
    ast.GtE: ("icmp sge", "fcmp oge"),
}
_LOCAL = object()  # what `_global` returns for an expression that is no global name


class Typed(NamedTuple):
    """An LLVM value or pointer, and the type in low-level Python of what it is or points at."""

    code: str
    type: type


class Translation(NamedTuple):
    """A function as LLVM's text, and the low-level functions that it names."""

    text: str
    callees: list[Callable[..., Any]]


def llvm_type_of(python_type: type) -> str:
    """Return LLVM's type for a type of low-level Python."""
    return _LLVM_TYPES.get(python_type, "i64")


def symbol_of(function: Callable[..., Any]) -> str:
    """Return the name that a low-level function has in machine code."""
    module = function.__module__.rpartition(".")[2]
    return f"{module}.{function.__name__}"


def signed(word: int) -> int:
    """Return the signed integer that has the low 64 bits of any integer."""
    return (word + 2**63) % 2**64 - 2**63


class ExpressionTranslator:
    """Writes the expressions of one function."""

    def __init__(self, memory: Memory, function: Callable[..., Any]) -> None:
        self.memory = memory
        self.function = function
        self.out = FunctionText()
        self.variables: dict[str, Typed] = {}  # their pointers
        self.callees: list[Callable[..., Any]] = []
        self.strings: list[str] = []  # LLVM's definitions of the function's C strings

    def error(self, node: ast.AST, problem: str) -> SyntaxError:
        """Return the error for a fault in the runtime's source."""
        file = self.function.__code__.co_filename
        line = getattr(node, "lineno", 0)
        return SyntaxError(f"{file}:{line}: {problem}: {ast.unparse(node)}")

    def _global(self, node: ast.expr) -> Any:
        """Return what a global name stands for, or a name in a module. Else return `_LOCAL`."""
        if isinstance(node, ast.Name) and node.id not in self.variables:
            for namespace in (self.function.__globals__, vars(builtins)):
                if node.id in namespace:
                    return namespace[node.id]
            raise self.error(node, "this has no value yet")
        if isinstance(node, ast.Attribute):
            owner = self._global(node.value)
            if isinstance(owner, ModuleType):
                return getattr(owner, node.attr)
        return _LOCAL

    def value(self, node: ast.expr) -> Typed:
        """Write an expression, and return its value."""
        named = self._global(node)
        if named is not _LOCAL:
            return self._constant(node, named)
        translate = getattr(self, f"_value_of_{type(node).__name__}", None)
        if translate is None:
            raise self.error(node, "this is not low-level Python")
        return translate(node)

    def value_as(self, node: ast.expr, wanted: type) -> str:
        """Write an expression that must have a certain type, and return its code."""
        value = self.value(node)
        if llvm_type_of(value.type) != llvm_type_of(wanted):
            raise self.error(node, f"this should be a {wanted.__name__}")
        return value.code

    def _constant(self, node: ast.expr, constant: object) -> Typed:
        """Return the value of a literal or of a global."""
        if isinstance(constant, bool):
            return Typed(str(constant).lower(), bool)
        if isinstance(constant, int):
            return Typed(str(signed(constant)), int)
        if isinstance(constant, float):
            return Typed("0x" + struct.pack(">d", constant).hex(), float)
        if isinstance(constant, str):
            return self._string(constant)
        if isinstance(constant, language.Static):
            return Typed(self.memory.address_of(self.memory.statics[constant]), constant.type)
        if isinstance(constant, language.Linked):
            table = self.memory.address_of(LINKED_TABLE)
            pointer = self.out.pointer(table, WORD * self.memory.linked[constant])
            return Typed(self.out.load(pointer), constant.type)
        raise self.error(node, "this is not a value")

    def _string(self, string: str) -> Typed:
        """Return the address of a C string."""
        data = string.encode() + b"\0"
        array_type = f"[{len(data)} x i8]"
        symbol = f"@{symbol_of(self.function)}.string{len(self.strings)}"
        escaped = "".join(f"\\{byte:02x}" for byte in data)
        self.strings.append(f'{symbol} = private constant {array_type} c"{escaped}"')
        return Typed(f"ptrtoint ({array_type}* {symbol} to i64)", str)

    def place(self, node: ast.expr) -> Typed:
        """Return a pointer to a variable, to a field or to an item of an array."""
        if isinstance(node, ast.Name):
            return self.variables[node.id]
        if isinstance(node, ast.Subscript):
            array = self.value_as(node.value, int)
            index = self.value_as(node.slice, int)
            offset = self.out.compute(f"mul i64 {index}, {WORD}")
            return Typed(self.out.pointer(array, offset), int)
        if not isinstance(node, ast.Attribute):
            raise self.error(node, "this is not a place in memory")
        owner = self.value(node.value)
        field = language.fields_of(owner.type).get(node.attr)
        if field is None:
            raise self.error(node, f"a {owner.type.__name__} has no such field")
        pointer = self.out.pointer(owner.code, field.offset, llvm_type_of(field.type))
        return Typed(pointer, field.type)

    def load(self, place: Typed) -> Typed:
        """Return the value in a place. That of a struct's tail is its address."""
        if place.type is Tail:
            return Typed(self.out.compute(f"ptrtoint i64* {place.code} to i64"), language.Words)
        return Typed(self.out.load(place.code, llvm_type_of(place.type)), place.type)

    def _value_of_Name(self, node: ast.expr) -> Typed:
        return self.load(self.place(node))

    _value_of_Attribute = _value_of_Subscript = _value_of_Name

    def _value_of_Constant(self, node: ast.Constant) -> Typed:
        return self._constant(node, node.value)

    def _value_of_BinOp(self, node: ast.BinOp) -> Typed:
        return self.arithmetic(node.op, self.value(node.left), node.right)

    def arithmetic(self, operator: ast.operator, left: Typed, right_node: ast.expr) -> Typed:
        """Write the operation of a value with an expression of the same type."""
        is_float = left.type is float
        result_type = float if is_float else int
        right = self.value_as(right_node, result_type)
        operation = (_FLOAT_OPERATIONS if is_float else _WORD_OPERATIONS)[type(operator)]
        instruction = f"{operation} {llvm_type_of(result_type)} {left.code}, {right}"
        return Typed(self.out.compute(instruction), result_type)

    def _value_of_UnaryOp(self, node: ast.UnaryOp) -> Typed:
        if isinstance(node.op, ast.Not):
            return Typed(self.out.compute(f"xor i1 {self._truth(node.operand)}, true"), bool)
        operand = self.value(node.operand)
        if operand.type is float:
            return Typed(self.out.compute(f"fneg double {operand.code}"), float)
        if isinstance(node.op, ast.Invert):
            return Typed(self.out.compute(f"xor i64 {operand.code}, -1"), int)
        return Typed(self.out.compute(f"sub i64 0, {operand.code}"), int)

    def _value_of_Compare(self, node: ast.Compare) -> Typed:
        """Write a comparison. Unlike Python, it evaluates all the operands of a chain."""
        left = self.value(node.left)
        match node:
            case ast.Compare(_, [ast.In() | ast.NotIn() as test], [ast.Tuple(choices)]):
                return self._is_among(left, choices, negated=isinstance(test, ast.NotIn))
        result = "true"
        for operator, right_node in zip(node.ops, node.comparators, strict=True):
            right = self.value_as(right_node, left.type)
            of_words, of_floats = _COMPARISONS[type(operator)]
            comparison = of_floats if left.type is float else of_words
            link = self.out.compute(f"{comparison} {llvm_type_of(left.type)} {left.code}, {right}")
            result = self.out.compute(f"and i1 {result}, {link}")
            left = Typed(right, left.type)
        return Typed(result, bool)

    def _is_among(self, word: Typed, choices: Sequence[ast.expr], *, negated: bool) -> Typed:
        """Write `in` or `not in`, for a word and a tuple."""
        is_among = "false"
        for choice in choices:
            is_equal = self.out.compute(f"icmp eq i64 {word.code}, {self.value_as(choice, int)}")
            is_among = self.out.compute(f"or i1 {is_among}, {is_equal}")
        return Typed(self.out.compute(f"xor i1 {is_among}, {str(negated).lower()}"), bool)

    def _value_of_BoolOp(self, node: ast.BoolOp) -> Typed:
        return self._value_of_IfExp(ast.IfExp(node, ast.Constant(True), ast.Constant(False)))

    def _value_of_IfExp(self, node: ast.IfExp) -> Typed:
        if_true, if_false, after = self.out.name(), self.out.name(), self.out.name()
        self.test(node.test, if_true, if_false)
        self.out.begin(if_true)
        first = self.value(node.body)
        llvm_type = llvm_type_of(first.type)
        result = self.out.allocate(llvm_type)
        self.out.store(first.code, result, llvm_type)
        self.out.jump(after)
        self.out.begin(if_false)
        self.out.store(self.value_as(node.orelse, first.type), result, llvm_type)
        self.out.begin(after)
        return self.load(Typed(result, first.type))

    def _truth(self, node: ast.expr) -> str:
        """Write an expression, and return whether it is true. A word is true unless it is 0."""
        value = self.value(node)
        if value.type is bool:
            return value.code
        return self.out.compute(f"icmp ne i64 {value.code}, 0")

    def test(self, node: ast.expr, if_true: str, if_false: str, weights: str = "") -> None:
        """Write a condition as branches to two blocks."""
        if not isinstance(node, ast.BoolOp):
            self.out.branch(self._truth(node), if_true, if_false, weights)
            return
        for operand in node.values[:-1]:
            undecided = self.out.name()
            if isinstance(node.op, ast.And):
                self.test(operand, undecided, if_false, weights)
            else:
                self.test(operand, if_true, undecided)
            self.out.begin(undecided)
        self.test(node.values[-1], if_true, if_false, weights)

    def _value_of_Call(self, node: ast.Call) -> Typed:
        callee = self._global(node.func)
        if isinstance(callee, language.External):
            address = self._constant(node, callee).code
            return self._call_address(address, callee.type, node.args)
        if callee in language.FUNCTIONS:
            self.callees.append(callee)
            return self._call_symbol(callee, node)
        if callee in intrinsics.INSTRUCTIONS:
            return self._call_intrinsic(callee, node)
        if callee in (int, float) or (isinstance(callee, type) and issubclass(callee, Struct)):
            return self._converted(self.value(node.args[0]), callee)
        if callee in (min, max):
            return self._extreme("slt" if callee is min else "sgt", node.args)
        if callee in (intrinsics.call_for_word, intrinsics.call_for_float):
            address = self.value_as(node.args[0], int)
            result_type = language.types_of(callee)["return"]
            return self._call_address(address, result_type, node.args[1:])
        if callee is intrinsics.stack_words:
            count = eval(ast.unparse(node.args[0]), self.function.__globals__)
            return Typed(self.out.allocate_words(count), language.Words)
        if callee is intrinsics.address_of:
            return self._address_of(self._global(node.args[0]))
        if callee is language.size_of:
            return Typed(str(language.size_of(self._global(node.args[0]))), int)
        raise self.error(node, "this calls no low-level function")

    def _arguments(self, callee: Callable[..., Any], node: ast.Call) -> list[Typed]:
        """Write the arguments of a call, and check them against the callee's parameters."""
        types = [hint for name, hint in language.types_of(callee).items() if name != "return"]
        if len(types) != len(node.args) or node.keywords:
            raise self.error(node, f"this should have {len(types)} positional arguments")
        pairs = zip(node.args, types, strict=True)
        return [Typed(self.value_as(argument, hint), hint) for argument, hint in pairs]

    def _call(self, callee: str, result_type: type, arguments: Sequence[Typed]) -> Typed:
        """Write a call."""
        listed = ", ".join(f"{llvm_type_of(value.type)} {value.code}" for value in arguments)
        instruction = f"call {llvm_type_of(result_type)} {callee}({listed})"
        if result_type is NoneType:
            self.out.write(instruction)
            return Typed("", NoneType)
        result = self.out.compute(instruction)
        if result_type is CInt:
            return Typed(self.out.compute(f"sext i32 {result} to i64"), int)
        return Typed(result, result_type)

    def _call_symbol(self, callee: Callable[..., Any], node: ast.Call) -> Typed:
        """Write a call of a low-level function."""
        arguments = self._arguments(callee, node)
        return self._call(f"@{symbol_of(callee)}", language.types_of(callee)["return"], arguments)

    def _call_address(self, address: str, result_type: type, nodes: Sequence[ast.expr]) -> Typed:
        """Write a call of the function at an address, which takes what it is given."""
        arguments = [self.value(node) for node in nodes]
        pointer_type = _pointer_type(result_type, [value.type for value in arguments])
        callee = self.out.compute(f"inttoptr i64 {address} to {pointer_type}")
        return self._call(callee, result_type, arguments)

    def _call_intrinsic(self, callee: Callable[..., Any], node: ast.Call) -> Typed:
        """Write the instructions of an intrinsic."""
        arguments = [value.code for value in self._arguments(callee, node)]
        result_type = language.types_of(callee)["return"]
        *steps, final = intrinsics.INSTRUCTIONS[callee]
        earlier: dict[str, str] = {}
        for step in steps:
            earlier["last"] = self.out.compute(step.format(*arguments, **earlier))
            earlier.setdefault("first", earlier["last"])
        if result_type is NoneType:
            self.out.write(final.format(*arguments, **earlier))
            return Typed("", NoneType)
        return Typed(self.out.compute(final.format(*arguments, **earlier)), result_type)

    def _address_of(self, function: Callable[..., Any]) -> Typed:
        """Return the address of a native function."""
        self.callees.append(function)
        types = dict(language.types_of(function))
        pointer_type = _pointer_type(types.pop("return"), list(types.values()))
        return Typed(f"ptrtoint ({pointer_type} @{symbol_of(function)} to i64)", int)

    def _converted(self, value: Typed, wanted: type) -> Typed:
        """Return a value as a word of some type, or as a float."""
        conversions = {("double", "i64"): "fptosi", ("i64", "double"): "sitofp"}
        conversions["i1", "i64"] = "zext"
        source, target = llvm_type_of(value.type), llvm_type_of(wanted)
        if source == target:
            return Typed(value.code, wanted)
        instruction = f"{conversions[source, target]} {source} {value.code} to {target}"
        return Typed(self.out.compute(instruction), wanted)

    def _extreme(self, comparison: str, nodes: Sequence[ast.expr]) -> Typed:
        """Return the lesser or the greater of two words."""
        first, second = (self.value_as(node, int) for node in nodes)
        is_first = self.out.compute(f"icmp {comparison} i64 {first}, {second}")
        return Typed(self.out.compute(f"select i1 {is_first}, i64 {first}, i64 {second}"), int)


def _pointer_type(result_type: type, parameter_types: Sequence[type]) -> str:
    """Return LLVM's type for a pointer to a function."""
    parameters = ", ".join(map(llvm_type_of, parameter_types))
    return f"{llvm_type_of(result_type)} ({parameters})*"
