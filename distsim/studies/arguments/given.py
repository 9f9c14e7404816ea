"""Lets a public function list its options in its signature, and still see how it was called.

A plain signature cannot tell an option that was left out from one that was given its default, and
it answers an unknown keyword with a `TypeError` that offers no hint.
"""

from __future__ import annotations

import functools
import inspect
from collections.abc import Callable
from contextvars import ContextVar
from typing import Any, TypeVar, cast

from distsim.studies.arguments.options import OPTION_NAMES
from distsim.util.imports import whole_imports

Function = TypeVar("Function", bound=Callable[..., object])

# A context variable, since studies may run on several threads, or one inside another's model.
_given: ContextVar[dict[str, object]] = ContextVar("given_options")


def records_options(function: Function) -> Function:
    """Wrap a study's function so that its body can call `given_options`.

    A keyword that the function does not declare is not passed to it, but it is among the given
    options, where `Setup.checked` finds it and says what is wrong.
    """
    declared = inspect.signature(function).parameters
    specific = declared.keys() - OPTION_NAMES  # such as `model`, or the `level` of `restart`

    @functools.wraps(function)
    def recording(*args: Any, **keywords: Any) -> object:
        options = {name: value for name, value in keywords.items() if name not in specific}
        accepted = {name: value for name, value in keywords.items() if name in declared}
        token = _given.set(options)
        try:
            with whole_imports():
                return function(*args, **accepted)
        finally:
            _given.reset(token)

    return cast(Function, recording)


def given_options() -> dict[str, object]:
    """Return the keywords that the user wrote in the current call of a study, unchecked.

    Those that only this kind of study has are left out. The study reads them as usual.
    """
    return dict(_given.get())
