"""Grid Engine, where each site has its own names for cores and memory."""

from __future__ import annotations

import math
import re

from distsim.errors import warn
from distsim.execution.cluster import queues
from distsim.execution.cluster.systems.system import Job, System, option_value

_USUAL_ENVIRONMENT = "smp"
_MOST_ENVIRONMENTS = 50  # that are looked at
_USUAL_MEMORY = "mem_free"
# The resources by which sites share out memory. The last is the worst, as it limits addresses.
_MEMORIES = "m_mem_free", "mem_free", "virtual_free", "h_rss", "h_data", "h_vmem"
_ASKS_FOR_MEMORY = r"\s-l\s.*(?:mem\w*|virtual_free|\b[vm]f|_rss|_data|ram\w*)="


class Sge(System):
    """Adds the shell, the cores and the memory, none of which dask-jobqueue asks for."""

    job_class = "sge.SGEJob"
    listing_command = "qstat", "-xml"  # the plain form cuts names off
    entry_pattern = (
        r"<JB_job_number>(?P<id>\d+)</JB_job_number>(?:(?!<JB_job_number>)[\s\S])*?"
        r"<JB_name>(?P<name>[^<]*)</JB_name>[\s\S]*?<state>(?P<state>\w+)</state>"
    )
    name_option = "-N"
    waiting = "qw", "hqw", "Rq", "hRq"
    ended = "Eqw", "Ehqw", "dr", "dt", "ds", "dS", "dT", "dRr"

    def missing_directives(self, job: Job, shell: str) -> list[str]:
        directives = [] if option_value(job, "-S") else [f"-S {shell}"]
        slots = _slots_asked(job)
        if slots is None:
            slots = 1
            is_wanted = job.worker_cores > 1 and "-pe" not in job.job_directives_skip
            environment = _parallel_environment(option_value(job, r"-q\b")) if is_wanted else None
            if environment:
                slots = job.worker_cores
                directives.append(f"-pe {environment} {slots}")
        if not re.search(_ASKS_FOR_MEMORY, job.job_header):
            directives.append(_memory_directive(job.worker_memory, slots))
        return directives

    def _cancel_one(self, name: str) -> bool:
        answer = queues.call(["qdel", name])
        return not answer.returncode or "does not exist" in answer.stdout + answer.stderr


def _slots_asked(job: Job) -> int | None:
    """Return the least slots that the user's own -pe asks for, or None if there is no -pe."""
    match = re.search(r"\s-pe\s+\S+\s+(\d*)", job.job_header)
    return max(int(match[1] or 1), 1) if match else None


def _parallel_environment(queue: str | None) -> str | None:
    """Return a parallel environment that puts all of a job's slots on one host, or else warn."""
    listing = queues.call(["qconf", "-spl"])
    if listing.returncode and "no parallel environment" not in listing.stderr:
        return _USUAL_ENVIRONMENT
    names = re.findall(r"^\w[\w.-]*$", listing.stdout, re.MULTILINE)
    names.sort(key=lambda name: name != _USUAL_ENVIRONMENT)
    for name in names[:_MOST_ENVIRONMENTS]:
        settings = queues.call(["qconf", "-sp", name]).stdout
        if not re.search(r"allocation_rule\s+\$pe_slots", settings):
            continue
        offering = queues.call(["qselect", "-pe", name, *(["-q", queue] if queue else [])])
        if not offering.returncode and "@" in offering.stdout:
            return name
    warn(
        "This Grid Engine offers no parallel environment that keeps a job on one host, so each job "
        'asks for one slot. Set cores = 1, or name one: job_extra_directives = ["-pe NAME 4"].'
    )
    return None


def _memory_directive(memory_bytes: int, slots: int) -> str:
    """Return the request for a job's memory, in the resource that this site counts, if any."""
    listing = queues.call(["qconf", "-sc"]).stdout
    # After a name come its short form, type and relation, and who may ask, and how it is used up.
    rows = re.findall(r"^(\w+) +\S+ +MEMORY +\S+ +(?:YES|FORCED) +(\w+)", listing, re.MULTILINE)
    consumption = dict(rows)
    counted = [name for name in _MEMORIES if consumption.get(name, "NO") != "NO"]
    name = counted[0] if counted else _USUAL_MEMORY
    is_per_slot = consumption.get(name, "YES") == "YES"
    share = memory_bytes / slots if is_per_slot else memory_bytes
    return f"-l {name}={math.ceil(share / 2**20)}M"
