"""Loops over items, and comprehensions.

A loop counts positions from 0, and asks three macros of the library: `walk` turns the iterable into
a *source*, `has_at` tells whether the source has an item at a position, and `at` gives that item.
"""

from __future__ import annotations

import abc
import ast
from collections.abc import Callable, Sequence

from distsim.compiler.codegen import calls, operators
from distsim.compiler.codegen.syntax.conditions import ConditionTranslator
from distsim.compiler.codegen.syntax.names import hidden_name
from distsim.compiler.codegen.syntax.variables import Loop, Path
from distsim.compiler.errors import Unproven
from distsim.compiler.inference.types import Value
from distsim.compiler.library import set_order, sets
from distsim.compiler.library.sequences import at, has_at, walk
from distsim.compiler.reading.sources import assigned_names, mentioned_names

Comprehension = ast.ListComp | ast.SetComp | ast.DictComp | ast.GeneratorExp
# Writes what a comprehension does with one item, and returns the paths that go on to the next.
ItemWriter = Callable[[], list[Path]]


def _check_order_of_names(clauses: Sequence[ast.comprehension]) -> None:
    """Leave the model to Python if a comprehension reads a name that a later `for` of it sets.

    In Python all its variables are of one scope, but in compiled code each `for` has its own.
    """
    for index, clause in enumerate(clauses[:-1]):
        later_clauses = clauses[index + 1 :]
        set_later = set(assigned_names(later.target for later in later_clauses))
        set_here = set(assigned_names([clause.target]))
        read_here = mentioned_names(later_clauses[0].iter)
        for condition in clause.ifs:
            read_here = read_here | mentioned_names(condition)
        read_too_early = (read_here & set_later) - set_here
        if read_too_early:
            name = min(read_too_early)
            problem = f'This comprehension reads "{name}" before the `for` that sets it.'
            raise Unproven(problem, "Give one of them another name.")


class LoopTranslator(ConditionTranslator, abc.ABC):
    """Translates loops over items, and comprehensions."""

    @abc.abstractmethod
    def evaluate_call(self, node: ast.Call) -> Value:
        """Write a call. A `zip` or the like that it returns does not remember its position."""

    # Loops over items.

    def evaluate_iterable(self, node: ast.expr) -> Value:
        """Evaluate what is looped over at once, and so need not remember its position."""
        if isinstance(node, ast.Call):
            return self.visit_at_place(node, self.evaluate_call)
        return self.evaluate(node)

    def evaluate_source(self, node: ast.expr) -> Value:
        """Evaluate what a loop goes over, and return it as a source of items by position."""
        if isinstance(node, ast.Set) and set_order.are_constants(node):
            return calls.run(self.emitter, walk, self.visit_at_place(node, self._frozen_constants))
        return calls.run(self.emitter, walk, self.evaluate_iterable(node))

    def _frozen_constants(self, node: ast.Set) -> Value:
        """Evaluate a set of constants as a frozen set, as Python does in the head of a loop."""
        members = self.evaluate(ast.Tuple(node.elts, ast.Load()))
        frozen = calls.run(self.emitter, sets.FrozenSet, members)
        set_order.check_constants(frozen, node, is_frozen=True)
        return frozen

    def loop_over(
        self,
        source: Value,
        target: ast.expr,
        assigned_in_body: Sequence[str],
        write_body: Callable[[Loop], None],
    ) -> Loop:
        """Write a loop that assigns each item of a source to the target, and return its paths."""
        emitter = self.emitter
        counter = hidden_name(target, "count")
        self.variables.set(counter, emitter.literal(0))

        def write_turn(loop: Loop) -> None:
            position = self.variables.get(counter)
            with emitter.scope():
                has_item = calls.run(emitter, has_at, source, position)
            branches = self.split(has_item)
            loop.finished = branches.if_false

            def take_item_and_write_body() -> None:
                self._take_item(source, position, target, counter)
                write_body(loop)

            loop.continuing += self.along(branches.if_true, take_item_and_write_body)

        names = [*assigned_names([target]), *assigned_in_body]
        changing = dict.fromkeys(self.variable_for(name) for name in names)
        return self.variables.loop(target, [counter, *changing], write_turn)

    def _take_item(self, source: Value, position: Value, target: ast.expr, counter: str) -> None:
        """Begin a turn: assign the item at a position to the target, and advance the counter."""
        emitter = self.emitter
        with emitter.scope():
            if not emitter.definition.trusted:
                emitter.poll()
            self.assign(target, calls.run(emitter, at, source, position))
            following = emitter.builder.add(position.code, emitter.literal(1).code)
            self.variables.set(counter, Value(position.type, following))

    # Comprehensions.

    def open_comprehension(self, node: Comprehension) -> None:
        """Evaluate what the first `for` loops over, which Python does before anything else."""
        self._open_clause(node.generators[0])

    def _open_clause(self, clause: ast.comprehension) -> None:
        """Evaluate what one `for` of a comprehension loops over, into a hidden variable."""
        self.store(hidden_name(clause, "source"), lambda: self.evaluate_source(clause.iter))

    def write_comprehension(
        self, node: Comprehension, write_item: ItemWriter, accumulator: str | None = None
    ) -> list[Path]:
        """Write the loops of an opened comprehension. Return the path after its last item, if any.

        `accumulator` names a hidden variable that `write_item` assigns on each turn.
        """
        _check_order_of_names(node.generators)
        changing = [*assigned_names([node])]  # by `:=`
        if accumulator is not None:
            changing.append(accumulator)
        here = [self.variables.current_path()]
        return self.along(here, lambda: self._write_clauses(node.generators, changing, write_item))

    def _write_clauses(
        self, clauses: Sequence[ast.comprehension], changing: Sequence[str], write_item: ItemWriter
    ) -> None:
        """Write the loop of a comprehension's opened clause, with the later clauses inside it.

        `changing` names the variables, other than the targets, that a turn may assign.
        """
        clause, *inner_clauses = clauses

        def write_body(loop: Loop) -> None:
            for condition in clause.ifs:
                branches = self.test(condition)
                loop.continuing += branches.if_false
                self.variables.resume(branches.if_true)
            if inner_clauses:
                self._open_clause(inner_clauses[0])
                self._write_clauses(inner_clauses, changing, write_item)
            else:
                self.variables.resume(write_item())

        source_name = hidden_name(clause, "source")
        targets = {
            name: hidden_name(clause, f"{name}.") for name in assigned_names([clause.target])
        }
        renamed_outside = self.renamed
        self.renamed = renamed_outside | targets
        try:
            source = self.variables.get(source_name)
            loop = self.loop_over(source, clause.target, changing, write_body)
        finally:
            self.renamed = renamed_outside

        self.variables.resume(loop.finished)
        with self.emitter.scope():
            for name in (source_name, *targets.values()):
                self.variables.remove(name)

    def for_each_item(self, node: Comprehension, write: Callable[[], object]) -> None:
        """Write the loops of an opened comprehension, with the code of `write` for every item."""

        def write_item() -> list[Path]:
            with self.emitter.scope():
                write()
            return [self.variables.current_path()]

        self.variables.resume(self.write_comprehension(node, write_item))

    def add_items(
        self, node: ast.ListComp | ast.SetComp | ast.GeneratorExp, container: Value, method: str
    ) -> None:
        """Pass each item of an opened comprehension to a container's method, such as `append`."""

        def add_item() -> None:
            calls.method(self.emitter, container, method, self.evaluate(node.elt))

        self.for_each_item(node, add_item)

    def visit_ListComp(self, node: ast.ListComp | ast.GeneratorExp) -> Value:
        self.open_comprehension(node)
        new_list = calls.run(self.emitter, list)
        self.add_items(node, new_list, "append")
        return new_list

    def visit_SetComp(self, node: ast.SetComp) -> Value:
        self.open_comprehension(node)
        new_set = calls.run(self.emitter, set)
        self.add_items(node, new_set, "add")
        return new_set

    def visit_DictComp(self, node: ast.DictComp) -> Value:
        self.open_comprehension(node)
        new_dict = calls.run(self.emitter, dict)

        def add_entry() -> None:
            key = self.evaluate(node.key)
            value = self.evaluate(node.value)
            operators.set_item(self.emitter, new_dict, key, value)

        self.for_each_item(node, add_entry)
        return new_dict
