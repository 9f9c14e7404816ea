"""What distsim raises and warns."""

from __future__ import annotations

import os
import signal
import sys
import warnings
from collections.abc import Mapping
from typing import Any

# Windows has no signals for these, and gives them as the exit status.
_WINDOWS_CRASHES = {
    0xC0000005: "access violation",
    0xC000001D: "illegal instruction",
    0xC0000094: "division by zero",
    0xC00000FD: "stack overflow",
    0xC0000135: "a DLL was not found",
    0xC0000374: "heap corruption",
    0xC0000409: "aborted",
}


class DistsimError(Exception):
    """The base of every error that distsim raises.

    Attributes
    ----------
    result : Result or None
        What had been finished when the error came, if anything.

    Examples
    --------
    >>> import distsim
    >>> try:
    ...     distsim.run(lambda rng: rng.random(), replications=-1)
    ... except distsim.DistsimError as error:
    ...     print(type(error).__name__, error.result)
    InputError None
    """

    result: Any = None


class InputError(DistsimError, ValueError):
    """An option, a parameter or a file is wrong.

    It is also a `ValueError`. Its message says what is wrong, and what to do.

    Examples
    --------
    >>> import distsim
    >>> def clinic(rng, nurses=2):
    ...     return rng.exponential(1 / nurses)
    >>> try:
    ...     distsim.run(clinic, params={"nurse": 3}, replications=10)
    ... except distsim.InputError as error:
    ...     print(error)
    unknown parameter "nurse" for clinic(). Did you mean "nurses"?
    """

    _outputs: tuple[str, ...] = ()  # the model's, if the error is that it has none of some name


class ModelError(DistsimError):
    """A replication of the model failed: it raised, crashed, exited or passed its timeout.

    The message has the model's traceback, and the call of `replay` that runs it again.

    Attributes
    ----------
    params : mapping
        The parameters with which it failed.
    replication : int
        The number of the replication, counted from 0.
    seed : int
        The root seed of the study.
    result : Result or None
        What had been finished before it, if anything.

    Examples
    --------
    >>> import distsim
    >>> def frail(rng, limit):
    ...     assert rng.replication < limit
    ...     return rng.random()
    >>> try:
    ...     distsim.run(frail, params={"limit": 3}, replications=10, seed=1, workers=0)
    ... except distsim.ModelError as error:
    ...     print(error.params, error.replication, error.seed)
    {'limit': 3} 3 1
    """

    params: Mapping[str, Any]
    replication: int
    seed: int
    _place: Mapping[str, Any]  # the rest of what the command line needs to replay it


class DistsimWarning(UserWarning):
    """A reason to doubt a result.

    It is issued through Python's `warnings`, so the usual filters silence it or make it an error.

    Attributes
    ----------
    final : bool
        Whether it comes with the finished result, whose table shows it too.

    Examples
    --------
    >>> import warnings
    >>> import distsim
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", distsim.DistsimWarning)
    ...     result = distsim.run(lambda rng: 1.0, replications=10, seed=1, workers=0)
    >>> caught[0].category.__name__
    'DistsimWarning'
    """

    final = False


def describe_exit(status: int) -> str:
    """Return a phrase for how a process ended, from its return code: "exited with status 1"."""
    signal_number = -status  # `subprocess` gives a negative code for a process that was killed
    if signal_number in signal.valid_signals():
        return f"was killed by signal {signal_number} ({signal.strsignal(signal_number)})"
    if status in _WINDOWS_CRASHES:
        return f"crashed with code 0x{status:X} ({_WINDOWS_CRASHES[status]})"
    return f"exited with status {status}"


def warn(message: str, *, final: bool = False) -> None:
    """Issue a `DistsimWarning` at the user's line, however deep inside distsim the cause arose.

    `final` says that the warning comes with the finished result.
    """
    package_folder = os.path.dirname(__file__) + os.sep
    frame = sys._getframe()
    stacklevel = 1
    while frame.f_back and frame.f_code.co_filename.startswith(package_folder):
        frame = frame.f_back
        stacklevel += 1
    warning = DistsimWarning(message)
    warning.final = final
    warnings.warn(warning, stacklevel=stacklevel)
