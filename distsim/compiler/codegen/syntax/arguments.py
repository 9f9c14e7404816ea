"""The arguments of a call: `*args`, `**keywords`, and generator expressions.

A generator never exists as an object in compiled code. It compiles only as the first argument of a
function that uses it up at once, and then becomes a loop in the caller.
"""

from __future__ import annotations

import ast
import collections
import inspect
from collections.abc import Iterable, Sequence

from distsim.compiler.codegen import calls
from distsim.compiler.codegen.constants import stand_in
from distsim.compiler.codegen.syntax.loops import LoopTranslator
from distsim.compiler.codegen.syntax.names import hidden_name, unsupported
from distsim.compiler.codegen.syntax.variables import Path
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    FunctionValue,
    Instance,
    Static,
    Value,
    describe_type,
    is_tuple,
    is_twin,
)
from distsim.compiler.library import dicts
from distsim.compiler.library.folds import Fold

# These only store a generator's items, so it makes no difference if they are all made first.
_COLLECTORS = (list, tuple, set, dict, sorted, collections.deque, collections.Counter)


def _python_object_of(function: Value) -> object:
    """Return the built-in, class or other fixed object that a value is, or else None."""
    return function.type.value if isinstance(function.type, Static) else None


def _is_one_of(python_object: object, candidates: Iterable[object]) -> bool:
    """Tell whether an object is among the candidates, without calling its `__eq__`."""
    return any(python_object is candidate for candidate in candidates)


def _may_see_order_of_keywords(function: Value) -> bool:
    """Tell whether a function may take `**keywords`, and so could loop over them."""
    if isinstance(function.type, FunctionValue):
        signatures = [definition.signature for definition in function.type.options]
    elif isinstance(function.type, Static):
        try:
            signatures = [inspect.signature(function.type.value)]
        except (AttributeError, TypeError, ValueError):  # many built-ins have no signature
            return True
    else:
        return True
    return any(
        parameter.kind is parameter.VAR_KEYWORD
        for signature in signatures
        for parameter in signature.parameters.values()
    )


class ArgumentTranslator(LoopTranslator):
    """Translates a call with its arguments."""

    def evaluate_call(self, node: ast.Call) -> Value:
        """Write a call. A `zip` or the like that it returns does not remember its position."""
        function = self.evaluate(node.func)
        if node.args and isinstance(node.args[0], ast.GeneratorExp):
            return self._call_with_generator(function, node.args[0], node)
        loops_over_arguments = _is_one_of(_python_object_of(function), (zip, enumerate))
        has_star = any(isinstance(argument, ast.Starred) for argument in node.args)
        if loops_over_arguments and not has_star:
            args = [self.evaluate_iterable(argument) for argument in node.args]
        else:
            args = self.evaluate_all(node.args)
        keywords = self._evaluate_keywords(node, function)
        return calls.call(self.emitter, function, args, keywords)

    def evaluate_all(self, nodes: Sequence[ast.expr]) -> list[Value]:
        """Evaluate expressions in order, and put the items of each `*tuple` in its place."""
        values = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values += self._starred_items(self.evaluate(node.value))
            else:
                values.append(self.evaluate(node))
        return values

    def _starred_items(self, starred: Value) -> list[Value]:
        """Return the items of `*starred`. Only a tuple's can be counted while compiling."""
        if is_tuple(starred.type):
            return self.emitter.items(starred)
        described = describe_type(starred.type)
        if is_twin(starred.type) and not isinstance(starred.type, Instance):  # such as a range
            raise Unproven(f"* is not compiled for {described}.", "Use a tuple.")
        raise CompileError(f"* cannot be compiled for {described}.", "Use a tuple.")

    def _evaluate_keywords(self, call: ast.Call, function: Value | None) -> dict[str, Value]:
        """Evaluate the keyword arguments of a call, with the entries of each `**dict` among them.

        `function` is what is called. Pass None if the order of the keywords cannot matter to it.
        """
        keywords: dict[str, Value] = {}
        for keyword in call.keywords:
            value = self.evaluate(keyword.value)
            if keyword.arg is not None:
                added = {keyword.arg: value}
            else:
                order_matters = function is not None and _may_see_order_of_keywords(function)
                added = dicts.as_keywords(self.emitter, value, in_order=order_matters)
            if added.keys() & keywords.keys():
                raise Unproven("An argument may be given twice here.", "Name the arguments.")
            keywords |= added
        return keywords

    # Generators.

    def _call_with_generator(
        self, function: Value, generator: ast.GeneratorExp, call: ast.Call
    ) -> Value:
        """Write a call whose first argument is a generator, if the function is known to use it."""
        emitter = self.emitter
        python_function = _python_object_of(function)
        if _is_one_of(python_function, (any, all, next)) and not call.keywords:
            self.open_comprehension(generator)
            second_argument = self.evaluate(call.args[1]) if len(call.args) > 1 else None
            if python_function is next:
                return self._first_item(generator, default=second_argument)
            return self._any_or_all(generator, deciding_outcome=python_function is any)

        replacement = stand_in(emitter, python_function)
        if isinstance(replacement, Fold):
            return self._fold(replacement, generator, call)

        is_extend = isinstance(call.func, ast.Attribute) and call.func.attr == "extend"
        function_type = function.type
        is_of_twin = isinstance(function_type, FunctionValue) and is_twin(function_type.receiver)
        if is_extend and is_of_twin:
            self.open_comprehension(generator)
            self.add_items(generator, emitter.receiver(function), "append")
            return emitter.literal(None)

        if _is_one_of(python_function, _COLLECTORS):
            return self._collect(function, generator, call)

        error = unsupported(generator)
        if python_function is not None or is_extend:  # ordinary code, which Python can run
            raise Unproven(error.what, error.remedy)
        raise error

    def _first_item(self, generator: ast.GeneratorExp, default: Value | None) -> Value:
        """Write `next(generator)` or `next(generator, default)`, for an opened generator."""
        result = hidden_name(generator)
        with_item: list[Path] = []

        def stop_at_item() -> list[Path]:
            here = [self.variables.current_path()]
            with_item.extend(self.store_along(here, result, lambda: self.evaluate(generator.elt)))
            return []

        def default_or_fail() -> Value:
            if default is None:
                self.emitter.fail(StopIteration, "there is no such item")
            return default

        exhausted = self.write_comprehension(generator, stop_at_item)
        without_item = self.store_along(exhausted, result, default_or_fail)
        return self.joined_value(without_item + with_item, result)

    def _any_or_all(self, generator: ast.GeneratorExp, *, deciding_outcome: bool) -> Value:
        """Write `any` or `all` of an opened generator, which stop at the first item that decides.

        The deciding outcome is True for `any`, and False for `all`.
        """
        result = hidden_name(generator)
        early_answer = self.emitter.literal(deciding_outcome)
        final_answer = self.emitter.literal(not deciding_outcome)
        decided: list[Path] = []

        def test_item() -> list[Path]:
            branches = self.test(generator.elt)
            stopping = branches.where(deciding_outcome)
            decided.extend(self.store_along(stopping, result, lambda: early_answer))
            return branches.where(not deciding_outcome)

        exhausted = self.write_comprehension(generator, test_item)
        undecided = self.store_along(exhausted, result, lambda: final_answer)
        return self.joined_value(undecided + decided, result)

    def _fold(self, fold: Fold, generator: ast.GeneratorExp, call: ast.Call) -> Value:
        """Write `sum`, `min` or `max` of a generator, which take each item as soon as it is made.

        The fold's state is in a hidden variable, and each item replaces it by a new state.
        """
        emitter = self.emitter
        state = hidden_name(generator)
        self.open_comprehension(generator)
        other_args = self.evaluate_all(call.args[1:])
        keywords = self._evaluate_keywords(call, function=None)
        self.store(state, lambda: calls.run(emitter, fold.begin, *other_args, **keywords))

        def next_state() -> Value:
            item = self.evaluate(generator.elt)
            return calls.method(emitter, self.variables.get(state), "with_item", item)

        def take_item() -> list[Path]:
            self.store(state, next_state)
            return [self.variables.current_path()]

        exhausted = self.write_comprehension(generator, take_item, accumulator=state)
        final_state = self.joined_value(exhausted, state)
        return calls.method(emitter, final_state, "result")

    def _collect(self, function: Value, generator: ast.GeneratorExp, call: ast.Call) -> Value:
        """Call `sorted`, `deque` or their like with a list of a generator's items.

        As in Python, the other arguments are evaluated before the first item is.
        """
        self.open_comprehension(generator)
        other_args = self.evaluate_all(call.args[1:])
        keywords = self._evaluate_keywords(call, function)
        items = calls.run(self.emitter, list)
        self.add_items(generator, items, "append")
        if function.type.value is list and not other_args and not keywords:
            return items
        return calls.call(self.emitter, function, [items, *other_args], keywords)
