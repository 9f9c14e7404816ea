"""The caller that a job needs."""

from __future__ import annotations

from distsim.compiled import Compiled
from distsim.execution.model.calling import Caller, CompiledCaller, PythonCaller
from distsim.execution.model.continuing import LongRunCaller
from distsim.execution.rows import Job


def caller_for(job: Job) -> Caller:
    if job.scenarios[0].schedule:
        return LongRunCaller(job)
    return CompiledCaller(job, job.model) if isinstance(job.model, Compiled) else PythonCaller(job)
