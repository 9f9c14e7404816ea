"""Lowers `match`."""

from __future__ import annotations

import ast
from collections.abc import Sequence

from distsim.compiler.dynamic.lowering.form import Block, Operand, Register
from distsim.compiler.dynamic.lowering.handlers import HandlerLowering
from distsim.compiler.dynamic.runtime import comparisons, tuples
from distsim.compiler.dynamic.runtime.layout import FALSE, NONE, TRUE
from distsim.compiler.dynamic.twins import patterns

Captures = dict[str, Register]  # the variables are only assigned once a whole pattern has matched


class PatternLowering(HandlerLowering):
    """Adds `match`."""

    def lower_Match(self, node: ast.Match) -> None:
        subject = self.value(node.subject)
        after = Block()
        for case in node.cases:
            self.out.line = case.pattern.lineno
            next_case = Block()
            captures: Captures = {}
            self._match(case.pattern, subject, captures, next_case)
            for name, register in captures.items():
                self.out.write(name, register)
            if case.guard:
                passed = Block()
                self.test(case.guard, passed, next_case)
                self.out.begin(passed)
            self.statements(case.body)
            self.out.jump(after)
            self.out.begin(next_case)
        self.out.begin(after)

    def _match(
        self, node: ast.pattern, subject: Operand, captures: Captures, failed: Block
    ) -> None:
        """Go on if a pattern matches, and else go to a block."""
        match node:
            case ast.MatchValue(value):
                wanted = self.value(value)
                is_equal = self.out.call(comparisons.compare, comparisons.EQUAL, subject, wanted)
                passed = Block()
                self.branch_on(is_equal, passed, failed)
                self.out.begin(passed)
            case ast.MatchSingleton(value):
                is_it = self.out.compute(comparisons.is_constant, subject, self.out.constant(value))
                self.out.leave_if(is_it, FALSE, failed)
            case ast.MatchStar(name):
                self._capture(name, subject, captures)
            case ast.MatchAs(inner, name):
                if inner:
                    self._match(inner, subject, captures, failed)
                self._capture(name, subject, captures)
            case ast.MatchOr(alternatives):
                matched = Block()
                for alternative in alternatives:
                    next_alternative = Block()
                    self._match(alternative, subject, captures, next_alternative)
                    self.out.jump(matched)
                    self.out.begin(next_alternative)
                self.out.jump(failed)
                self.out.begin(matched)
            case _:
                parts, inner_patterns = self._take_apart(node, subject)
                self.out.leave_if(parts, NONE, failed)
                for index, inner in enumerate(inner_patterns):
                    self._match(
                        inner, self.out.compute(tuples.item, parts, index), captures, failed
                    )

    def _capture(self, name: str | None, subject: Operand, captures: Captures) -> None:
        """Keep a value for a variable, unless the pattern is `_`."""
        if name:
            self.out.copy(captures.setdefault(name, self.out.register()), subject)

    def _take_apart(
        self, node: ast.pattern, subject: Operand
    ) -> tuple[Operand, Sequence[ast.pattern]]:
        """Return the tuple of a value's parts or `NONE`, and the pattern of each part."""
        if isinstance(node, ast.MatchSequence):
            inner = node.patterns
            stars = (index for index, part in enumerate(inner) if isinstance(part, ast.MatchStar))
            sizes = self.out.constant(len(inner)), self.out.constant(next(stars, None))
            return self.call_builtin(patterns.sequence_parts, subject, *sizes), inner

        if isinstance(node, ast.MatchMapping):
            keys = self.value(ast.Tuple(node.keys))
            parts = self.call_builtin(
                patterns.mapping_parts, subject, keys, TRUE if node.rest else FALSE
            )
            rest = [ast.MatchAs(None, node.rest)] if node.rest else []
            return parts, [*node.patterns, *rest]

        assert isinstance(node, ast.MatchClass)
        cls = self.value(node.cls)
        count = self.out.constant(len(node.patterns))
        names = self.out.constant(tuple(node.kwd_attrs))
        parts = self.call_builtin(patterns.class_parts, subject, cls, count, names)
        return parts, [*node.patterns, *node.kwd_patterns]
