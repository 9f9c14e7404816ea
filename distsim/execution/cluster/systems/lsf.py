"""IBM Spectrum LSF."""

from __future__ import annotations

import math
import shlex
import subprocess

from distsim.execution.cluster import queues
from distsim.execution.cluster.systems.system import HOUR, MINUTE, Job, System


class Lsf(System):
    """LSF counts wall times in minutes, and reads a script's directives only from its input."""

    job_class = "lsf.LSFJob"
    listing_command = "bjobs", "-a", "-noheader", "-o", "jobid stat job_name delimiter='|'"
    entry_pattern = r"(?P<id>\d+)\|(?P<state>[A-Z]+)\|(?P<name>.*)"
    no_jobs_pattern = "No (?:unfinished )?job found"
    name_option = "-J"
    waiting = "PEND", "PSUSP"
    ended = "DONE", "EXIT", "ZOMBI"
    walltime_units = (MINUTE,), (HOUR, MINUTE)

    def walltime(self, given: str, seconds: int) -> str:
        hours, minutes = divmod(math.ceil(seconds / MINUTE), 60)
        return f"{hours:02}:{minutes:02}"

    def submit(self, job: Job, path: str) -> subprocess.CompletedProcess[str]:
        command = shlex.split(job.submit_command)
        if job.use_stdin:
            return queues.call(command, stdin=job.job_script())
        return queues.call([*command, self.name_option, job.job_name, path])

    def _cancel_one(self, name: str) -> bool:
        answer = queues.call(["bkill", self.name_option, name])
        return not answer.returncode or "No matching job" in answer.stdout + answer.stderr
