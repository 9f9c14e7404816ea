"""What distsim raises and warns."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Mapping
from typing import Any


class DistsimError(Exception):
    """The base of every error that distsim raises. `result` is what had been finished, if any."""

    result: Any = None


class InputError(DistsimError, ValueError):
    """An option, a parameter or a file is wrong."""


class ModelError(DistsimError):
    """A replication of the model failed. Its attributes say which one."""

    params: Mapping[str, Any]
    replication: int
    seed: int
    _place: Mapping[str, Any]  # the rest of what the command line needs to replay it


class DistsimWarning(UserWarning):
    """A reason to doubt a result."""

    final = False  # whether it comes with the finished result, whose table shows it too


def ending(status: int) -> str:
    """How a process ended, from its return code."""
    if -status in signal.valid_signals():
        return f"was killed by signal {-status} ({signal.strsignal(-status)})"
    return f"exited with status {status}"


def warn(message: str, *, final: bool = False) -> None:
    """Warn at the user's line, however deep inside distsim the cause arose."""
    package, frame, level = os.path.dirname(__file__) + os.sep, sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(package):
        frame, level = frame.f_back, level + 1
    warning = DistsimWarning(message)
    warning.final = final
    warnings.warn(warning, stacklevel=level)
