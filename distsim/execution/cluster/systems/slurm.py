"""SLURM, whose jobs may go to other clusters than the local one."""

from __future__ import annotations

import os
import re
import subprocess

from distsim.execution.cluster import queues
from distsim.execution.cluster.systems.system import MINUTE, Entry, Job, System, option_value

_MOST_CLUSTERS = 16  # in which jobs are sought
_CLUSTER_NAME = r"\w[\w.-]*"
# How sbatch names the cluster of a job, in its usual answer and with --parsable.
_CLUSTER_IN_ANSWER = rf"(?:job \d+ on cluster |\d;)({_CLUSTER_NAME})"


class Slurm(System):
    """Jobs are sought on the local cluster, and on any that a script or an answer has named.

    That does no harm if a banner has misled us, since they are sought by name.
    """

    job_class = "slurm.SLURMJob"
    listing_command = "squeue", "--all", "--states=all", "-h", "-o", "%i|%T|%r|%j"
    entry_pattern = r"(?P<id>[^\s|]+)\|(?P<state>[A-Z_]+)\|(?P<reason>[^|\n]*)\|(?P<name>.*)"
    name_option = "-J"
    waiting = ("PENDING",)
    ended = (
        *("COMPLETING", "COMPLETED", "CANCELLED", "FAILED", "TIMEOUT", "PREEMPTED", "REVOKED"),
        *("NODE_FAIL", "BOOT_FAIL", "OUT_OF_MEMORY", "DEADLINE", "SPECIAL_EXIT"),
    )
    stopping = "RUNNING", "SUSPENDED", "COMPLETING"
    walltime_units = (MINUTE,), (MINUTE, 1)

    def __init__(self) -> None:
        self._clusters = [""]  # of which "" is the local one
        self._clusters_of_jobs: dict[str, str] = {}  # by the names of the jobs that were listed

    def walltime(self, given: str, seconds: int) -> str:
        """Return the wall time as it was given, since SLURM takes every form that distsim does."""
        return given

    def _add_clusters(self, names: list[str]) -> None:
        """Seek jobs on these clusters too."""
        known = dict.fromkeys([*self._clusters, *names])
        self._clusters = [name for name in known if name != "all"][:_MOST_CLUSTERS]

    def adopt(self, job: Job) -> None:
        for names in (option_value(job, "-M|--clusters?"), os.environ.get("SBATCH_CLUSTERS")):
            self._add_clusters(re.findall(_CLUSTER_NAME, names or ""))

    def submit(self, job: Job, path: str) -> subprocess.CompletedProcess[str]:
        answer = super().submit(job, path)
        self._add_clusters(re.findall(_CLUSTER_IN_ANSWER, f"{answer.stdout}\n{answer.stderr}"))
        return answer

    def _options(self, cluster: str) -> list[str]:
        """Return the options that confine squeue or scancel to this user's jobs on a cluster."""
        return ["-u", queues.user(), *(["-M", cluster] if cluster else [])]

    def entries(self) -> list[Entry] | None:
        """Return the jobs on all the clusters. One that showed no job before may fail."""
        listings = {
            cluster: self._read([*self.listing_command, *self._options(cluster)])
            for cluster in self._clusters
        }
        failed = {cluster for cluster, listing in listings.items() if listing is None}
        if failed == listings.keys() or not failed.isdisjoint(self._clusters_of_jobs.values()):
            return None
        entries = []
        self._clusters_of_jobs = {}
        for cluster, listing in listings.items():
            for entry in listing or ():
                self._clusters_of_jobs[entry.name] = cluster
                entries.append(entry if entry.state in self.waiting else entry._replace(reason=""))
        return entries

    def _cancel_one(self, name: str) -> bool:
        is_listed = name in self._clusters_of_jobs
        clusters = [self._clusters_of_jobs[name]] if is_listed else self._clusters
        answers = [
            queues.call(["scancel", f"--name={name}", *self._options(cluster)])
            for cluster in clusters
        ]
        return not any(answer.returncode for answer in answers)
