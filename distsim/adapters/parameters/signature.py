"""What a model is called, and which arguments it takes."""

from __future__ import annotations

import contextlib
import functools
import inspect
import os
from collections.abc import Iterable
from typing import Any, get_args

from distsim.adapters.fingerprints.definitions import is_users
from distsim.adapters.parameters.rebuilding import Rebuilder
from distsim.errors import InputError
from distsim.rows import Model, Params
from distsim.util import checks, paths

SUPPLIED = ("rng", "seed")
_SUPPLIED_HINT = (
    ' If it is the generator, call it "rng". If it is the run\'s number and only seeds the run, '
    'call it "seed", and distsim gives each replication its own. The number itself is '
    "rng.replication."
)


def name_of(model: Model) -> str:
    while isinstance(model, functools.partial):
        model = model.func
    return str(getattr(model, "__name__", type(model).__name__))


def _namespace_of(model: Any) -> dict[str, Any]:
    """Return the globals among which a model's annotations were written."""
    model = inspect.unwrap(model)
    if isinstance(model, functools.partial):
        return _namespace_of(model.func)
    if not inspect.isroutine(model):
        method = model.__init__ if isinstance(model, type) else type(model).__call__  # type: ignore[misc]
        model = inspect.unwrap(method)
    return getattr(model, "__globals__", {})


class Signature:
    """A model's arguments: those that distsim supplies, and the parameters that users do."""

    def __init__(self, model: Any) -> None:
        if not callable(model):
            raise InputError(
                f"the model must be a function or other callable, not {checks.brief(model)}. "
                "Pass the function or the class itself, without calling it."
            )
        self.name, self._model = name_of(model), model
        self.rebuilder = Rebuilder()
        try:
            arguments = list(inspect.signature(model).parameters.values())
        except (TypeError, ValueError):  # some extension modules do not tell
            arguments = [inspect.Parameter("any", inspect.Parameter.VAR_KEYWORD)]
        self.takes_any = any(each.kind is each.VAR_KEYWORD for each in arguments)
        for each in arguments:
            if each.kind is each.POSITIONAL_ONLY and each.default is each.empty:
                raise InputError(
                    f'{self.name}() takes "{each.name}" by position only, and distsim passes '
                    "arguments by keyword. Wrap it in a lambda."
                )
        by_keyword = inspect.Parameter.POSITIONAL_OR_KEYWORD, inspect.Parameter.KEYWORD_ONLY
        self.parameters = {each.name: each for each in arguments if each.kind in by_keyword}
        self.supplied = [name for name in SUPPLIED if self.parameters.pop(name, None)]
        self.defaults = {
            name: each.default
            for name, each in self.parameters.items()
            if each.default is not each.empty
        }

    def root(self, name: str) -> str | None:
        """The argument that a dotted path leads into, if it is one."""
        root, dot, _ = name.partition(".")
        return root if dot and root in self.parameters else None

    def annotated(self, name: str) -> Any:
        """Return what an argument is annotated with, without any `| None`."""
        kind = self.parameters[name].annotation
        if isinstance(kind, str):  # only this one is evaluated, since another's may be undefined
            try:
                kind = eval(kind, _namespace_of(self._model))
            except Exception:
                return None
        if type(None) in get_args(kind):
            return next(other for other in get_args(kind) if other is not type(None))
        return None if kind is inspect.Parameter.empty else kind

    def usual(self, name: str) -> Any:
        """An argument's default, or else its annotated class as it is made with no arguments."""
        if self.defaults.get(name) is not None:
            return self.defaults[name]
        with contextlib.suppress(Exception):
            made = self.annotated(name)()
            is_record = paths.fields_of(made) and not isinstance(made, os.PathLike)
            if is_record or is_users(type(made).__module__):
                return made
        return None

    def made(self, names: Iterable[str]) -> dict[str, Any]:
        """Return the arguments that annotations must supply, if just these parameters are given."""
        names = list(names)
        roots = {self.root(name) for name in names}
        made = {}
        for name in self.parameters:
            needed = name not in self.defaults or (name in roots and self.defaults[name] is None)
            if needed and name not in names:
                made[name] = self.usual(name)
        return {name: value for name, value in made.items() if value is not None}

    def resolved(self, params: Params) -> Params:
        """The model's arguments: each path is set in a copy of the argument that it leads into."""
        arguments: dict[str, Any] = {}
        settings: dict[str, dict[str, Any]] = {}
        for name, value in params.items():
            if root := self.root(name):
                settings.setdefault(root, {})[name.removeprefix(f"{root}.")] = value
            else:
                arguments[name] = value
        arguments |= self.made(params)
        for root, inside in settings.items():
            owner = arguments.get(root, self.defaults.get(root))
            if owner is None:
                path = f"{root}.{next(iter(inside))}"
                raise InputError(f'"{path}" sets a field of "{root}", so that needs a value too.')
            arguments[root] = paths.with_values(owner, inside, f"{root}.", self.rebuilder)
        return arguments

    def _hint(self, name: str) -> str:
        for root in self.parameters:
            for path, _ in paths.leaves(self.usual(root), f"{root}."):
                if path.endswith(f".{name}"):
                    return f'Did you mean "{path}"?'
        return checks.suggest(name.partition(".")[0], self.parameters)

    def check(self, names: Iterable[str]) -> None:
        """Refuse parameters that the model does not take, and miss none that it needs."""
        names = [self.root(name) or name if isinstance(name, str) else name for name in names]
        for name in names:
            if not isinstance(name, str):
                raise InputError(f"a parameter's name must be text, not {checks.brief(name)}.")
            if name in SUPPLIED:
                raise InputError(
                    f'"{name}" cannot be a parameter: distsim gives each replication its own. '
                    "Set the root seed with the seed option."
                )
            if name not in self.parameters and not self.takes_any:
                raise InputError(
                    f'unknown parameter "{name}" for {self.name}(). {self._hint(name)}'
                )
        for name in self.parameters:
            if name not in names and name not in self.defaults and self.usual(name) is None:
                hint = _SUPPLIED_HINT * (not self.supplied)
                raise InputError(f'{self.name}() needs a value for its parameter "{name}".{hint}')
