"""What is checked before any job is submitted, and each system's scripts and listings."""

import importlib
import os
import sys

import pytest

import distsim
from distsim.execution.cluster import queues
from distsim.execution.cluster.scripts import Script, seconds
from distsim.execution.workers import allowance

JOB = {"cores": 4, "memory": "8GB"}
OWN = {
    "slurm": {"queue": "short", "account": "a1", "walltime": "01:00:00"},
    "pbs": {"queue": "short", "account": "a1", "walltime": "01:00:00"},
    "sge": {"queue": "short", "project": "a1", "walltime": "01:00:00"},
    "lsf": {"queue": "short", "project": "a1", "walltime": "01:00", "use_stdin": True},
    "htcondor": {"disk": "1GB"},
}
LISTINGS = {
    "slurm": "11 RUNNING None\n12 PENDING Priority\n13 COMPLETING None",
    "pbs": "Job id Name User Time Use S Queue\n--- --- --- --- - ---\n"
    "11.head distsim me 00:01:02 R short\n12.head distsim me 0 Q short\n"
    "13.head distsim me 0 C short",
    "sge": "job-ID prior name user state submit/start at\n------\n"
    " 11 0.5 distsim me r 01/02/2030 10:00:00\n 12 0.5 distsim me qw 01/02/2030 10:00:00",
    "lsf": "JOBID USER STAT QUEUE\n11 me RUN short\n12 me PEND short\n13 me EXIT short",
    "htcondor": "11.0 running\n12.0 idle\n13.0 held",
}


@pytest.fixture
def program(write, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}/bin")

    def program(name, prints=""):
        write(f"{name}.txt", prints)
        write(name, f"#!/bin/sh\ncat {tmp_path}/{name}.txt").chmod(0o700)

    return program


@pytest.mark.parametrize("kind", OWN)
@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.skip_on("win32", reason="its queue is made of shell scripts")
def test_a_script_is_dask_jobqueues_own_with_a_key_and_a_retirement(kind, program, tmp_path):
    module, _, name = queues.SYSTEMS[kind].job.partition(".")
    theirs = getattr(importlib.import_module(f"dask_jobqueue.{module}"), name)
    program(theirs.submit_command)
    program("lsid", "10.1")
    keys = JOB | OWN[kind] | {"job_script_prologue": ["module load python"]}
    ours = Script(keys | {"kind": kind}).job("tls://head:1", "w", "/k", str(tmp_path)).job_script()
    more = {"name": "w", "job_name": "distsim", "log_directory": str(tmp_path), "protocol": "tls"}
    added = (
        " --no-dashboard --dashboard-address 127.0.0.1:0 --preload "
        "distsim.execution.cluster.retiring --tls-ca-file /k --tls-cert /k --tls-key /k"
    )
    ends = "export DISTSIM_JOB_ENDS=$(($(date +%s) + 3600))\n" * (kind != "htcondor")
    assert added in ours and ends in ours
    assert (
        ours.replace(added, "").replace(ends, "")
        == theirs("tls://head:1", **keys, **more).job_script()
    )


@pytest.mark.parametrize("kind", OWN)
@pytest.mark.skip_on("win32", reason="its queue is made of shell scripts")
def test_each_systems_listing_is_read(kind, program):
    system = queues.SYSTEMS[kind]
    program(system.listing[0], LISTINGS[kind])
    found = queues.states(system, ["11.0", "12", "13", "1"])
    assert [*found] == ["11.0", "12"]
    assert [each.split()[0] in system.waiting for each in found.values()] == [False, True]


def test_wall_times_mean_what_each_system_takes_them_for():
    cases = [
        ("slurm", "30"),
        ("slurm", "30:00"),
        ("lsf", "0:30"),
        ("pbs", "1800"),
        ("sge", "0:30:00"),
    ]
    assert {seconds(*each) for each in cases} == {1800} and seconds("slurm", "1-12") == 36 * 3600


@pytest.mark.parametrize(
    ("cluster", "message"),
    [
        ({"kind": "slrum"}, 'Did you mean "slurm"'),
        ({"cores": 1}, "needs a kind"),
        ({"kind": "slurm", **JOB, "wall_time": "1:00"}, 'Did you mean "walltime"'),
        ({"kind": "slurm", **JOB, "walltime": "1 hour"}, "01:30:00"),
        ({"kind": "slurm", **JOB, "queue": "a\nrm -r b"}, "cannot be"),
        ({"kind": "slurm", **JOB, "log_directory": "/a; b"}, "cannot hold"),
        ({"kind": "slurm", "cores": 2}, "needs cores and memory"),
        ({"kind": "slurm", **JOB}, "sbatch is not on the PATH"),
        ({"kind": "ssh"}, "needs hosts"),
        ({"kind": "ssh", "hosts": ["-oProxyCommand=id"]}, "not a host's name"),
        ({"kind": "ssh", "hosts": ["a"], "connect_options": {"password": "x"}}, "connect_options"),
        ({"kind": "ssh", "hosts": ["a"], "connect_options": {"port": []}}, 'no value for "port"'),
    ],
)
def test_a_wrong_cluster_is_named_before_work_starts(cluster, message, monkeypatch, tmp_path):
    monkeypatch.setenv("PATH", str(tmp_path))
    with pytest.raises(distsim.InputError, match=message):
        distsim.run(lambda: 1 / 0, cluster=cluster, store=tmp_path / "store")
    assert not (tmp_path / "store").exists()
    assert distsim.run(lambda rng: rng.random(), cluster=cluster, workers=0).converged


def test_a_missing_extra_is_named(monkeypatch):
    monkeypatch.setitem(sys.modules, "dask_jobqueue.pbs", None)
    with pytest.raises(distsim.InputError, match="needs dask-jobqueue"):
        distsim.run(lambda: 1, cluster={"kind": "pbs", **JOB})


@pytest.mark.parametrize(
    ("own", "files"),
    [
        ("0::/a/b", {"a/cpu.max": "250 100", "a/b/cpu.max": "max 100", "a/memory.max": "999"}),
        (
            "4:cpu,cpuacct:/a/b\n3:memory:/a",
            {
                "cpu,cpuacct/a/cpu.cfs_quota_us": "300",
                "cpu,cpuacct/a/cpu.cfs_period_us": "100",
                "cpu,cpuacct/cpu.cfs_quota_us": "-1",
                "cpu,cpuacct/cpu.cfs_period_us": "100",
                "memory/a/memory.limit_in_bytes": "999",
            },
        ),
    ],
)
@pytest.mark.skip_on("darwin", "win32", reason="control groups are Linux's")
def test_nested_and_old_control_groups_limit_cores_and_memory(
    own, files, write, monkeypatch, tmp_path
):
    for name, text in files.items():
        write(name, text)
    monkeypatch.setattr(allowance, "_CGROUPS", tmp_path)
    monkeypatch.setattr(allowance, "_OWN", write("own", own))
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(64))
    assert (allowance.usable_cores(), allowance.usable_memory()) == (3, 999)
    write("own", "")
    for name, value in {"JOB_ID": 1, "CPUS_ON_NODE": 6, "MEM_PER_CPU": 2}.items():
        monkeypatch.setenv(f"SLURM_{name}", str(value))
    assert (allowance.usable_cores(), allowance.usable_memory(free=True)) == (6, 12 << 20)
