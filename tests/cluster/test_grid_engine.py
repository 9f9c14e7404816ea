"""A real Grid Engine of one host, whose queue runs scripts under the C shell."""

import json
import os
import re
import socket
import subprocess
from pathlib import Path

import pytest

PROGRAMS = Path("/usr/lib/gridengine")
SHARED = Path("/usr/share/gridengine")
RESOURCES = SHARED / "util/resources"


def with_settings(text, **settings):
    """Returns one of Grid Engine's tables, with these values in place of its own."""
    for name, value in settings.items():
        text = re.sub(rf"^{name} .*$", f"{name} {value}", text, flags=re.MULTILINE)
    return text


@pytest.fixture
def grid_engine(project, tmp_path, write, monkeypatch, eventually):
    """Its parallel environment for one host is "threads", and it counts memory as virtual_free."""
    shell = project.shell
    root = tmp_path / "sge"
    host = socket.gethostname()
    for name in ("database", "master", "nodes"):
        (root / name).mkdir(parents=True)
    for name in ("bin", "lib", "util", "utilbin"):
        (root / name).symlink_to(f"/var/lib/gridengine/{name}")
    monkeypatch.setenv("SGE_ROOT", str(root))
    monkeypatch.setenv("SGE_CELL", "default")
    bootstrap = with_settings(
        (SHARED / "default-bootstrap").read_text(),
        admin_user="none",
        spooling_params=root / "database",
        qmaster_spool_dir=root / "master",
    )
    write("sge/default/common/bootstrap", bootstrap)
    write("sge/default/common/act_qmaster", f"{host}\n")
    write("sge/default/common/host_aliases", f"{host} localhost\n")
    configuration = with_settings(
        (SHARED / "default-configuration").read_text(),
        execd_spool_dir=root / "nodes",
        min_uid=0,
        min_gid=0,
        mailer="/bin/true",
    )
    shell(PROGRAMS / "spoolinit", "berkeleydb", "libspoolb", root / "database", "init")
    for table, source in (
        ("configuration", write("configuration", configuration)),
        ("complexes", RESOURCES / "centry"),
        ("usersets", RESOURCES / "usersets"),
        ("managers", "root"),
    ):
        shell(PROGRAMS / "spooldefaults", table, source)

    def configure(option, text, **settings):
        shell("qconf", option, write("table", with_settings(text, **settings)))

    daemons = []

    def start(program):
        quiet = {"stdout": subprocess.DEVNULL, "stderr": subprocess.DEVNULL}
        environ = os.environ | {"SGE_ND": "1"}  # which keeps it in the foreground
        daemons.append(subprocess.Popen([f"/usr/sbin/{program}"], env=environ, **quiet))

    try:
        start("sge_qmaster")
        eventually(lambda: subprocess.run(["qconf", "-sh"], capture_output=True).returncode == 0)
        shell("qconf", "-as", host)
        for name, source in {"smp": "smp", "mpi": "mpi", "threads": "smp"}.items():
            configure("-Ap", (RESOURCES / "pe" / source).read_text(), pe_name=name)
        queue = {"qname": "main", "hostlist": host, "slots": 8, "pe_list": "mpi threads"}
        configure("-Aq", shell("qconf", "-sq"), **queue, shell="/bin/tcsh", load_thresholds="NONE")
        configure("-Mc", shell("qconf", "-sc"), virtual_free="vf MEMORY <= YES YES 0 0")
        configure("-Msconf", shell("qconf", "-ssconf"), schedule_interval="0:0:1")
        start("sge_execd")
        yield
    finally:
        for daemon in daemons[::-1]:
            daemon.kill()
            daemon.wait()


def test_a_study_gets_its_cores_and_memory_and_leaves_only_a_strangers_job(
    grid_engine, project, write, monkeypatch, tmp_path, eventually
):
    stranger = project.shell("qsub", "-terse", "-h", "-N", "distsim", input="true").strip()
    wrapper = f'#!/bin/sh\necho "Your job {stranger} has been submitted"\n/usr/bin/qsub "$@"'
    write("bin/qsub", wrapper).chmod(0o700)
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{os.environ['PATH']}")

    def job_ids():
        return re.findall(r"^ *(\d+) ", project.shell("qstat"), re.MULTILINE)

    keys = 'model = "slow.py:sleep"\nreplications = 50\nparams.pause = 0.01'
    cluster = 'walltime = "1-00:00:30"\nprocesses = 1\njob_extra_directives = "-v PYTHONPATH"'
    process = project.start(keys, kind="sge", cluster=cluster)
    (ours,) = eventually(lambda: set(job_ids()) - {stranger})
    details = project.shell("qstat", "-j", ours)
    assert re.search("parallel environment: +threads range: 2", details)
    assert "virtual_free=954M" in details and "h_rt=86430" in details
    out, err = process.communicate(timeout=90)
    assert process.returncode == 0, err
    here = project.run(keys, "--workers", 0, kind=None)
    assert json.loads(out)["summary"] == json.loads(here.out)["summary"]
    eventually(lambda: job_ids() == [stranger], 20)
