"""Lowers f-strings, whose characters are made only if something needs them."""

from __future__ import annotations

import ast

from distsim.compiler.dynamic.host import formats
from distsim.compiler.dynamic.lowering.expressions import ExpressionLowering, is_starred
from distsim.compiler.dynamic.lowering.form import Array, Operand
from distsim.compiler.dynamic.runtime import formatting

_CONVERSIONS = {ord("s"): str, ord("r"): repr, ord("a"): ascii}
_LETTERS = {formats.TO_STR: "s", formats.TO_REPR: "r", formats.TO_ASCII: "a"}


def _fixed_specification(node: ast.FormattedValue) -> str | None:
    """Return the format of a field, or None if it has fields of its own."""
    match node.format_spec:
        case None | ast.JoinedStr([]):
            return ""
        case ast.JoinedStr([ast.Constant(str(specification))]):
            return specification
    return None


def _as_f_string(template: str, items: list[ast.expr]) -> ast.JoinedStr | None:
    """Return the f-string that Python's own compiler makes of `template % (…)`, or None.

    The difference shows when one item changes another, which has then been formatted already.
    """
    parts = formats.percent_parts(template)
    if not parts or is_starred(items):
        return None
    pieces, sources = parts
    is_in_order = [source.key for source in sources] == list(range(len(items)))
    if not is_in_order or any(source.conversion not in _LETTERS for source in sources):
        return None
    values: list[ast.expr] = [ast.Constant(pieces[0])]
    for index, item in enumerate(items):
        conversion = ord(_LETTERS[sources[index].conversion])
        specification = ast.JoinedStr([ast.Constant(pieces[2 * index + 1])])
        values.append(ast.FormattedValue(item, conversion, specification))
        values.append(ast.Constant(pieces[2 * index + 2]))
    return ast.JoinedStr(values)


class StringLowering(ExpressionLowering):
    """Adds f-strings."""

    def lower_BinOp(self, node: ast.BinOp) -> Operand:
        match node:
            case ast.BinOp(ast.Constant(str(template)), ast.Mod(), ast.Tuple(items)):
                f_string = _as_f_string(template, items)
                if f_string:
                    return self.lower_JoinedStr(f_string)
        return super().lower_BinOp(node)

    def lower_JoinedStr(self, node: ast.JoinedStr) -> Operand:
        pieces = [""]
        fields = []
        for piece in node.values:
            if isinstance(piece, ast.FormattedValue):
                pieces += [_fixed_specification(piece) or "", ""]
                fields.append(piece)
            else:
                pieces[-1] += ast.literal_eval(piece)
        if not fields:
            return self.out.constant(pieces[0])
        pattern = self.out.constant(formats.pattern(pieces))
        parts = tuple(self._part(field, pattern, index) for index, field in enumerate(fields))
        return self.out.attempt(formatting.interpolate, pattern, Array(parts), len(parts))

    def _part(self, node: ast.FormattedValue, pattern: Operand, index: int) -> Operand:
        """Return a field's part for `formatting.interpolate`."""
        value = self.value(node.value)
        if node.conversion in _CONVERSIONS:
            value = self.call_builtin(_CONVERSIONS[node.conversion], value)
        if node.format_spec and _fixed_specification(node) is None:
            return self.out.attempt(formatting.finished_part, value, self.value(node.format_spec))
        return self.out.attempt(formatting.part, value, pattern, index)
