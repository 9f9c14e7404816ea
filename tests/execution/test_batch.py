"""What is checked before any job is submitted, and each system's scripts and listings."""

import os
import re
import shlex
import shutil
import subprocess
import sys
import time

import pytest

import distsim
from distsim.execution.cluster.scripts import Script, seconds
from distsim.execution.workers import allowance

JOB = {"cores": 4, "memory": "8GB"}
SUBMITTERS = {
    "slurm": "sbatch",
    "pbs": "qsub",
    "sge": "qsub",
    "lsf": "bsub",
    "htcondor": "condor_submit",
}


@pytest.fixture
def script(write, monkeypatch, tmp_path):
    """Returns the script of a job called "ours", on a site that has only a submitting command."""
    if sys.platform == "win32":
        pytest.skip("its site is made of shell scripts")
    folder = tmp_path / "bin"
    for name in SUBMITTERS.values():
        write(f"bin/{name}", "#!/bin/sh").chmod(0o700)
    monkeypatch.setenv("PATH", str(folder))

    def script(kind, **keys):
        keys = {"kind": kind, **JOB, **({"disk": "1GB"} if kind == "htcondor" else {}), **keys}
        return Script(keys).job("tls://head:1", "ours", "/k", str(tmp_path)).job_script()

    return script


def run_as_its_queue_would(kind, text, path):
    """PBS and Grid Engine may ignore #!, and use the C shell unless -S names another."""
    command = [path]
    if kind == "htcondor":
        quoted = re.search(r'^Arguments = "(.*)"$', text, re.MULTILINE)[1]
        program = re.fullmatch(r"-c '(.*)'", quoted)[1].replace("''", "'").replace('""', '"')
        command = ["/bin/sh", "-c", program]
    elif kind in ("pbs", "sge"):
        shells = re.findall(r"^#\S+ -S (\S+)", text, re.MULTILINE)
        command = [shells[-1] if shells else "/bin/tcsh", path]
    path.write_text(text)
    path.chmod(0o700)
    environ = {"PATH": os.defpath, "TMPDIR": "/scratch"}
    return subprocess.run(command, env=environ, capture_output=True, text=True, check=True).stdout


NEEDS_TCSH = pytest.mark.skipif(not shutil.which("tcsh"), reason="it needs tcsh")


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        *((kind, {}) for kind in SUBMITTERS),
        pytest.param("sge", {"job_extra_directives": "-S /bin/tcsh"}, marks=NEEDS_TCSH),
        pytest.param("pbs", {"shebang": "#!/usr/bin/env tcsh"}, marks=NEEDS_TCSH),
        pytest.param("slurm", {"shebang": "#!/bin/tcsh"}, marks=NEEDS_TCSH),
        ("lsf", {"shebang": "#!/bin/sh"}),
    ],
)
def test_a_script_starts_its_workers_under_the_shell_of_its_queue(kind, keys, script, write):
    echo = write("my python", '#!/bin/sh\nprintf "%s\\n" "$DISTSIM_JOB_ENDS" "$@"')
    echo.chmod(0o700)
    keys = keys | {"python": shlex.quote(str(echo)), "local_directory": "$TMPDIR/my files"}
    text = script(kind, **keys, job_script_prologue=["echo prologue"])
    started = int(time.time())
    prologue, ends, *arguments = run_as_its_queue_would(kind, text, write("job", "")).splitlines()
    assert prologue == "prologue" and "tls://head:1" in arguments
    assert arguments[arguments.index("--local-directory") + 1] == "/scratch/my files"
    assert arguments[arguments.index("--tls-key") + 1] == "/k"
    assert not ends if kind == "htcondor" else started <= int(ends) - 1800 <= time.time()


@pytest.mark.parametrize(
    ("kind", "walltime", "directive"),
    [
        ("lsf", "01:00:00", "#BSUB -W 01:00"),
        ("lsf", "00:10:30", "#BSUB -W 00:11"),
        ("lsf", "2-01:30:00", "#BSUB -W 49:30"),
        ("lsf", "90", "#BSUB -W 01:30"),
        ("pbs", "1-12", "#PBS -l walltime=36:00:00"),
        ("pbs", 90, "#PBS -l walltime=00:01:30"),
        ("sge", "2-00:00:30", "#$ -l h_rt=48:00:30"),
        ("sge", "30:00", "#$ -l h_rt=00:30:00"),
        ("slurm", "1-12", "#SBATCH -t 1-12"),
    ],
)
def test_a_wall_time_is_written_as_its_system_takes_it(kind, walltime, directive, script):
    assert directive in script(kind, walltime=walltime).splitlines()


@pytest.mark.parametrize(
    ("keys", "directives"),
    [
        ({}, ["-pe smp 4", "-l mem_free=1908M"]),
        ({"cores": 1}, ["-l mem_free=7630M"]),
        ({"job_extra_directives": ["-pe threads 2"]}, ["-l mem_free=3815M", "-pe threads 2"]),
        ({"resource_spec": "h_vmem=3G"}, ["-l h_vmem=3G", "-pe smp 4"]),
        ({"job_directives_skip": ["-pe", "mem_free"]}, []),
    ],
)
def test_grid_engine_is_asked_for_cores_and_memory_unless_the_user_has(keys, directives, script):
    assert re.findall(r"^#\$ (-pe .*|-l \w*mem.*)", script("sge", **keys), re.M) == directives


@pytest.mark.parametrize(
    ("kind", "keys"),
    [
        ("slurm", {"job_extra_directives": ["--job-name='my runs'"]}),
        ("slurm", {"job_extra_directives": ["--exclusive -J mine"]}),
        ("slurm", {"job_directives_skip": ["-J"]}),
        ("sge", {"job_extra_directives": "-N mine"}),
        ("lsf", {"job_extra_directives": ["-J mine"]}),
        ("htcondor", {"job_extra_directives": {"JobBatchName": "mine", "batch_name": "mine"}}),
    ],
)
def test_a_job_keeps_the_name_by_which_it_is_cancelled(kind, keys, script):
    names = re.findall(r"(?: -[JN] |--job-name=|atch_?[Nn]ame = )(.*)", script(kind, **keys))
    assert names[-1] == "ours"


@pytest.mark.parametrize("kind", ["sge", "pbs"])
def test_names_begin_with_the_users_and_suit_every_system(kind, script):
    keys = {"kind": kind, **JOB}
    stem = Script(keys | {"job_name": "2 wards: a/b"}).stem
    assert re.fullmatch(r"j2_wards__a_b[\w-]+", stem)
    assert len({Script(keys).stem for _ in range(3)}) == 3
    assert kind != "pbs" or len(f"{Script(keys).stem}999") <= 15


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
        ({"kind": "htcondor", **JOB, "job_extra_directives": "a = 1"}, "must map names"),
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
