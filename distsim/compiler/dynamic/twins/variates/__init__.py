"""Twins of single draws from SciPy's distributions, which are registered when one is first met."""

from __future__ import annotations

import importlib

from distsim.compiler.dynamic.twins.registry import PREPARERS


def _prepare(cls: type) -> None:
    """Register the twins before a class of SciPy's distributions is described."""
    if str(cls.__module__).startswith("scipy.stats."):
        importlib.import_module(f"{__name__}.distributions")


PREPARERS.append(_prepare)
