"""The cores and the memory that this process may use: a batch job's or a container's, if less."""

from __future__ import annotations

import contextlib
import math
import os
import re
import sys
from collections.abc import Iterator
from pathlib import Path

_CGROUPS = Path("/sys/fs/cgroup")
_OWN = Path("/proc/self/cgroup")  # lists the control groups of this process
# The variables by which batch systems tell a job its cores, and those that only a job has.
_CORE_VARIABLES = "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"
_JOB_VARIABLES = "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "_CONDOR_JOB_AD"


def in_batch_job() -> bool:
    """Return whether this process runs in a job of a batch system."""
    return any(name in os.environ for name in _JOB_VARIABLES)


def _number_in(variable: str) -> int:
    """Return the number that begins an environment variable such as "4(x2),1", or else 0."""
    match = re.match(r"\d+", os.environ.get(variable, ""))
    return int(match[0]) if match else 0


def _group_folders(controller: str) -> Iterator[Path]:
    """Yield the folders of this process's control group for a controller, and of those above."""
    try:
        lines = _OWN.read_text().splitlines()
    except OSError:
        return
    for line in lines:
        _, controllers, path = line.split(":", 2)
        if not controllers:  # version 2 has one tree for all controllers
            mounts = {""}
        elif controller in controllers.split(","):
            mounts = {controllers, controller}
        else:
            continue
        group = Path(path.lstrip("/"))
        for mount in mounts:
            for folder in (group, *group.parents):
                yield _CGROUPS / mount / folder


def _limits(controller: str, *files: str) -> list[list[int]]:
    """Return the numbers in these files, for each control group that sets such a limit."""
    limits = []
    for folder in _group_folders(controller):
        with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
            words = " ".join((folder / file).read_text() for file in files).split()
            limits.append([int(word) for word in words])
    return limits


def _allocated_cores() -> int:
    """Return the cores that a batch system has given this process, or 0 if none has."""
    if not in_batch_job():
        return 0
    per_task = _number_in("SLURM_CPUS_PER_TASK")
    if per_task:
        if "SLURM_STEP_ID" in os.environ:  # one task of a step has only its own
            return per_task
        return per_task * (_number_in("SLURM_TASKS_PER_NODE") or 1)
    for variable in _CORE_VARIABLES:
        cores = _number_in(variable)
        if cores:
            return cores
    return 0


def usable_cores() -> int:
    """Return the least of the machine's cores, a batch job's, and a container's quota."""
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    quotas = _limits("cpu", "cpu.max") + _limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")
    for quota, period in quotas:
        if quota > 0:
            cores = min(cores, math.ceil(quota / period))
    return min(cores, _allocated_cores() or cores)


def usable_memory(*, free: bool = False) -> int:
    """Return the bytes that this process may use. If `free`, no more than the machine can spare."""
    import psutil

    machine = psutil.virtual_memory()
    limits = [machine.available if free else machine.total]
    megabytes_by_core = _number_in("SLURM_MEM_PER_CPU") * _number_in("SLURM_CPUS_ON_NODE")
    job_megabytes = _number_in("SLURM_MEM_PER_NODE") or megabytes_by_core
    if job_megabytes:
        limits.append(job_megabytes << 20)
    for file in ("memory.max", "memory.limit_in_bytes"):
        limits += [numbers[0] for numbers in _limits("memory", file)]
    return min(limits)
