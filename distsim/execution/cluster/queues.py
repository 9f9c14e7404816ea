"""What each batch system says of its jobs. dask-jobqueue knows how to submit and cancel them."""

from __future__ import annotations

import contextlib
import getpass
import os
import re
import subprocess
from collections import Counter
from collections.abc import Collection, Iterable, Sequence
from pathlib import Path
from typing import NamedTuple

from distsim.util.checks import plain

_COMMAND_SECONDS = 60
_LOG_BYTES = 8192  # how much of the end of a log is read
_MOST_LINES_SHOWN = 12
_LONGEST_LINE_SHOWN = 300  # characters


class System(NamedTuple):
    """A batch system, such as SLURM: how its jobs are made, and how their states are read."""

    job: str  # its class of job, as module.name in dask-jobqueue
    listing: Sequence[str]  # a command that prints a line for each job, which begins with its id
    state_column: int  # which word of that line is the job's state, counted from 0
    waiting: Collection[str]  # the states of a job that has yet to start
    ended: Collection[str] = ()  # the states of a job that is listed, but will do no more work


_CONDOR_STATE = 'split("? idle running removed completed held transferring suspended")[JobStatus]'
SYSTEMS = {
    "slurm": System(
        job="slurm.SLURMJob",
        listing=["squeue", "--all", "-h", "-u", "{user}", "-o", "%i %T %r"],
        state_column=1,
        waiting=["PENDING"],
        ended=["COMPLETING"],
    ),
    "pbs": System(
        job="pbs.PBSJob",
        listing=["qstat"],
        state_column=4,
        waiting=["Q", "H", "W"],
        ended=["C", "E", "F"],
    ),
    "sge": System(
        job="sge.SGEJob",
        listing=["qstat"],
        state_column=4,
        waiting=["qw", "hqw"],
        ended=["Eqw", "dr"],
    ),
    "lsf": System(
        job="lsf.LSFJob",
        listing=["bjobs", "-w"],
        state_column=2,
        waiting=["PEND", "PSUSP"],
        ended=["DONE", "EXIT"],
    ),
    "htcondor": System(
        job="htcondor.HTCondorJob",
        listing=["condor_q", "-af:j", _CONDOR_STATE],
        state_column=1,
        waiting=["idle"],
        ended=["removed", "completed", "held"],
    ),
}


def call(command: Sequence[str], stdin: str = "") -> subprocess.CompletedProcess[str]:
    """Run a batch system's command, and return its status and output.

    One that cannot start or takes too long counts as failed. It runs out of reach of Ctrl-C, so
    that no job is submitted without its id being read.
    """
    # The user's settings for squeue could hide jobs from its listing.
    environ = {name: value for name, value in os.environ.items() if not name.startswith("SQUEUE_")}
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


def _job_number(job_id: str) -> str:
    """Return a job's id without the ending that some systems add, as in "11.head" or "11.0"."""
    number, _, _ = job_id.partition(".")
    return number


def _user() -> str:
    """Return this user's id or, on a system that has none, the user's name."""
    if hasattr(os, "getuid"):
        return str(os.getuid())
    return getpass.getuser()


def states(system: System, job_ids: Collection[str]) -> dict[str, str] | None:
    """Return the states of those of the jobs that have not ended, or None if the listing fails.

    The state of a job that waits in SLURM has its reason too, as in "PENDING (Priority)".
    """
    command = [word.replace("{user}", _user()) for word in system.listing]
    listing = call(command)
    is_empty = "no unfinished job" in listing.stderr.lower()  # which LSF takes for a failure
    if listing.returncode and not is_empty:
        return None
    by_number = {}
    for line in listing.stdout.splitlines():
        words = line.split()
        if len(words) <= system.state_column:
            continue
        state, *reason = words[system.state_column :]
        if state in system.ended:
            continue
        if state == "PENDING":
            state += f" ({' '.join(reason)})"
        by_number[_job_number(words[0])] = state
    by_id = {}
    for job_id in job_ids:
        number = _job_number(job_id)
        if number in by_number:
            by_id[job_id] = by_number[number]
    return by_id


def without_reason(state: str) -> str:
    """Return the first word of a job's state: "PENDING" for "PENDING (Priority)"."""
    return state.split()[0]


def summary(job_states: Iterable[str]) -> str:
    """Return a sentence that counts jobs by their states, such as "Jobs: 2 RUNNING, 1 ending."."""
    counts = [f"{count} {plain(state)}" for state, count in Counter(job_states).most_common()]
    if not counts:
        return "Jobs: none."
    return f"Jobs: {', '.join(counts)}."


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


def _log_lines(job_id: str, folder: str) -> list[str]:
    """Return the last lines of each file in a folder that has a job's number in its name.

    Its standard error comes last. Files named *.log are the batch system's own, and are left out.
    """
    whole_number = re.compile(rf"(?<!\d){re.escape(_job_number(job_id))}(?!\d)")
    lines: list[str] = []
    with contextlib.suppress(OSError):
        names = [name for name in os.listdir(folder) if whole_number.search(name)]
        for name in sorted(names, key=_is_error_log):
            if name.endswith(".log"):
                continue
            with open(Path(folder, name), "rb") as file:
                size = file.seek(0, os.SEEK_END)
                file.seek(max(size - _LOG_BYTES, 0))
                lines += file.read().decode(errors="replace").splitlines()
    return lines


def log_of(job_id: str, folder: str | None) -> str:
    """Return a sentence with the end of a job's log, or one that says there is none in `folder`."""
    folder = folder or "."
    ending = tail(_log_lines(job_id, folder))
    if ending:
        return f"The log of job {job_id} ends:{ending}"
    return f"Job {job_id} left no log in {os.path.abspath(folder)}: can the nodes write there?"
