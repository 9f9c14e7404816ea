"""Lowers f-strings, whose characters are made only if something needs them."""

from __future__ import annotations

import ast

from distsim.compiler.dynamic.lowering.expressions import ExpressionLowering
from distsim.compiler.dynamic.lowering.form import Array, Operand
from distsim.compiler.dynamic.runtime import texts

_CONVERSIONS = {ord("s"): str, ord("r"): repr, ord("a"): ascii}
# If a format takes these values, it takes all of their type.
_SAMPLES = {
    texts.TAKES_INT: -1,
    texts.TAKES_FLOAT: 1.5,
    texts.TAKES_TEXT: "",
    texts.TAKES_NONE: None,
}


def _types_taken(specification: str) -> int:
    """Return the types of value that a format is sure to take, as the bits that `texts` names."""
    taken = 0
    for bit, sample in _SAMPLES.items():
        try:
            format(sample, specification)
        except (TypeError, ValueError, OverflowError):
            continue
        taken |= bit
    return taken


def _fixed_specification(node: ast.FormattedValue) -> str | None:
    """Return the format of a field, or None if it has fields of its own."""
    match node.format_spec:
        case None | ast.JoinedStr([]):
            return ""
        case ast.JoinedStr([ast.Constant(str(specification))]):
            return specification
    return None


class StringLowering(ExpressionLowering):
    """Adds f-strings."""

    def lower_JoinedStr(self, node: ast.JoinedStr) -> Operand:
        pattern = [""]
        parts = []
        for piece in node.values:
            if isinstance(piece, ast.FormattedValue):
                specification, part = self._field(piece)
                pattern += [specification, ""]
                parts.append(part)
            else:
                pattern[-1] += ast.literal_eval(piece)
        if not parts:
            return self.out.constant(pattern[0])
        linked_pattern = self.out.constant(tuple(pattern))
        return self.out.compute(texts.interpolate, linked_pattern, Array(tuple(parts)), len(parts))

    def _field(self, node: ast.FormattedValue) -> tuple[str, Operand]:
        """Return the format of a field, and its part for `texts.interpolate`."""
        value = self.value(node.value)
        if node.conversion in _CONVERSIONS:
            value = self.call_builtin(_CONVERSIONS[node.conversion], value)
        specification = _fixed_specification(node)
        if specification is None:
            assert node.format_spec
            return "", self.out.attempt(texts.part, value, self.value(node.format_spec), 0)
        taken = _types_taken(specification)
        part = self.out.attempt(texts.part, value, self.out.constant(specification), taken)
        return specification, part
