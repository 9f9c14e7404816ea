"""What a model is called, and which arguments it takes."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
from collections.abc import Iterable
from inspect import Parameter
from typing import Any, get_args

from distsim.adapters.fingerprints.definitions import is_users
from distsim.adapters.parameters.rebuilding import Rebuilder
from distsim.errors import InputError
from distsim.rows import Model, Params
from distsim.util import checks, paths

SUPPLIED = ("rng", "seed")  # the arguments that distsim gives each replication
_SUPPLIED_HINT = (
    ' If it is the generator, call it "rng". If it is the run\'s number and only seeds the run, '
    'call it "seed", and distsim gives each replication its own. The number itself is '
    "rng.replication."
)


def name_of(model: Model) -> str:
    """Return the name of a model's function or class, looking through any `functools.partial`."""
    while isinstance(model, functools.partial):
        model = model.func
    return str(getattr(model, "__name__", type(model).__name__))


def _namespace_of(model: Any) -> dict[str, object]:
    """Return the globals among which the annotations of a model's arguments were written."""
    model = inspect.unwrap(model)
    if isinstance(model, functools.partial):
        return _namespace_of(model.func)
    if inspect.isroutine(model):
        function = model
    elif isinstance(model, type):
        function = inspect.unwrap(model.__init__)  # type: ignore[misc]
    else:
        function = inspect.unwrap(type(model).__call__)
    return getattr(function, "__globals__", {})


def _declared_parameters(model: Model) -> list[Parameter]:
    """Return all the parameters of a model. One that does not tell is taken to have `**kwargs`."""
    try:
        return list(inspect.signature(model).parameters.values())
    except (TypeError, ValueError):  # as for the functions of some extension modules
        return [Parameter("any", Parameter.VAR_KEYWORD)]


class Signature:
    """A model's arguments: those that distsim supplies, and the parameters that users do.

    A user may also set a field inside an argument, by a dotted path such as "config.ward.beds".
    """

    def __init__(self, model: Any) -> None:
        if not callable(model):
            raise InputError(
                f"the model must be a function or other callable, not {checks.brief(model)}. "
                "Pass the function or the class itself, without calling it."
            )
        self.name = name_of(model)
        self._model = model
        self.rebuilder = Rebuilder()
        self.takes_any_keyword = False  # whether it has `**kwargs`
        self.parameters: dict[str, Parameter] = {}  # those that the user may give
        for parameter in _declared_parameters(model):
            if parameter.kind is Parameter.VAR_KEYWORD:
                self.takes_any_keyword = True
            elif parameter.kind in (Parameter.POSITIONAL_OR_KEYWORD, Parameter.KEYWORD_ONLY):
                self.parameters[parameter.name] = parameter
            elif parameter.kind is Parameter.POSITIONAL_ONLY:
                self._require_default(parameter)
        self.supplied = [name for name in SUPPLIED if name in self.parameters]
        for name in self.supplied:
            del self.parameters[name]
        self.defaults = {
            name: parameter.default
            for name, parameter in self.parameters.items()
            if parameter.default is not Parameter.empty
        }

    def _require_default(self, positional_only: Parameter) -> None:
        """Refuse a positional-only parameter that has no default, since it cannot be given."""
        if positional_only.default is Parameter.empty:
            raise InputError(
                f'{self.name}() takes "{positional_only.name}" by position only, and distsim '
                "passes arguments by keyword. Wrap it in a lambda."
            )

    def root(self, name: str) -> str | None:
        """Return the argument that a dotted path leads into, and None for any other name."""
        root, dot, _ = name.partition(".")
        if dot and root in self.parameters:
            return root
        return None

    def annotated(self, name: str) -> Any:
        """Return what an argument is annotated with, without any `| None`.

        Return None if it has no annotation, or one that cannot be evaluated.
        """
        annotation = self.parameters[name].annotation
        if isinstance(annotation, str):
            try:  # only this one is evaluated, since another argument's may be undefined
                annotation = eval(annotation, _namespace_of(self._model))
            except Exception:
                return None
        alternatives = get_args(annotation)
        if type(None) in alternatives:
            return next(other for other in alternatives if other is not type(None))
        if annotation is Parameter.empty:
            return None
        return annotation

    def usual(self, name: str) -> Any:
        """Return an argument's default, or else its annotated class as made with no arguments.

        That must be a class with fields, or one of the user's. Return None if there is neither.
        """
        if self.defaults.get(name) is not None:
            return self.defaults[name]
        with contextlib.suppress(Exception):
            annotated_class = self.annotated(name)
            instance = annotated_class()
            is_record = paths.fields_of(instance) and not isinstance(instance, os.PathLike)
            if is_record or is_users(type(instance).__module__):
                return instance
        return None

    def made(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the arguments that are made from annotations, if just these parameters are given.

        An argument that is not given is made if it has no default, or if its default is None and
        one of the names is a path into it.
        """
        given = list(names)
        roots = {self.root(name) for name in given}
        instances = {}
        for name in self.parameters:
            if name in given:
                continue
            if name in self.defaults:
                is_needed = name in roots and self.defaults[name] is None
            else:
                is_needed = True
            if is_needed:
                instance = self.usual(name)
                if instance is not None:
                    instances[name] = instance
        return instances

    def resolved(self, params: Params) -> Params:
        """Return the keyword arguments with which the model is called for these parameters.

        Each dotted path is set in a copy of the argument that it leads into.
        """
        has_paths = "." in "".join(params)
        if not has_paths and self.parameters.keys() - params.keys() <= self.defaults.keys():
            return dict(params)  # for speed, since `sensitivity` asks at every run of the model
        arguments: dict[str, object] = {}
        settings_by_root: dict[str, dict[str, object]] = {}
        for name, value in params.items():
            root = self.root(name)
            if root:
                settings = settings_by_root.setdefault(root, {})
                settings[name.removeprefix(f"{root}.")] = value
            else:
                arguments[name] = value
        arguments |= self.made(params)
        for root, settings in settings_by_root.items():
            owner = arguments.get(root, self.defaults.get(root))
            if owner is None:
                path = f"{root}.{next(iter(settings))}"
                raise InputError(f'"{path}" sets a field of "{root}", so that needs a value too.')
            arguments[root] = paths.with_values(owner, settings, f"{root}.", self.rebuilder)
        return arguments

    def _suggestion(self, unknown: str) -> str:
        """Return a sentence that offers a field of this name in an argument, or a similar name."""
        for root in self.parameters:
            for path, _ in paths.leaves(self.usual(root), f"{root}."):
                if path.endswith(f".{unknown}"):
                    return f'Did you mean "{path}"?'
        unknown_root, _, _ = unknown.partition(".")
        return checks.suggest(unknown_root, self.parameters)

    def _argument_for(self, name: object) -> str:
        """Return the argument that a parameter gives or leads into. Raise if there is none."""
        if not isinstance(name, str):
            raise InputError(f"a parameter's name must be text, not {checks.brief(name)}.")
        argument = self.root(name) or name
        if argument in SUPPLIED:
            raise InputError(
                f'"{argument}" cannot be a parameter: distsim gives each replication its own. '
                "Set the root seed with the seed option."
            )
        if argument not in self.parameters and not self.takes_any_keyword:
            raise InputError(
                f'unknown parameter "{argument}" for {self.name}(). {self._suggestion(argument)}'
            )
        return argument

    def check(self, names: Iterable[str]) -> None:
        """Raise `InputError` unless the model takes all these parameters, and needs no others."""
        given = [self._argument_for(name) for name in names]
        for name in self.parameters:
            if name in given or name in self.defaults:
                continue
            if self.usual(name) is None:
                hint = "" if self.supplied else _SUPPLIED_HINT
                raise InputError(f'{self.name}() needs a value for its parameter "{name}".{hint}')
