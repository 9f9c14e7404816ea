"""Loops over items, comprehensions, and the calls that take a generator."""

from __future__ import annotations

import ast
import collections
import inspect
from collections.abc import Callable, Sequence
from typing import Any

from distsim.compiler.codegen import calls, operators
from distsim.compiler.codegen.conditions import Conditions
from distsim.compiler.codegen.names import unsupported
from distsim.compiler.codegen.variables import Loop, Path
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    Instance,
    Routine,
    Static,
    Value,
    is_tuple,
    is_twin,
    named,
)
from distsim.compiler.library import dicts
from distsim.compiler.library.folds import Fold
from distsim.compiler.library.sequences import at, has_at, walk
from distsim.compiler.reading.sources import assigned, used

Body = Callable[[Loop], None]
# These only store a generator's items, so it makes no difference if they are all made first.
_COLLECTORS = list, tuple, set, dict, sorted, collections.deque, collections.Counter


def _check_order_of_names(clauses: list[ast.comprehension]) -> None:
    """A comprehension's variables are all of one scope, but here each `for` has its own."""
    for place, clause in enumerate(clauses[:-1]):
        later = assigned(other.target for other in clauses[place + 1 :])
        read = set().union(*map(used, [*clause.ifs, clauses[place + 1].iter]))
        for name in sorted(read.intersection(later) - {*assigned([clause.target])}):
            what = f'This comprehension reads "{name}" before the `for` that sets it.'
            raise Unproven(what, "Give one of them another name.")


def _sees_order_of_keywords(function: Value) -> bool:
    """Tell whether a function may take `**keywords`, and so could loop over them."""
    kind = function.kind
    try:
        if isinstance(kind, Routine):
            signatures = [option.signature for option in kind.options]
        else:
            signatures = [inspect.signature(kind.value)]
    except (AttributeError, TypeError, ValueError):
        return True
    parameters = [item for signature in signatures for item in signature.parameters.values()]
    return any(parameter.kind is parameter.VAR_KEYWORD for parameter in parameters)


class Loops(Conditions):
    def _iterable(self, node: ast.expr) -> Value:
        """Return the value of what is looped over at once, which need not remember its place."""
        if not isinstance(node, ast.Call):
            return self.value(node)
        outer, self.e.place = self.e.place, node
        try:
            return self._called(node)
        finally:
            self.e.place = outer

    def walk(self, node: ast.expr) -> Value:
        return calls.run(self.e, walk, self._iterable(node))

    def each(
        self, target: ast.expr, source: Value, names: Sequence[str], body: Body
    ) -> tuple[list[Path], list[Path]]:
        """Return the paths on which the items ran out, and those that broke off."""
        e, count, ran_out = self.e, self.hidden(target, "count"), list[Path]()
        self.variables.set(count, e.literal(0))

        def turn(loop: Loop) -> None:
            place = self.variables.get(count)
            with e.scope():
                more = calls.run(e, has_at, source, place)
            going, ran_out[:] = self._split(more, [None, None])

            def step() -> None:
                with e.scope():
                    if not e.definition.trusted:
                        e.poll()
                    self.assign(target, calls.run(e, at, source, place))
                    self.variables.set(
                        count, Value(place.kind, e.builder.add(place.code, e.literal(1).code))
                    )
                body(loop)

            loop.again += self.along(going, step)

        own = [self._renamed.get(name, name) for name in (*assigned([target]), *names)]
        return ran_out, self.variables.loop(target, [count, *dict.fromkeys(own)], turn).out

    def _open(self, clause: ast.comprehension) -> None:
        """Evaluate what a comprehension's `for` loops over."""
        self._put(self.hidden(clause, "source"), lambda: self.walk(clause.iter))()

    def _comprehend(
        self, node: Any, innermost: Callable[[], list[Path]], result: str = ""
    ) -> list[Path]:
        """Write the loops of a comprehension whose first clause is open.

        `innermost` gives the paths that go on, and may assign the variable `result`.
        """
        _check_order_of_names(node.generators)
        outer, e = self._renamed, self.e
        walrus = [*assigned([node]), *filter(None, [result])]

        def level(generators: list[ast.comprehension]) -> None:
            own, *rest = generators
            source, held = self.hidden(own, "source"), self._renamed
            targets = {k: self.hidden(own, k + ".") for k in assigned([own.target])}
            self._renamed = held | targets

            def body(loop: Loop) -> None:
                for condition in own.ifs:
                    true, false = self.test(condition)
                    loop.again += false
                    self.variables.resume(true)
                if rest:
                    self._open(rest[0])
                    level(rest)
                else:
                    self.variables.resume(innermost())

            try:
                ran_out, _ = self.each(own.target, self.variables.get(source), walrus, body)
            finally:
                self._renamed = held
            self.variables.resume(ran_out)
            with e.scope():
                for name in (source, *targets.values()):
                    self.variables.remove(name)

        try:
            return self.along([self.variables.here()], lambda: level(node.generators))
        finally:
            self._renamed = outer

    def _gathered(self, node: Any, cls: type, add: Callable[[Value], object]) -> Value:
        self._open(node.generators[0])
        return self._added(node, calls.run(self.e, cls), add)

    def _added(self, node: Any, whole: Value, add: Callable[[Value], object]) -> Value:
        """Add the items of a comprehension whose first clause is open."""

        def innermost() -> list[Path]:
            with self.e.scope():
                add(whole)
            return [self.variables.here()]

        self.variables.resume(self._comprehend(node, innermost))
        return whole

    def _appending(self, node: ast.ListComp | ast.GeneratorExp) -> Callable[[Value], Value]:
        return lambda items: calls.method(self.e, items, "append", self.value(node.elt))

    def _ListComp(self, node: ast.ListComp) -> Value:
        return self._gathered(node, list, self._appending(node))

    def _SetComp(self, node: ast.SetComp) -> Value:
        return self._gathered(
            node, set, lambda x: calls.method(self.e, x, "add", self.value(node.elt))
        )

    def _DictComp(self, node: ast.DictComp) -> Value:
        def add(whole: Value) -> None:
            operators.set_item(self.e, whole, self.value(node.key), self.value(node.value))

        return self._gathered(node, dict, add)

    def _first(self, function: Any, node: ast.GeneratorExp, others: Sequence[ast.expr]) -> Value:
        """`any`, `all` or `next`, which stop as soon as they know."""
        e, name, found = self.e, self.hidden(node), list[Path]()
        self._open(node.generators[0])
        default = self.value(others[0]) if others else None

        def innermost() -> list[Path]:
            if function is next:
                found.extend(
                    self.along(
                        [self.variables.here()], self._put(name, lambda: self.value(node.elt))
                    )
                )
                return []
            decided, going = self.test(node.elt)[:: 1 if function is any else -1]
            found.extend(self.along(decided, self._put(name, lambda: e.literal(function is any))))
            return going

        def exhausted() -> Value:
            if function is next:
                return default or e.fail(StopIteration, "there is no such item")
            return e.literal(function is all)

        ends = self.along(self._comprehend(node, innermost), self._put(name, exhausted))
        self.variables.resume(ends + found)
        return self.variables.take(name)

    def _folded(self, fold: Fold, node: ast.GeneratorExp, call: ast.Call) -> Value:
        """`sum`, `min` or `max`, which take each item as soon as it is made."""
        e, state = self.e, self.hidden(node)
        self._open(node.generators[0])
        others, options = self._spread(call.args[1:]), self._keywords(call)
        self._put(state, lambda: calls.run(e, fold.begin, *others, **options))()

        def advanced() -> Value:
            item = self.value(node.elt)
            return calls.method(e, self.variables.get(state), "with_item", item)

        def innermost() -> list[Path]:
            self._put(state, advanced)()
            return [self.variables.here()]

        self.variables.resume(self._comprehend(node, innermost, state))
        return calls.method(e, self.variables.take(state), "result")

    def _collected(self, function: Value, node: ast.GeneratorExp, call: ast.Call) -> Value:
        """`sorted`, `deque` and their like, whose other arguments come before the first item."""
        e = self.e
        self._open(node.generators[0])
        others, options = self._spread(call.args[1:]), self._keywords(call, function)
        items = self._added(node, calls.run(e, list), self._appending(node))
        if function.kind.value is list and not others and not options:
            return items
        return calls.call(e, function, [items, *others], options)

    def _consumed(self, function: Value, node: ast.GeneratorExp, call: ast.Call) -> Value:
        """Call a function whose first argument is a generator."""
        e, kind = self.e, function.kind
        known = kind.value if isinstance(kind, Static) else None
        if any(known is lazy for lazy in (any, all, next)) and not call.keywords:
            return self._first(known, node, call.args[1:])
        if isinstance(fold := calls.stand_in(e, known), Fold):
            return self._folded(fold, node, call)
        is_extend = isinstance(call.func, ast.Attribute) and call.func.attr == "extend"
        if is_extend and isinstance(kind, Routine) and is_twin(kind.receiver):
            self._open(node.generators[0])
            self._added(node, e.receiver(function), self._appending(node))
            return e.literal(None)
        if any(known is collector for collector in _COLLECTORS):
            return self._collected(function, node, call)
        refusal = unsupported(node)
        raise Unproven(refusal.what, refusal.remedy) if known or is_extend else refusal

    def _spread(self, nodes: Sequence[ast.expr]) -> list[Value]:
        values = []
        for node in nodes:
            if not isinstance(node, ast.Starred):
                values.append(self.value(node))
            elif is_tuple((whole := self.value(node.value)).kind):
                values += self.e.items(whole)
            elif is_twin(whole.kind) and not isinstance(whole.kind, Instance):
                raise Unproven(f"* is not compiled for {named(whole.kind)}.", "Use a tuple.")
            else:
                raise CompileError(f"* cannot be compiled for {named(whole.kind)}.", "Use a tuple.")
        return values

    def _keywords(self, node: ast.Call, function: Value | None = None) -> dict[str, Value]:
        keywords: dict[str, Value] = {}
        for keyword in node.keywords:
            value = self.value(keyword.value)
            if keyword.arg:
                more = {keyword.arg: value}
            else:
                in_order = function is not None and _sees_order_of_keywords(function)
                more = dicts.as_keywords(self.e, value, in_order=in_order)
            if more.keys() & keywords.keys():
                raise Unproven("An argument may be given twice here.", "Name the arguments.")
            keywords |= more
        return keywords

    def _called(self, node: ast.Call) -> Value:
        function = self.value(node.func)
        if node.args and isinstance(node.args[0], ast.GeneratorExp):
            return self._consumed(function, node.args[0], node)
        known = function.kind.value if isinstance(function.kind, Static) else None
        is_plain = not any(isinstance(argument, ast.Starred) for argument in node.args)
        if is_plain and (known is zip or known is enumerate):
            args = [self._iterable(argument) for argument in node.args]
        else:
            args = self._spread(node.args)
        return calls.call(self.e, function, args, self._keywords(node, function))
