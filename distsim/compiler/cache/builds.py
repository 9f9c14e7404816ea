"""A model's binaries: as few as will serve all the parameters of a study."""

from __future__ import annotations

import dataclasses
import functools
import inspect
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from distsim.compiler.cache.binaries import binary_for
from distsim.compiler.cache.recipes import Binary, Draws, Recipe
from distsim.compiler.errors import CompileError, Site, Unreadable
from distsim.compiler.reading.forms import (
    INT,
    INT_OR_FLOAT,
    Form,
    common_form,
    is_constant,
    record_of,
)
from distsim.rows import Params


class Build(NamedTuple):
    """A binary, with the form of the parameters that it takes and the lines that it may name."""

    form: Form
    binary: Binary
    sites: Sequence[Site]


def unwrapped(model: Any) -> tuple[Any, Params]:
    """Return the function within any `functools.partial`s, and the arguments that they fix."""
    if type(model) is not functools.partial:
        return model, {}
    function, fixed_inside = unwrapped(model.func)
    signature = inspect.signature(model.func)
    positional = signature.bind_partial(*model.args).arguments
    return function, {**fixed_inside, **positional, **model.keywords}


def _is_immutable(value: object) -> bool:
    """Tell whether a value is None, a number, a string, a constant, or a tuple of such values."""
    if isinstance(value, tuple):
        return all(map(_is_immutable, value))
    is_scalar = value is None or isinstance(value, int | float | str | np.generic)
    return is_scalar or is_constant(value)


class Builds:
    """The builds of one model, for each form that its parameters have been seen to have.

    Defaults are passed like any other parameter, so that changing one compiles nothing. Those that
    are lists or objects are left to the model, since globals may refer to them too.
    """

    def __init__(
        self,
        model: object,
        supplied: Sequence[str],
        defaults: Params,
        entries: Mapping[str, Form],
        draws: Draws = Draws.PLAIN,
    ) -> None:
        function, fixed = unwrapped(model)
        passed = {name: value for name, value in defaults.items() if _is_immutable(value)}
        self.entries = entries
        self._draws = draws
        self._function = function
        self._supplied = supplied
        self._defaults = {**passed, **fixed}
        self._builds_by_form: dict[Form, Build] = {}

    @property
    def all(self) -> list[Build]:
        """Each of the builds so far, once."""
        distinct = {id(build): build for build in self._builds_by_form.values()}
        return list(distinct.values())

    def arguments(self, params: Params) -> Params:
        """Return the parameters with the defaults added, in the order of their names."""
        arguments = {**self._defaults, **params}
        return dict(sorted(arguments.items()))

    def find(self, params: Params) -> tuple[Build, Params]:
        """Return the build that serves these parameters, and the arguments to give it."""
        arguments = self.arguments(params)
        form = record_of(arguments)
        if form not in self._builds_by_form:  # a rare mixture of drawn values
            self.prepare([params], lambda: None)
        return self._builds_by_form[form], arguments

    def prepare(self, scenarios: Iterable[Params], announce: Callable[[], object]) -> None:
        """Make builds for all the scenarios. `announce` is called before anything is compiled.

        Forms that differ only as 2 does from 2.5 or from None share a binary, if that compiles.
        """
        forms = dict.fromkeys(record_of(self.arguments(params)) for params in scenarios)
        for wide_form, group in self._grouped(forms).items():
            try:
                shared_build = self._build(wide_form, announce)
                builds = dict.fromkeys(group, shared_build)
            except CompileError as error:
                if isinstance(error, Unreadable) or group == [wide_form]:
                    raise
                builds = {form: self._build(form, announce) for form in group}
            self._builds_by_form |= builds

    def _grouped(self, forms: Iterable[Form]) -> dict[Form, list[Form]]:
        """Sort forms into groups, and return each group under a form that holds all its members."""
        groups: dict[Form, list[Form]] = {}
        for form in forms:
            widened = self._widened(form)
            for group_form in groups:
                joint_form = common_form(group_form, widened)
                if joint_form is not None:
                    members = groups.pop(group_form)
                    groups[joint_form] = [*members, form]
                    break
            else:
                groups[widened] = [form]
        return groups

    def _widened(self, form: Form) -> Form:
        """Return a form of parameters in which an int may also be a float, if its default is."""
        parts = []
        for name, part in zip(form.names, form.parts, strict=True):
            has_float_default = type(self._defaults.get(name)) is float
            parts.append(INT_OR_FLOAT if has_float_default and part == INT else part)
        return form._replace(parts=tuple(parts))

    def _build(self, form: Form, announce: Callable[[], object]) -> Build:
        """Compile the model for parameters of this form, or find it in the cache.

        Rows share their arrays, read-only. If that does not compile, each row gets copies.
        """
        recipe = Recipe(self._function, self._supplied, form, self.entries, draws=self._draws)
        try:
            binary = binary_for(recipe, announce)
        except CompileError as error:
            if isinstance(error, Unreadable) or not recipe.reach.has_arrays:
                raise
            copying_recipe = dataclasses.replace(recipe, copies_arrays=True)
            binary = binary_for(copying_recipe, announce)
        sites = [recipe.reach.site(place) for place in binary.sites]
        return Build(form, binary, sites)
