"""The batch systems: what each needs in a script, and how its jobs are listed and cancelled."""

from distsim.execution.cluster.systems.htcondor import HTCondor
from distsim.execution.cluster.systems.lsf import Lsf
from distsim.execution.cluster.systems.pbs import Pbs
from distsim.execution.cluster.systems.sge import Sge
from distsim.execution.cluster.systems.slurm import Slurm
from distsim.execution.cluster.systems.system import System

SYSTEMS: dict[str, type[System]] = {
    "slurm": Slurm,
    "pbs": Pbs,
    "sge": Sge,
    "lsf": Lsf,
    "htcondor": HTCondor,
}
