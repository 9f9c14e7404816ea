"""The arguments of a call: `*args`, `**keywords`, and generator expressions.

A generator never exists as an object in compiled code. It compiles only as the first argument of a
function that uses it up at once, and then becomes a loop in the caller.
"""

from __future__ import annotations

import ast
import collections
import inspect
import itertools
from collections.abc import Iterable, Sequence

import numpy as np

from distsim.compiler.codegen import calls, foreign
from distsim.compiler.codegen.constants import stand_in
from distsim.compiler.codegen.emitter import Dead, Emitter
from distsim.compiler.codegen.syntax.loops import LoopTranslator
from distsim.compiler.codegen.syntax.names import hidden_name, unsupported
from distsim.compiler.codegen.syntax.variables import Path
from distsim.compiler.errors import CompileError, Unproven
from distsim.compiler.inference.types import (
    NONE,
    BoundMacro,
    FunctionValue,
    Instance,
    Static,
    Value,
    describe_type,
    is_tuple,
    is_twin,
)
from distsim.compiler.library import characters, dicts, folds, summaries, tuples
from distsim.compiler.library.arrays.views import is_array
from distsim.compiler.library.folds import Fold
from distsim.compiler.library.sequences import as_fixed_tuple
from distsim.compiler.library.sized_draws import Distribution
from distsim.compiler.reading.forms import is_written_in_python

# These only store a generator's items, so it makes no difference if they are all made first.
_COLLECTORS = (
    *(list, tuple, set, frozenset, dict, sorted, collections.deque, collections.Counter),
    *summaries.STAND_INS,
)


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


def _uses_up_first_argument(emitter: Emitter, function: Value, call: ast.Call) -> bool:
    """Tell whether a call takes all its first argument's items, and runs no function meanwhile."""
    python_function = _python_object_of(function)
    is_plain_fold = isinstance(stand_in(emitter, python_function), Fold) and not call.keywords
    return is_plain_fold or _is_one_of(python_function, _COLLECTORS)


def _parameters_by_position(emitter: Emitter, function: Value) -> list[str] | None:
    """Return the names of the parameters that a call must fill, or None if their number may vary.

    Those of a distribution count even if they have defaults, and its `size` does not.
    """
    function_type = function.type
    if isinstance(function_type, BoundMacro):
        is_distribution = isinstance(function_type.function, Distribution)
        return function_type.function.parameter_names if is_distribution else None

    cls = _python_object_of(function)
    if isinstance(function_type, FunctionValue) and len(function_type.options) == 1:
        [definition] = function_type.options
        is_method = definition.outer is None and function_type.receiver != NONE
        parameters = list(definition.signature.parameters.values())[1 if is_method else 0 :]
    elif isinstance(cls, type) and (is_written_in_python(cls) or hasattr(cls, "_fields")):
        try:
            parameters = list(emitter.program.signature(cls).parameters.values())
        except ValueError:  # it has no signature
            return None
    else:
        return None

    positional = [item for item in parameters if item.kind <= item.VAR_POSITIONAL]
    for parameter in positional:
        if parameter.kind is parameter.VAR_POSITIONAL or parameter.default is not parameter.empty:
            return None
    return [parameter.name for parameter in positional]


def _items_for_star(emitter: Emitter, function: Value, call: ast.Call) -> int | None:
    """Return how many items a call's one `*argument` must have, or None if that is not known."""
    stars = sum(isinstance(argument, ast.Starred) for argument in call.args)
    keywords = {keyword.arg for keyword in call.keywords}
    if stars != 1 or None in keywords:
        return None
    names = _parameters_by_position(emitter, function)
    if names is None:
        return None
    return max(len(set(names) - keywords) - (len(call.args) - 1), 0)


class ArgumentTranslator(LoopTranslator):
    """Translates a call with its arguments."""

    def __init__(self, emitter: Emitter) -> None:
        super().__init__(emitter)
        # The iterables that are run through to their end with none of the user's code between.
        self.used_up_at_once: set[ast.expr] = set()

    def evaluate_call(self, node: ast.Call) -> Value:
        """Write a call. A `zip` or the like that it returns does not remember its position."""
        function = self.evaluate(node.func)
        if node.args and isinstance(node.args[0], ast.GeneratorExp):
            return self._call_with_generator(function, node.args[0], node)
        if node.args and _uses_up_first_argument(self.emitter, function, node):
            self.used_up_at_once.add(node.args[0])
        spreading = self._stand_in_for_spread(function, node)
        if spreading is not None:
            return self._call_with_spread(function, spreading, node)

        loops_over_arguments = _is_one_of(_python_object_of(function), (zip, enumerate))
        has_star = any(isinstance(argument, ast.Starred) for argument in node.args)
        if loops_over_arguments and not has_star:
            args = [self.evaluate_iterable(argument) for argument in node.args]
        else:
            args = self.evaluate_all(node.args, _items_for_star(self.emitter, function, node))
        keywords = self._evaluate_keywords(node, function)
        return calls.call(self.emitter, function, args, keywords)

    def _stand_in_for_spread(self, function: Value, call: ast.Call) -> object:
        """Return the stand-in that takes all of a lone `*argument` at once, if there is one."""
        if len(call.args) != 1 or not isinstance(call.args[0], ast.Starred):
            return None
        key = calls.SPREAD, _python_object_of(function)
        replacement = stand_in(self.emitter, key)
        return None if replacement is key else replacement

    def _call_with_spread(self, function: Value, spreading: object, call: ast.Call) -> Value:
        """Write a call such as `zip(*rows)`, whose arguments may be counted only at run time."""
        [starred] = call.args
        assert isinstance(starred, ast.Starred)
        arguments = self.evaluate_listed(starred.value)
        if is_tuple(arguments.type):
            items = self.emitter.items(arguments)
            return calls.call(
                self.emitter, function, items, self._evaluate_keywords(call, function)
            )
        keywords = self._evaluate_keywords(call, function)
        return calls.run(self.emitter, spreading, arguments, **keywords)

    def evaluate_listed(self, node: ast.expr) -> Value:
        """Evaluate what follows a `*`, and return its items as a tuple or a new list."""
        if isinstance(node, ast.GeneratorExp):
            return self.visit_at_place(node, self.visit_ListComp)
        values = self.evaluate_iterable(node)
        if is_tuple(values.type):
            return values
        return self.visit_at_place(node, lambda _: calls.run(self.emitter, list, values))

    def evaluate_all(self, nodes: Sequence[ast.expr], count: int | None = None) -> list[Value]:
        """Evaluate expressions in order, and put the items of each `*tuple` in its place.

        `count` is how many items a `*list` must have, if that is known.
        """
        values = []
        for node in nodes:
            if isinstance(node, ast.Starred):
                values += self._starred_items(self.evaluate(node.value), count)
            else:
                values.append(self.evaluate(node))
        return values

    def _starred_items(self, starred: Value, count: int | None) -> list[Value]:
        """Return the items of `*starred`. Only a tuple's can be counted while compiling."""
        emitter = self.emitter
        if is_tuple(starred.type):
            return emitter.items(starred)
        if count is not None:
            doubt = "what follows * does not have an item for each parameter."
            items = calls.run(emitter, tuples.listed, starred)
            return emitter.items(as_fixed_tuple(emitter, items, count, doubt))
        described = describe_type(starred.type)
        remedy = "Unpack it first, as in a, b = values. If its length varies, use a loop."
        if is_twin(starred.type) and not isinstance(starred.type, Instance):  # such as a range
            raise Unproven(f"* is not compiled for {described} in this call.", remedy)
        raise CompileError(f"* cannot be compiled for {described} in this call.", remedy)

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

        is_join = (
            isinstance(function_type, BoundMacro) and function_type.function is characters.JOIN
        )
        if is_join or _is_one_of(python_function, (*_COLLECTORS, np.fromiter)):
            return self._collect(function, generator, call)

        # These are lazy, but nothing can tell if they are used up at once.
        if call in self.used_up_at_once and len(call.args) == 1:
            only_adds = all(keyword.arg == "initial" for keyword in call.keywords)
            if python_function is itertools.accumulate and only_adds:
                return self._collect(function, generator, call)
            if python_function == itertools.chain.from_iterable and not call.keywords:
                self.open_comprehension(generator)
                items = calls.run(emitter, list)
                self.add_items(generator, items, "extend")
                return items

        error = unsupported(generator)
        is_library_function = callable(python_function) and not isinstance(python_function, type)
        if is_library_function and replacement is python_function:  # a list would not help
            error = foreign.unsupported_function(python_function)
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
        self.open_comprehension(generator)
        other_args = self.evaluate_all(call.args[1:])
        keywords = self._evaluate_keywords(call, function=None)

        # A sum of arrays needs another first state, and a draft learns that only from an item.
        may_sum_arrays = fold is folds.SUM and not other_args and not keywords
        arrays_key = generator, "sums arrays"
        sums_arrays = emitter.read_fact(emitter.version.facts, arrays_key)
        state = hidden_name(generator, "arrays" if sums_arrays else "")
        if sums_arrays:
            self.store(state, lambda: folds.begin_sum_of_arrays(emitter))
        else:
            self.store(state, lambda: calls.run(emitter, fold.begin, *other_args, **keywords))

        def next_state() -> Value:
            item = self.evaluate(generator.elt)
            if may_sum_arrays and is_array(item):
                emitter.version.facts.learn(arrays_key, (True,))
            return calls.method(emitter, self.variables.get(state), "with_item", item)

        def take_item() -> list[Path]:
            self.store(state, next_state)
            return [self.variables.current_path()]

        exhausted = self.write_comprehension(generator, take_item, accumulator=state)
        if emitter.read_fact(emitter.version.facts, arrays_key) != sums_arrays:
            raise Dead  # the draft is written again, and must not pass on an int meanwhile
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
        if _python_object_of(function) is list and not other_args and not keywords:
            return items
        return calls.call(self.emitter, function, [items, *other_args], keywords)
