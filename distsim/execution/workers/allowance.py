"""The cores and the memory that this process may use: a batch job's or a container's, if less."""

from __future__ import annotations

import contextlib
import os
import re
import sys
import threading
import time
from collections import Counter
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from distsim.rows import OUTGREW

_CGROUPS, _OWN = Path("/sys/fs/cgroup"), Path("/proc/self/cgroup")
_GIVEN = "SLURM_CPUS_ON_NODE", "NSLOTS", "NCPUS", "PBS_NUM_PPN", "LSB_DJOB_NUMPROC"
_JOBS = "SLURM_JOB_ID", "PBS_JOBID", "LSB_JOBID", "SGE_TASK_ID", "_CONDOR_JOB_AD"


def in_batch_job() -> bool:
    return any(name in os.environ for name in _JOBS)


def _number(name: str) -> int:
    """The first in a variable such as 4(x2),1, or 0."""
    return int(match[0]) if (match := re.match(r"\d+", os.environ.get(name, ""))) else 0


def _limits(controller: str, *files: str) -> Iterator[list[int]]:
    """The numbers in these files, of this process's control group and of each one above it."""
    try:
        lines = [each.split(":", 2) for each in _OWN.read_text().splitlines()]
    except OSError:
        return
    for _, controllers, path in lines:
        if not controllers or controller in controllers.split(","):
            own = Path(path.lstrip("/"))
            for mount in {controllers, controller * bool(controllers)}:
                for folder in (own, *own.parents):
                    with contextlib.suppress(OSError, ValueError):  # no such file, or "max"
                        texts = ((_CGROUPS / mount / folder / x).read_text() for x in files)
                        yield [int(word) for text in texts for word in text.split()]


def _allocated() -> int:
    if not in_batch_job():
        return 0
    if each := _number("SLURM_CPUS_PER_TASK"):  # one task of a step has only its own
        alone = "SLURM_STEP_ID" in os.environ
        return each * (1 if alone else _number("SLURM_TASKS_PER_NODE") or 1)
    return next(filter(None, map(_number, _GIVEN)), 0)


def usable_cores() -> int:
    cores = os.cpu_count() or 1
    if sys.platform == "linux":
        cores = len(os.sched_getaffinity(0))
    quotas = [*_limits("cpu", "cpu.max"), *_limits("cpu", "cpu.cfs_quota_us", "cpu.cfs_period_us")]
    return min(_allocated() or cores, cores, *(-(-a // b) for a, b in quotas if a > 0))


def usable_memory(*, free: bool = False) -> int:
    """In bytes. If `free`, no more than the machine has to spare."""
    import psutil

    machine, cores = psutil.virtual_memory(), _number("SLURM_CPUS_ON_NODE")
    given = (_number("SLURM_MEM_PER_NODE") or _number("SLURM_MEM_PER_CPU") * cores) << 20
    limits = [*_limits("memory", "memory.max"), *_limits("memory", "memory.limit_in_bytes")]
    own = machine.available if free else machine.total
    return min(own, given or own, *(each[0] for each in limits))


def _private(process: Any) -> int:
    """Not what is mapped from files, which processes share."""
    return (found := process.memory_info()).rss - getattr(found, "shared", 0)


class _Census:
    """What this process's children have started. One count serves all: it reads every process."""

    def __init__(self) -> None:
        self._held, self._due, self._lock = Counter[int](), 0.0, threading.Lock()

    def _count(self) -> Counter[int]:
        import psutil

        held, tops = Counter[int](), dict[int, int]()
        for each in psutil.Process().children(recursive=True):  # parents come first
            with contextlib.suppress(psutil.Error):
                tops[each.pid] = top = tops.get(each.ppid(), each.pid)
                held[top] += top != each.pid and _private(each)
        return held

    def below(self, child: int) -> int:
        """Their bytes."""
        if (started := time.monotonic()) >= self._due and self._lock.acquire(blocking=False):
            try:
                self._held = self._count()
                self._due = started + max(50 * (time.monotonic() - started), 1)
            finally:
                self._lock.release()
        return self._held[child]


_census = _Census()


class Gauge:
    """The memory of one of a worker's model processes, with all that it has started."""

    def __init__(self) -> None:
        self.limit = self.held = 0

    def excess(self, pid: int, gauges: Iterable[Gauge]) -> str | None:
        """Why it must be stopped: the worker's models take too much together, and it the most."""
        import psutil

        machine = psutil.virtual_memory()  # which is far quicker to read than the processes
        if not 0 < (most := 0.9 * self.limit) <= machine.total - machine.available:
            self.held = 0
            return None
        with contextlib.suppress(psutil.Error):
            self.held = _private(psutil.Process(pid)) + _census.below(pid)
        every = [each.held for each in gauges]
        if sum(every) < most or self.held < max(every):
            return None
        held, self.held = self.held, 0
        return (
            f"{OUTGREW}its worker's memory: it had {held / 1e6:,.0f} MB when it was stopped, and "
            f"the worker has {self.limit / 1e6:,.0f} MB for {len(every)} at a time."
        )
