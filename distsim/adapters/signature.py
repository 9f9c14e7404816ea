"""What a model is called, and which arguments it takes."""

from __future__ import annotations

import functools
import inspect
from collections.abc import Iterable
from typing import Any

from distsim import checks
from distsim.errors import InputError
from distsim.rows import Model

SUPPLIED = ("rng", "seed")


def name_of(model: Model) -> str:
    while isinstance(model, functools.partial):
        model = model.func
    return str(getattr(model, "__name__", type(model).__name__))


class Signature:
    """A model's arguments: those that distsim supplies, and the parameters that users do."""

    def __init__(self, model: Any) -> None:
        if not callable(model):
            raise InputError(
                f"the model must be a function or other callable, not {checks.brief(model)}. "
                "Pass the function or the class itself, without calling it."
            )
        self.name = name_of(model)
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

    def check(self, names: Iterable[str]) -> None:
        """Refuse parameters that the model does not take, and miss none that it needs."""
        names = list(names)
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
                    f'unknown parameter "{name}" for {self.name}(). '
                    + checks.suggest(name, self.parameters)
                )
        for name in self.parameters:
            if name not in names and name not in self.defaults:
                hint = "" if self.supplied else ' If it is the generator, call it "rng".'
                raise InputError(f'{self.name}() needs a value for its parameter "{name}".{hint}')
