"""Whatever a batch system prints, few jobs are submitted and only distsim's own are cancelled.

The systems here are imitations, and a day passes in a moment. tests/cluster has real ones.
"""

import re
import subprocess
from pathlib import Path
from types import SimpleNamespace

import pytest

from distsim.errors import DistsimError
from distsim.execution.cluster import guardian, manager, queues
from distsim.execution.cluster.manager import Demand, Manager
from distsim.execution.cluster.scripts import Script

JOBS = 2
MOST_SUBMISSIONS = JOBS + 10
STRANGER = "77"
ANSWERS = {
    "slurm": "Submitted batch job {id}\n",
    "pbs": "{id}.head\n",
    "sge": 'Your job {id} ("{name}") has been submitted\n',
    "lsf": "Job <{id}> is submitted to default queue <normal>.\n",
    "htcondor": "1 job(s) submitted to cluster {id}.\n",
}
LINES = {
    "slurm": "{id}|PENDING|Priority|{name}\n",
    "pbs": "Job Id: {id}.head\n    Job_Name = {name}\n    Job_Owner = me\n    job_state = Q\n\n",
    "sge": '<job_list state="pending">\n<JB_job_number>{id}</JB_job_number>\n'
    "<JAT_prio>0.5</JAT_prio>\n<JB_name>{name}</JB_name>\n<state>qw</state>\n</job_list>\n",
    "lsf": "{id}|PEND|{name}\n",
    "htcondor": "{id}.0 idle {name}\n",
}
NAME_IN_SCRIPT = r"^(?:#\S+ -[JN] |batch_name = )(\S+)"


class Site:
    """A batch system that holds a stranger's job. Its commands have the given faults."""

    def __init__(self, kind, faults):
        self.kind = kind
        self.faults = faults
        self.jobs = {STRANGER: "distsim"}  # their names, by their ids
        self.submissions = 0
        self.most_at_once = 0

    def submit(self, script):
        self.submissions += 1
        job_id = str(100 + self.submissions)
        self.jobs[job_id] = re.findall(NAME_IN_SCRIPT, script, re.MULTILINE)[-1]
        self.most_at_once = max(self.most_at_once, len(self.jobs) - 1)
        answer = ANSWERS[self.kind].format(id=job_id, name=self.jobs[job_id])
        imitation = ANSWERS[self.kind].format(id=STRANGER, name=self.jobs[job_id])
        return "submit fails" in self.faults, "" if "no id" in self.faults else answer, imitation

    def listing(self):
        lines = [LINES[self.kind].format(id=key, name=name) for key, name in self.jobs.items()]
        is_blank = "lists nothing" in self.faults or "listing fails" in self.faults
        imitation = LINES[self.kind].format(id=STRANGER, name="distsim")
        return "listing fails" in self.faults, "" if is_blank else "".join(lines), imitation

    def cancel(self, arguments):
        words = re.findall(r"[\w-]+", " ".join(arguments))
        if "cancel fails" not in self.faults:
            self.jobs = {key: x for key, x in self.jobs.items() if not {key, x} & {*words}}
        return "cancel fails" in self.faults, "", ""

    def call(self, command, stdin=""):
        program = command[0]
        if program in ("sbatch", "qsub", "bsub", "condor_submit"):
            fails, out, imitation = self.submit(stdin or Path(command[-1]).read_text())
        elif program in ("squeue", "qstat", "bjobs", "condor_q"):
            fails, out, imitation = self.listing()
        elif program in ("scancel", "qdel", "bkill", "condor_rm"):
            fails, out, imitation = self.cancel(command[1:])
        else:
            fails, out, imitation = True, "", f"{STRANGER}.head\n"
        banner = f"{imitation}Maintenance in {STRANGER} days; see ticket {STRANGER}"
        if "banners" in self.faults:
            return subprocess.CompletedProcess(command, fails, f"{banner}\n{out}{banner}", banner)
        return subprocess.CompletedProcess(command, fails, out, "")


@pytest.fixture
def manage(monkeypatch, tmp_path):
    """Manages a site's jobs for a day, or until it gives up, and then lets the guardian act."""
    clock = SimpleNamespace(now=0.0, monotonic=lambda: clock.now, sleep=lambda seconds: None)
    monkeypatch.setattr(manager, "time", clock)
    monkeypatch.setattr(guardian, "time", clock)
    monkeypatch.setattr("shutil.which", lambda program: program)

    def manage(site, working=0):
        """The first `working` jobs have workers, which finish blocks all day."""
        monkeypatch.setattr(queues, "call", site.call)
        keys = {"kind": site.kind, "cores": 1, "memory": "1GB"}
        script = Script(keys | ({"disk": "1GB"} if site.kind == "htcondor" else {}))
        charges = []
        jobs = Manager(
            script,
            JOBS,
            str(tmp_path),
            SimpleNamespace(tell=charges.append),
            lambda name: script.job("tls://head:1", name, "/key", str(tmp_path)),
            lambda: [f"{script.stem}{number}-0" for number in range(working)],
        )
        error = ""
        try:
            for turn in range(120):
                jobs.turn(Demand(working, 100, working * turn), lambda: False)
                clock.now += 1.08**turn
        except DistsimError as raised:
            error = str(raised)
        guardian._cancel(charges[-1])
        return error

    return manage


@pytest.mark.parametrize("kind", ANSWERS)
@pytest.mark.parametrize("fault", ["banners", "no id", "submit fails"])
def test_a_job_is_found_whatever_its_submission_prints(kind, fault, manage):
    site = Site(kind, {"banners", fault})
    assert not manage(site)
    assert site.submissions == JOBS and list(site.jobs) == [STRANGER]


@pytest.mark.parametrize("kind", ANSWERS)
@pytest.mark.parametrize("working", [0, 1])
@pytest.mark.parametrize(
    "faults",
    [
        {"listing fails"},
        {"lists nothing"},
        {"lists nothing", "submit fails"},
        {"lists nothing", "cancel fails"},
    ],
    ids=lambda faults: ", ".join(sorted(faults)),
)
def test_submissions_are_bounded_when_no_job_is_listed(kind, working, faults, manage):
    site = Site(kind, {"banners", *faults})
    error = manage(site, working)
    assert site.submissions <= MOST_SUBMISSIONS and STRANGER in site.jobs
    if kind != "pbs" and "cancel fails" not in faults:  # PBS cannot cancel by name
        assert site.most_at_once <= JOBS and list(site.jobs) == [STRANGER]
    if faults == {"lists nothing"}:
        assert not error if working else "never listed the job" in error
