"""A cluster on the nodes of the SLURM job that this process runs in."""

from __future__ import annotations

import os
import re
import shutil
import sys

from distsim.errors import DistsimError
from distsim.execution.cluster import queues
from distsim.execution.cluster.hosts import Hosts, WorkerPlan
from distsim.execution.cluster.messages import NODE_MODULE


def _cores_by_node(text: str) -> list[int]:
    """Return the cores of each node from SLURM's short form, in which "4(x2),8" is 4, 4 and 8."""
    cores = []
    for count, repeats in re.findall(r"(\d+)(?:\(x(\d+)\))?", text):
        cores += [int(count)] * int(repeats or 1)
    return cores


class Allocation(Hosts):
    """One worker on each node of this SLURM job, with all the cores that the job has there."""

    @staticmethod
    def is_here() -> bool:
        """Return whether this process is in a SLURM job of several nodes, and can use them all.

        It cannot from within a step, which srun has already given its share of the job.
        """
        has_several_nodes = os.environ.get("SLURM_JOB_NUM_NODES", "1") != "1"
        is_in_step = "SLURM_STEP_ID" in os.environ
        return has_several_nodes and not is_in_step and bool(shutil.which("srun"))

    def __init__(self) -> None:
        listing = queues.call(["scontrol", "show", "hostnames", os.environ["SLURM_JOB_NODELIST"]])
        hosts = re.findall(r"^\w[\w.-]*$", listing.stdout, re.MULTILINE)  # and not a banner
        cores = _cores_by_node(os.environ["SLURM_JOB_CPUS_PER_NODE"])
        if len(hosts) != len(cores):
            raise DistsimError(f"cannot list the nodes of this job: {listing.stderr.strip()}")
        plans = [
            WorkerPlan(host, {"nthreads": count}) for host, count in zip(hosts, cores, strict=True)
        ]
        super().__init__(plans, scheduler_options={})

    def _command(self, host: str, cores: int | None) -> list[str]:
        """Return the srun command that runs `node.py` on one node, as a step of this job."""
        return [
            "srun",
            "--overlap",  # since the scheduler shares the cores of a worker
            "--nodes=1",
            "--ntasks=1",
            "--ntasks-per-node=1",
            f"--cpus-per-task={cores or 1}",
            f"--nodelist={host}",
            "--unbuffered",
            sys.executable,
            "-P",
            "-m",
            NODE_MODULE,
        ]
