"""A model's binaries: as few as will serve all the parameters of a study."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.cache.binaries import binary_for
from distsim.compiler.cache.recipes import Binary, Recipe
from distsim.compiler.errors import CompileError, Site, Unreadable
from distsim.compiler.reading.forms import (
    WHOLE,
    WHOLE_OR_REAL,
    Form,
    common,
    is_constant,
    record_of,
)
from distsim.rows import Params


class Build(NamedTuple):
    form: Form
    binary: Binary
    sites: Sequence[Site]


def unwrapped(model: Any) -> tuple[Any, Params]:
    """A `functools.partial` as its function and the arguments that it fixes."""
    if type(model) is not functools.partial:
        return model, {}
    function, fixed = unwrapped(model.func)
    positional = inspect.signature(model.func).bind_partial(*model.args).arguments
    return function, {**fixed, **positional, **model.keywords}


def _is_unchanging(value: object) -> bool:
    if isinstance(value, tuple):
        return all(map(_is_unchanging, value))
    return value is None or isinstance(value, int | float | str | np.generic) or is_constant(value)


class Builds:
    """Defaults are passed like any other parameter, so that changing one compiles nothing.

    Those that are lists or objects are left to the model, since globals may refer to them too.
    """

    def __init__(
        self, model: Any, supplied: Sequence[str], defaults: Params, entries: Mapping[str, Form]
    ) -> None:
        (self._function, fixed), self.entries = unwrapped(model), entries
        passed = {name: value for name, value in defaults.items() if _is_unchanging(value)}
        self._supplied, self._defaults = supplied, {**passed, **fixed}
        self._found: dict[Form, Build] = {}

    @property
    def all(self) -> list[Build]:
        """Each of the builds so far, once."""
        return list({id(build): build for build in self._found.values()}.values())

    def arguments(self, params: Params) -> Params:
        return dict(sorted({**self._defaults, **params}.items()))

    def find(self, params: Params) -> tuple[Build, Params]:
        if (form := record_of(arguments := self.arguments(params))) not in self._found:
            self.prepare([params], lambda: None)  # a rare mixture of drawn values
        return self._found[form], arguments

    def _widened(self, form: Form) -> Form:
        """With room for a float wherever the default is one."""
        pairs = zip(map(self._defaults.get, form.names), form.parts, strict=True)
        return form._replace(
            parts=(*(WHOLE_OR_REAL if (type(a), b) == (float, WHOLE) else b for a, b in pairs),)
        )

    def _build(self, form: Form, announce: Callable[[], object]) -> Build:
        recipe = Recipe(self._function, self._supplied, form, self.entries)
        try:
            binary = binary_for(recipe, announce)
        except CompileError as refusal:
            if isinstance(refusal, Unreadable) or not recipe.reach.has_arrays:
                raise
            binary = binary_for(
                Recipe(self._function, self._supplied, form, self.entries, True), announce
            )
        return Build(form, binary, [*map(recipe.reach.site, binary.sites)])

    def prepare(self, scenarios: Iterable[Params], announce: Callable[[], object]) -> None:
        """Forms that differ only as 2 and 2.5 or None do get one binary, if that compiles."""
        groups: dict[Form, list[Form]] = {}
        for form in dict.fromkeys(record_of(self.arguments(each)) for each in scenarios):
            both = ((old, common(old, self._widened(form))) for old in groups)
            old, new = next((x for x in both if x[1]), (form, self._widened(form)))
            groups[new or form] = [*groups.pop(old, ()), form]
        for wide, forms in groups.items():
            try:
                self._found |= dict.fromkeys(forms, self._build(wide, announce))
            except CompileError as refusal:
                if isinstance(refusal, Unreadable) or forms == [wide]:
                    raise
                self._found |= {form: self._build(form, announce) for form in forms}
