"""The first function of a model that is compiled whole."""

from __future__ import annotations

from collections.abc import Callable


def call_with_keywords(function: Callable[..., object], keywords: dict[str, object]) -> object:
    """Call a model with its parameters."""
    return function(**keywords)
