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

_LOG_LINES = 12


class System(NamedTuple):
    job: str  # its class, as module.name in dask-jobqueue
    listing: Sequence[str]  # a command that prints a line for each job, which begins with its id
    column: int  # of the state
    waiting: Collection[str]  # the states of a job that has yet to start
    over: Collection[str] = ()


_CONDOR = 'split("? idle running removed completed held transferring suspended")[JobStatus]'
SYSTEMS = {
    "slurm": System(
        "slurm.SLURMJob",
        ["squeue", "--all", "-h", "-u", "{user}", "-o", "%i %T %r"],
        1,
        ["PENDING"],
        ["COMPLETING"],
    ),
    "pbs": System("pbs.PBSJob", ["qstat"], 4, ["Q", "H", "W"], ["C", "E", "F"]),
    "sge": System("sge.SGEJob", ["qstat"], 4, ["qw", "hqw"], ["Eqw", "dr"]),
    "lsf": System("lsf.LSFJob", ["bjobs", "-w"], 2, ["PEND", "PSUSP"], ["DONE", "EXIT"]),
    "htcondor": System(
        "htcondor.HTCondorJob",
        ["condor_q", "-af:j", _CONDOR],
        1,
        ["idle"],
        ["removed", "completed", "held"],
    ),
}


def call(command: Sequence[str], given: str = "") -> subprocess.CompletedProcess[str]:
    """Out of reach of Ctrl-C, so that no job is submitted without its id being read."""
    try:
        return subprocess.run(
            command,
            input=given,
            capture_output=True,
            text=True,
            errors="replace",
            timeout=60,
            start_new_session=True,
            env={k: x for k, x in os.environ.items() if not k.startswith("SQUEUE_")},
        )
    except (OSError, subprocess.TimeoutExpired) as error:
        return subprocess.CompletedProcess(command, 1, "", str(error))


def number(job: str) -> str:
    return job.partition(".")[0]


def states(system: System, jobs: Collection[str]) -> dict[str, str] | None:
    """Of the jobs that are not over, or None if the system does not say."""
    done = call(
        [
            each.replace("{user}", str(getattr(os, "getuid", getpass.getuser)()))
            for each in system.listing
        ]
    )
    if done.returncode and "no unfinished job" not in done.stderr.lower():
        return None
    lines = [words for x in done.stdout.splitlines() if len(words := x.split()) > system.column]
    found = {}
    for words in lines:
        state, *reason = words[system.column :]
        if state not in system.over:
            found[number(words[0])] = state + f" ({' '.join(reason)})" * (state == "PENDING")
    return {job: found[number(job)] for job in jobs if number(job) in found}


def summary(found: Iterable[str]) -> str:
    counts = Counter(found).most_common()
    return "Jobs: " + (", ".join(f"{n} {plain(state)}" for state, n in counts) or "none") + "."


def tail(lines: Iterable[str]) -> str:
    last = [each.rstrip() for each in lines if each.strip()][-_LOG_LINES:]
    return "".join(f"\n    {plain(each[:300])}" for each in last)


def log_of(job: str, folder: str | None) -> str:
    """A sentence with the end of a job's log."""
    own, lines = re.compile(rf"(?<!\d){re.escape(number(job))}(?!\d)"), []
    with contextlib.suppress(OSError):
        names = [x for x in os.listdir(folder or ".") if own.search(x) and not x.endswith(".log")]
        for name in sorted(names, key=lambda x: x.lower().endswith((".err", ".er"))):
            with open(Path(folder or ".", name), "rb") as file:
                file.seek(max(file.seek(0, os.SEEK_END) - 8192, 0))
                lines += file.read().decode(errors="replace").splitlines()
    if text := tail(lines):
        return f"The log of job {job} ends:{text}"
    return f"Job {job} left no log in {os.path.abspath(folder or '.')}: can the nodes write there?"
