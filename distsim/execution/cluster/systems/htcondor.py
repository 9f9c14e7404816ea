"""HTCondor, whose directives are a table and whose name for a job is its batch name."""

from __future__ import annotations

import itertools
import shlex
from collections.abc import Mapping, Sequence
from typing import Any

from distsim.errors import InputError
from distsim.execution.cluster import queues
from distsim.execution.cluster.systems.system import Entry, Job, System

_STATE = 'split("? idle running removed completed held transferring suspended")[JobStatus]'
_NAME_KEYS = "batch_name", "jobbatchname", "+jobbatchname", "my.jobbatchname"
# The options of condor_submit that choose a scheduler, and what the other commands call them.
_DESTINATIONS = {"-name": "-name", "-remote": "-name", "-pool": "-pool"}


class HTCondor(System):
    """Jobs are sought at the scheduler to which they are submitted."""

    job_class = "htcondor.HTCondorJob"
    listing_command = "condor_q", "-af:j", _STATE, "JobBatchName"
    entry_pattern = r"(?P<id>\d+\.\d+) +(?P<state>[a-z]+) +(?P<name>.*\S)"
    name_option = "batch_name"
    waiting = ("idle",)
    ended = "removed", "completed", "held"

    def __init__(self) -> None:
        self._destination: list[str] = []
        self._cancel_command = ["condor_rm"]

    def all_directives(self, given: Any, missing: Sequence[str], name: str | None) -> Any:
        if given and not isinstance(given, Mapping):
            raise InputError("job_extra_directives must map names to values for htcondor.")
        kept = {key: value for key, value in dict(given).items() if key.lower() not in _NAME_KEYS}
        return kept | {self.name_option: name} if name else kept

    def adopt(self, job: Job) -> None:
        self._destination = []
        for option, value in itertools.pairwise(shlex.split(job.submit_command)):
            if option in _DESTINATIONS:
                self._destination += [_DESTINATIONS[option], value]
        self._cancel_command = shlex.split(job.cancel_command)
        if _DESTINATIONS.keys().isdisjoint(self._cancel_command):
            self._cancel_command += self._destination

    def entries(self) -> list[Entry] | None:
        program, *arguments = self.listing_command
        return self._read([program, *self._destination, *arguments])

    def _cancel_one(self, name: str) -> bool:
        answer = queues.call([*self._cancel_command, "-constraint", f'JobBatchName == "{name}"'])
        return not answer.returncode or "Couldn't find" in answer.stdout + answer.stderr
