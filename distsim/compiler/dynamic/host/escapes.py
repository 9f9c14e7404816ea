"""The two ways out of a twin."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any, NoReturn

from distsim.compiler.dynamic.host.abandonment import Abandoned


def in_python(function: Callable[..., Any], /, *arguments: Any, **keywords: Any) -> Any:
    """Call a function itself, and not its twin."""
    return function(*arguments, **keywords)


def doubt(reason: str) -> NoReturn:
    """Abandon the run, so that Python does the row again. The reason ends "The model …"."""
    raise Abandoned(reason)
