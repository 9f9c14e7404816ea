"""What distsim raises and warns."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Mapping
from typing import Any


class DistsimError(Exception):
    """The base of every error that distsim raises."""


class InputError(DistsimError, ValueError):
    """An option, a parameter or a file is wrong."""


class ModelError(DistsimError):
    """A replication of the model failed."""

    def __init__(
        self, message: str, params: Mapping[str, Any] | None = None, replication: int | None = None
    ) -> None:
        super().__init__(message)
        self.params = dict(params or {})
        self.replication = replication


class DistsimWarning(UserWarning):
    """A doubt about a result."""


def warn(message: str) -> None:
    """Warn at the user's line, however deep inside distsim the doubt arose."""
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DistsimWarning, stacklevel=level)
