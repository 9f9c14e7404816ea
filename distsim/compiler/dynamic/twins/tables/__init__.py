"""Twins of pandas' frames and series, which are registered once pandas has been imported.

`frames.py` has the twins themselves. They work on a `Mirror`, which a `Table` opens and settles.
"""

from __future__ import annotations

import functools
import importlib
import sys

from distsim.compiler.dynamic.twins.registry import PREPARERS


@functools.cache
def _register() -> None:
    """Register the twins, unless this version of pandas is one that they do not know."""
    if importlib.import_module("distsim.compiler.dynamic.host.frames").is_as_expected():
        importlib.import_module(f"{__name__}.frames")
        importlib.import_module(f"{__name__}.concatenation")


def _prepare(cls: type) -> None:
    """Register the twins before any class is described, if the model might use pandas."""
    if hasattr(sys.modules.get("pandas"), "__version__"):
        _register()


PREPARERS.append(_prepare)
