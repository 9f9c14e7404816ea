"""A SLURM of two nodes and an sshd. They see an old copy in place of the project's folder."""

import os
import shutil
import socket
import subprocess
import sys
import tempfile
from pathlib import Path
from types import SimpleNamespace

import psutil
import pytest

MODEL = """
import pathlib
from importlib import resources
import pandas as pd

BESIDE = pathlib.Path(__file__).parent / "fees.txt"


def day(rng, pause=0.0, log=None, note=""):
    rate = pd.read_csv("data/rates.csv").rate[0]
    fees = sum(float(x.read_text()) for x in (BESIDE, resources.files("shop") / "fees.txt"))
    return {"takings": rng.exponential(rate) + fees}


def rate(rng):
    with open("data/rates.csv") as file:
        return rng.exponential(float(file.read().split()[1]))
"""
SLOW = """
import os, time


def sleep(rng, pause=0.05, log=None, fail=False):
    time.sleep(pause)
    assert not (fail and rng.replication > 20)
    if log:
        with open(log, "a") as file:
            place = map(os.environ.get, ("SLURM_JOB_ID", "SLURMD_NODENAME"))
            print(rng.replication, *place, os.getpid(), file=file)
    return rng.exponential()
"""


def shell(*command, **options):
    return subprocess.run(
        [*map(str, command)], check=True, capture_output=True, text=True, **options
    ).stdout


@pytest.fixture(scope="session")
def site(eventually):
    if set(psutil.net_if_addrs()) - {"lo"} or os.geteuid():
        pytest.exit("These tests start servers as root, so run them by `make test-cluster`.", 2)
    os.environ["PATH"] += ":/usr/sbin:/sbin"
    shell("ip", "link", "set", "lo", "up")
    shell("ip", "address", "add", "127.0.0.2/8", "dev", "lo")  # for getaddrinfo's AI_ADDRCONFIG
    root, daemons = Path(tempfile.mkdtemp(prefix="distsim-site-")), []
    for name in ("state", "ours", "theirs", "shared", "n1", "n2"):
        (root / name).mkdir()
    (root / "munge.key").write_bytes(os.urandom(64))
    (root / "munge.key").chmod(0o600)
    settings = {
        "ClusterName": "distsim",
        "SlurmctldHost": f"{socket.gethostname().partition('.')[0]}(127.0.0.1)",
        "AuthInfo": f"socket={root}/munge",
        "StateSaveLocation": root / "state",
        "SlurmdSpoolDir": root / "%n",
        "SlurmctldPidFile": root / "controller.pid",
        "SlurmdPidFile": root / "%n.pid",
        "ProctrackType": "proctrack/linuxproc",
        "SelectType": "select/cons_tres",
        "SelectTypeParameters": "CR_CPU",
        "SlurmdParameters": "config_overrides",
        "SchedulerParameters": "batch_sched_delay=0,sched_interval=1",
        "ReturnToService": 2,
        "KillWait": 10,
        "MailProg": "/bin/true",
        "NodeName": "n[1-2] NodeHostname=localhost NodeAddr=127.0.0.1 "
        "Port=[7001-7002] CPUs=4 RealMemory=99999",
        "PartitionName": "main Nodes=ALL Default=YES",
    }
    text = "".join(f"{name}={value}\n" for name, value in settings.items())
    (root / "slurm.conf").write_text(text + "PartitionName=closed Nodes=ALL State=DOWN\n")
    os.environ["SLURM_CONF"] = str(root / "slurm.conf")
    for name in ("host", "user"):
        shell("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", root / name)

    def start(*command):
        elsewhere = [
            "unshare",
            "--mount",
            "sh",
            "-c",
            'mount --bind "$0/theirs" "$0/ours" && exec "$@"',
        ]
        with open(root / "daemons.log", "a") as log:
            daemons.append(
                subprocess.Popen([*elsewhere, root, *command], stdout=log, stderr=log, cwd="/")
            )

    def idle():
        return (
            subprocess.run(["sinfo", "-ho", "%D %t", "-p", "main"], capture_output=True).stdout
            == b"2 idle\n"
        )

    try:
        own = (f"--{name}-file={root}/munge.{name}" for name in ("key", "pid", "seed"))
        start("munged", "--foreground", "--force", f"--socket={root}/munge", *own)
        eventually((root / "munge").exists)
        start("slurmctld", "-D", "-c")
        for node in ("n1", "n2"):
            start("slurmd", "-D", "-c", "-N", node)
        os.makedirs("/run/sshd", exist_ok=True)
        options = [
            "ListenAddress=127.0.0.1",
            "ListenAddress=127.0.0.2",
            "StrictModes=no",
            "PidFile=none",
        ]
        options += [f"AuthorizedKeysFile={root}/user.pub", "PasswordAuthentication=no", "UsePAM=no"]
        start(
            shutil.which("sshd"),
            "-D",
            "-e",
            "-f",
            os.devnull,
            "-p",
            "2222",
            "-h",
            root / "host",
            *(f"-o{x}" for x in options),
        )
        eventually(idle)
        yield root
    finally:
        for each in daemons[::-1]:
            each.terminate()
            each.wait(30)
        shutil.rmtree(root, ignore_errors=True)


@pytest.fixture
def project(site, launch, tmp_path, eventually):
    """Runs `distsim` in a folder of which the nodes have only an old `data/rates.csv`."""
    folder, old = site / "ours" / tmp_path.name, site / "theirs" / tmp_path.name
    files = {"shop/__init__.py": "", "shop/model.py": MODEL, "shop/fees.txt": "2", "slow.py": SLOW}
    for place, own in (
        (folder, files | {"data/rates.csv": "rate\n3\n"}),
        (old, {"data/rates.csv": "rate\n75\n"}),
    ):
        for name, text in own.items():
            (place / name).parent.mkdir(parents=True, exist_ok=True)
            (place / name).write_text(text)
    usual = {
        "slurm": f'cores = 2\nmemory = "2GB"\nshared_temp_directory = "{site}/shared"\n'
        'scheduler_options.host = "127.0.0.1"',
        "ssh": f'cores = 2\nconnect_options = {{port = 2222, known_hosts = "", '
        f'client_keys = ["{site}/user"]}}',
    }
    usual["sge"] = usual["slurm"]

    def start(keys, *flags, kind="slurm", cluster=""):
        table = f'[cluster]\nkind = "{kind}"\n{usual[kind]}\n{cluster}' if kind else ""
        (folder / "study.toml").write_text(f"seed = 1\n{keys}\n{table}")
        return launch("-m", "distsim", "run", "study.toml", "--json", *flags, cwd=folder)

    def run(*arguments, **options):
        out, err = (process := start(*arguments, **options)).communicate(timeout=600)
        return SimpleNamespace(status=process.returncode, out=out, err=err)

    def jobs():
        return shell("squeue", "-ho", "%T").split()

    yield SimpleNamespace(
        folder=folder, old=old, start=start, run=run, jobs=jobs, shell=shell, python=sys.executable
    )
    shell("scancel", "--me")
    eventually(lambda: not jobs())
