"""A process that cancels a cluster's jobs and removes its folder, however the driver ends.

It is run as a script, with the folder as its argument. The driver writes to its input a command
that cancels the present jobs, whenever those change. That input ends when the driver does.
"""

import contextlib
import json
import os
import shutil
import signal
import subprocess
import sys
import time

_PAUSES_AFTER_FAILURE = 1, 3, 0  # seconds, one for each attempt
_COMMAND_SECONDS = 120


def _last_command() -> list[str]:
    """Read standard input to its end, and return the command on its last whole line, in JSON."""
    command: list[str] = []
    for line in sys.stdin:
        if line.endswith("\n"):  # the driver may have been killed while it wrote
            command = json.loads(line)
    return command


def _run_with_retries(command: list[str]) -> None:
    """Run a command until it succeeds, a few times at most."""
    for pause in _PAUSES_AFTER_FAILURE:
        with contextlib.suppress(OSError, subprocess.SubprocessError):
            subprocess.run(command, check=True, timeout=_COMMAND_SECONDS)
            return
        time.sleep(pause)


def main() -> None:
    """Wait for the driver to end, and then cancel its jobs and remove the cluster's folder."""
    for name in ("SIGINT", "SIGTERM", "SIGHUP"):  # what ends the driver must not end this
        signal.signal(getattr(signal, name), signal.SIG_IGN)
    command = _last_command()
    os.chdir("/")  # the working folder may be gone by now
    if command:
        _run_with_retries(command)
    folder = sys.argv[1]
    shutil.rmtree(folder, ignore_errors=True)


if __name__ == "__main__":
    main()
