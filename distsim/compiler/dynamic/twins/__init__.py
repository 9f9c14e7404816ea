"""Twins: functions in ordinary Python that are compiled in the place of built-in ones.

Without a twin or a primitive, a built-in is called through Python. That is right but slow, and is
slower still if it calls back into the model. A twin has only the usual cases, and leaves the others
to `in_python`. A call that does not fit a twin's parameters goes to the original too.
"""

from __future__ import annotations

import importlib
import pkgutil


def register_all() -> None:
    """Import every module of twins."""
    for module in pkgutil.iter_modules(__path__):
        importlib.import_module(f"{__name__}.{module.name}")
