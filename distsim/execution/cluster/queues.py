"""Runs the commands of batch systems, and puts their answers and their jobs' logs into words."""

from __future__ import annotations

import contextlib
import getpass
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Iterable, Sequence
from pathlib import Path

from distsim.util.checks import plain

_COMMAND_SECONDS = 60
_LOG_BYTES = 8192  # how much of the end of a log is read
_MOST_LINES_SHOWN = 12
_LONGEST_LINE_SHOWN = 300  # characters

# The user's settings could hide jobs from squeue and scancel, or rename them.
_IGNORED_VARIABLES = "SQUEUE_", "SCANCEL_", "SBATCH_JOB_NAME"


def call(command: Sequence[str], stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Run a batch system's command, and return its status and output.

    One that cannot start or takes too long counts as failed. It runs out of reach of Ctrl-C.
    """
    environ = {
        name: value for name, value in os.environ.items() if not name.startswith(_IGNORED_VARIABLES)
    }
    try:
        return subprocess.run(
            command,
            input=stdin,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=_COMMAND_SECONDS,
            start_new_session=True,
            env=environ,
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, returncode=1, stdout="", stderr=str(error))


def user() -> str:
    """Return this user's id or, on a system that has none, the user's name."""
    if sys.platform == "win32":
        return getpass.getuser()
    return str(os.getuid())


def user_name() -> str:
    """Return this user's name, whatever the environment says."""
    if sys.platform != "win32":
        import pwd

        with contextlib.suppress(KeyError):
            return pwd.getpwuid(os.getuid()).pw_name
    return user()


def job_number(job_id: str) -> str:
    """Return a job's id without the ending that some systems add, as in "11.head" or "11.0"."""
    number, _, _ = job_id.partition(".")
    return number


def count_states(job_states: Iterable[str]) -> str:
    """Return a count of jobs by their states, such as "2 RUNNING, 1 ending", or "none"."""
    counts = [f"{count} {plain(state)}" for state, count in Counter(job_states).most_common()]
    return ", ".join(counts) or "none"


def tail(lines: Iterable[str]) -> str:
    """Return the last few lines that are not blank, each indented after a line break.

    They are shortened and escaped, so that they can end a message.
    """
    not_blank = [line.rstrip() for line in lines if line.strip()]
    text = ""
    for line in not_blank[-_MOST_LINES_SHOWN:]:
        text += f"\n    {plain(line[:_LONGEST_LINE_SHOWN])}"
    return text


def _is_error_log(name: str) -> bool:
    """Return whether a file's name is that of a job's standard error."""
    return name.lower().endswith((".err", ".er"))


def _log_lines(mark: str, folder: str) -> list[str]:
    """Return the last lines of each file in a folder whose name has a job's name or number in it.

    Its standard error comes last. Its script and the batch system's own *.log are left out.
    """
    whole_mark = re.compile(rf"(?<!\d){re.escape(mark)}(?!\d)")
    lines: list[str] = []
    with contextlib.suppress(OSError):
        names = [name for name in os.listdir(folder) if whole_mark.search(name)]
        for name in sorted(names, key=_is_error_log):
            if name.endswith((".log", ".sh")):
                continue
            with open(Path(folder, name), "rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - _LOG_BYTES, 0))
                lines += file.read().decode(errors="replace").splitlines()
    return lines


def log_of(job_id: str | None, folder: str | None, name: str | None = None) -> str:
    """Return a sentence with the end of a job's log, or one that says there is none in `folder`.

    Some systems name a log after the job, and others after its id.
    """
    folder = folder or "."
    lines = _log_lines(name, folder) if name else []
    if job_id and not lines:
        lines = _log_lines(job_number(job_id), folder)
    job = plain(job_id or name or "")
    ending = tail(lines)
    if ending:
        return f"The log of job {job} ends:{ending}"
    return f"Job {job} left no log in {os.path.abspath(folder)}: can the nodes write there?"
