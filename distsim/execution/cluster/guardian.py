"""A process that cancels a cluster's jobs and removes its folder, however the driver ends.

The driver writes a new `Charge` to its input whenever the jobs change. That input ends when the
driver does.
"""

from __future__ import annotations

import contextlib
import json
import os
import pickle
import shutil
import signal
import subprocess
import sys
import time
from typing import NamedTuple

from distsim.execution.cluster.systems.system import System
from distsim.util.package import PACKAGE_FOLDER

_START = """\
import json, sys
sys.path[:] = json.loads(sys.argv[2])
from distsim.execution.cluster.guardian import main
main(sys.argv[1])
"""
_PAUSES_AFTER_FAILURE = 1, 3, 0  # seconds, one for each attempt
_PAUSES_FOR_SUBMISSION = 1, 2, 4, 8, 16, 32  # during which a job that is on its way may arrive
_CLOSING_SECONDS = 20  # the longest that the driver waits for the jobs to be cancelled


class Charge(NamedTuple):
    """The jobs to cancel: those of these names, and any that is listed with the cluster's stem."""

    system: System
    stem: str
    names: set[str]
    in_submission: str | None = None  # the name of a job that is being handed over


class Guardian:
    """The driver's end of the process."""

    def __init__(self, folder: str) -> None:
        home = os.path.dirname(os.path.abspath(PACKAGE_FOLDER))
        search_path = [os.path.abspath(entry) for entry in sys.path]
        libraries = [entry for entry in search_path if entry != os.getcwd()]
        self._process = subprocess.Popen(
            [sys.executable, "-I", "-c", _START, folder, json.dumps([home, *libraries])],
            stdin=subprocess.PIPE,
            stdout=subprocess.DEVNULL,
            stderr=subprocess.DEVNULL,
            start_new_session=True,
        )

    def tell(self, charge: Charge) -> None:
        """Say what is to be cancelled if the driver ends now."""
        assert self._process.stdin
        with contextlib.suppress(OSError):
            self._process.stdin.write(pickle.dumps(charge))
            self._process.stdin.flush()

    def close(self) -> None:
        """Have the jobs cancelled, and wait a while. If that is slow, the process goes on alone."""
        with contextlib.suppress(subprocess.TimeoutExpired):
            self._process.communicate(timeout=_CLOSING_SECONDS)


def _last_charge() -> Charge | None:
    """Read standard input to its end, and return the last whole charge in it."""
    charge = None
    with contextlib.suppress(EOFError, pickle.UnpicklingError):  # the driver may die as it writes
        while True:
            charge = pickle.load(sys.stdin.buffer)
    return charge


def _cancel(charge: Charge) -> None:
    """Cancel the jobs until none is listed, a few times at most."""
    system = charge.system
    names = charge.names
    for pause in _PAUSES_AFTER_FAILURE:
        names = system.cancel(names)
        listed = system.entries_by_name(charge.stem) or {}
        names |= {name for name, entry in listed.items() if entry.state not in system.ended}
        if not names:
            return
        time.sleep(pause)


def main(folder: str) -> None:
    """Wait for the driver to end, and then cancel its jobs and remove the cluster's folder."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # what ends the driver must not end this
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    charge = _last_charge()
    os.chdir("/")  # the working folder may be gone by now
    if charge:
        _cancel(charge)
    shutil.rmtree(folder, ignore_errors=True)
    if charge and charge.in_submission:
        for pause in _PAUSES_FOR_SUBMISSION:
            time.sleep(pause)
            charge.system.cancel([charge.in_submission])
