"""Lowers what has a scope of its own, and `yield`."""

from __future__ import annotations

import ast
from collections.abc import Callable, Sequence

from distsim.compiler.dynamic.lowering import scopes
from distsim.compiler.dynamic.lowering.builder import Refusal
from distsim.compiler.dynamic.lowering.calls import CallLowering
from distsim.compiler.dynamic.lowering.form import (
    Array,
    Block,
    LinkKind,
    Operand,
    ThisFunction,
    Yield,
)
from distsim.compiler.dynamic.runtime import (
    calls,
    dicts,
    errors,
    functions,
    generators,
    iteration,
    lists,
    tuples,
)
from distsim.compiler.dynamic.runtime.layout import ABSENT, NONE, NOTHING
from distsim.compiler.reading.trees import Scope


class ClosureLowering(CallLowering):
    """Adds inner functions, comprehensions and `yield`."""

    def function(self, node: Scope) -> Operand:
        """Return a new function, for an inner definition, a lambda or a generator expression."""
        number = scopes.inner_number(self.code, node)
        if number is None:
            raise Refusal("defines a function whose code cannot be found")
        defaults: Operand = 0
        keyword_defaults: Operand = 0
        if not isinstance(node, ast.GeneratorExp):
            defaults, keyword_defaults = self._defaults(node.args)
        free_names = scopes.inner_codes(self.code)[number].co_freevars
        cells = Array(tuple(map(self.out.cell, free_names)))
        closure = self.out.compute(tuples.build, cells, len(free_names)) if free_names else 0
        unit = self.out.linked(LinkKind.UNIT, number)
        parts = unit, defaults, keyword_defaults, closure
        return self.out.attempt(functions.define, ThisFunction(), *parts)

    def _defaults(self, arguments: ast.arguments) -> tuple[Operand, Operand]:
        """Return the tuple and the dict of a function's defaults, or 0 for one that it lacks."""
        positional = self.value(ast.Tuple(arguments.defaults)) if arguments.defaults else 0
        names: list[ast.expr | None] = []
        values = []
        for parameter, default in zip(arguments.kwonlyargs, arguments.kw_defaults, strict=True):
            if default:
                names.append(ast.Constant(scopes.mangled(parameter.arg, self.code)))
                values.append(default)
        return positional, self.value(ast.Dict(names, values)) if names else 0

    def lower_Lambda(self, node: ast.Lambda) -> Operand:
        return self.function(node)

    def lower_GeneratorExp(self, node: ast.GeneratorExp) -> Operand:
        function = self.function(node)
        iterator = self.first_iterator(node.generators)
        return self.out.attempt(calls.call, function, Array((iterator,)), 1, 0)

    def first_iterator(self, clauses: Sequence[ast.comprehension]) -> Operand:
        """Return the iterator of a comprehension's first `for`, which is outside its scope."""
        return self.out.call(iteration.iterate, self.value(clauses[0].iter))

    def next_item(self, iterator: Operand, at_end: Block) -> Operand:
        """Return an iterator's next item, or go to a block if it has none."""
        self.out.attempt(errors.tick)
        item = self.out.call(iteration.advance, iterator)
        self.out.leave_if(item, ABSENT, at_end)
        return item

    def comprehend(
        self, clauses: Sequence[ast.comprehension], iterator: Operand, add: Callable[[], object]
    ) -> None:
        """Lower the loops of a comprehension, within which `add` lowers what is done each time."""
        with self.out.scope(scopes.local_names(clause.target for clause in clauses)):
            self._loop(clauses, iterator, add)

    def _loop(
        self, clauses: Sequence[ast.comprehension], iterator: Operand, add: Callable[[], object]
    ) -> None:
        """Lower the first of some clauses, around the rest."""
        clause, *inner_clauses = clauses
        if clause.is_async:
            raise Refusal("has an asynchronous comprehension")
        next_turn, after = Block(), Block()
        self.out.begin(next_turn)
        self.assign(clause.target, self.next_item(iterator, after))
        for condition in clause.ifs:
            passed = Block()
            self.test(condition, passed, next_turn)
            self.out.begin(passed)
        if inner_clauses:
            self._loop(inner_clauses, self.first_iterator(inner_clauses), add)
        else:
            add()
        self.out.jump(next_turn)
        self.out.begin(after)

    def lower_ListComp(self, node: ast.ListComp | ast.SetComp) -> Operand:
        iterator = self.first_iterator(node.generators)
        items = self.out.compute(lists.new_list)

        def add() -> None:
            self.out.do(lists.append, items, self.value(node.elt))

        self.comprehend(node.generators, iterator, add)
        return items

    def lower_SetComp(self, node: ast.SetComp) -> Operand:
        return self.call_builtin(set, self.lower_ListComp(node))

    def lower_DictComp(self, node: ast.DictComp) -> Operand:
        iterator = self.first_iterator(node.generators)
        built = self.out.compute(dicts.new_dict)

        def add() -> None:
            self.out.attempt(dicts.set_item, built, self.value(node.key), self.value(node.value))

        self.comprehend(node.generators, iterator, add)
        return built

    def pause(self, value: Operand) -> Operand:
        """Yield a value, and return what is then sent."""
        sent = self.out.register()
        resumed = Block()
        self.out.end(Yield(value, sent, resumed, self.out.handler))
        self.out.begin(resumed)
        return sent

    def lower_Yield(self, node: ast.Yield) -> Operand:
        return self.pause(self.value(node.value) if node.value else NONE)

    def lower_YieldFrom(self, node: ast.YieldFrom) -> Operand:
        iterator = self.out.call(iteration.iterate, self.value(node.value))
        sent = self.out.copy(self.out.register(), NONE)
        next_turn, thrown, after = Block(), Block(), Block()
        self.out.begin(next_turn)
        item = self.out.call(generators.delegate, iterator, sent)
        self.out.leave_if(item, ABSENT, after)
        with self.out.handling(thrown):
            self.out.copy(sent, self.pause(item))
        self.out.jump(next_turn)

        self.out.begin(thrown)
        self.out.copy(sent, NOTHING)
        self.out.jump(next_turn)
        self.out.begin(after)
        return self.out.compute(generators.delegated)
