import json
import os
import select
import shutil
import signal
import textwrap
from pathlib import Path

import psutil
import pytest

SHOP = 'model = "shop.model:day"\nrtol = 0.05\nfiles = ["data", "shop/*.txt"]'
RATE = 'model = "shop.model:rate"\nreplications = 50'
ENDLESS = 'model = "slow.py:sleep"\nreplications = 100000\nparams.pause = 0.3'
TWO_HOSTS = 'hosts = ["127.0.0.1", "127.0.0.2"]\nscheduler_options.host = "127.0.0.1"'


def summary(done):
    assert done.status == 0, done.err
    return json.loads(done.out)["summary"]


def said(process, words, seconds=60):
    """What it has written to standard error, once that holds these words."""
    text = ""
    while words not in text:
        assert select.select([process.stderr], [], [], seconds)[0], text
        text += (more := os.read(process.stderr.fileno(), 4096).decode())
        assert more, text
    return text


def test_one_file_gives_the_same_bits_here_on_slurm_and_over_ssh(project, site):
    odd = project.folder / "data/$(touch hacked); `id`.csv"
    odd.write_text("x")
    keys = SHOP + '\nparams.note = "$(touch hacked)"'
    here = summary(project.run(keys, "--workers", 0))
    assert abs(here[0]["estimate"] - 7) < 0.7
    for options in ({}, {"kind": "ssh", "cluster": TWO_HOSTS}):
        done = project.run(keys, **options)
        assert summary(done) == here and "Warning" not in done.err
    assert not project.jobs() and not [*site.rglob("hacked"), *(site / "shared").iterdir()]
    assert not [
        x
        for x in psutil.process_iter(["cmdline"])
        if "distsim.execution.cluster.node" in (x.info["cmdline"] or [])[-1:]
    ]


def test_a_file_that_is_not_listed_is_never_read_from_an_old_copy(project):
    ssh = {"kind": "ssh", "cluster": 'hosts = ["127.0.0.1"]'}
    done = project.run(RATE, **ssh)
    assert done.status == 1 and "differs from" in done.err and '["data/rates.csv"]' in done.err
    shutil.rmtree(project.old)
    done = project.run(RATE, **ssh)
    assert done.status == 1 and "FileNotFoundError" in done.err and "on the host" in done.err


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"cluster": 'queue = "nowhere"'}, "invalid partition"),
        ({"cluster": 'python = "python-of-no-module"'}, "python-of-no-module: command not found"),
        (
            {"kind": "ssh", "cluster": 'hosts = ["127.0.0.1"]\nremote_python = "/no python"'},
            "/no python",
        ),
        ({"kind": "ssh", "cluster": 'hosts = ["127.0.0.3"]'}, "Connection refused"),
    ],
)
def test_workers_that_cannot_start_end_the_run_with_the_cause(project, options, cause):
    done = project.run(ENDLESS, **options)
    assert done.status == 1 and cause in done.err and not project.jobs()


def test_queued_jobs_are_asked_for_at_once_waited_for_and_outlive_no_kill(project, eventually):
    process = project.start(ENDLESS, cluster='jobs = 10\nqueue = "closed"')
    assert "Jobs: 10 PENDING (PartitionDown)" in said(process, "No worker for")
    assert process.poll() is None and project.jobs() == ["PENDING"] * 10
    process.kill()
    eventually(lambda: not project.jobs())


@pytest.mark.parametrize("how", [signal.SIGINT, signal.SIGTERM, "error"])
def test_no_job_is_left_behind(project, eventually, tmp_path, how):
    keys = f'{ENDLESS}\nparams.log = "{tmp_path}/log"' + "\nparams.fail = true" * (how == "error")
    process = project.start(keys, cluster="jobs = 6\nprocesses = 1")
    if how != "error":
        eventually(lambda: (log := tmp_path / "log").exists() and "\n" in log.read_text())
        assert {*project.jobs()} == {"RUNNING", "PENDING"}
        worker = psutil.Process(int((tmp_path / "log").read_text().split()[3])).parent()
        ports = {x.laddr.port for x in worker.net_connections() if x.status == "LISTEN"}
        assert len(ports) == 1  # Dask's own, and none for HTTP
        process.send_signal(how)
    assert process.wait(90) == (1 if how == "error" else 130) and not project.jobs()


def test_a_study_outlasts_its_jobs_wall_time_and_repeats_little(project, tmp_path):
    count = int(os.environ.get("DISTSIM_TEST_MINUTES", 1)) * 1600
    keys = f'model = "slow.py:sleep"\nreplications = {count}\nparams.pause = 0.25\n'
    keys += f'params.log = "{tmp_path}/log"'
    done = project.run(keys, cluster='jobs = 3\nprocesses = 2\nwalltime = "00:01:00"')
    calls = [line.split() for line in (tmp_path / "log").read_text().splitlines()]
    print(f"{len(calls) / count - 1:.2%} repeated, in {len({x[1] for x in calls})} jobs")
    assert summary(done)[0]["n"] == count and len(calls) < 1.05 * count
    assert len({job for _, job, *_ in calls}) > 3 and not project.jobs()
    assert "replications" in done.err and "left" in done.err  # progress, in a log
    ends = (project.shell("scontrol", "show", "job", job) for job in {x[1] for x in calls})
    assert not any("JobState=TIMEOUT" in each for each in ends)


def theirs(project, launch, setup, call):
    code = f"""
        import distsim, slow
        from dask_jobqueue import SLURMCluster

        def process(rng):
            while True:
                yield slow.sleep(rng, 0.001)

        own = {{"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}}
        def made(**keys):
            return SLURMCluster(cores=1, memory="1GB", scheduler_options=own, **keys)
        cluster = {setup}
        {call}
    """
    (project.folder / "own.py").write_text(textwrap.dedent(code))
    return launch("own.py", cwd=project.folder)


@pytest.mark.parametrize(
    "call",
    [
        "distsim.run(slow.sleep, params={'pause': 30}, replications=1000, seed=1, client=cluster)",
        "distsim.steady_state(process, client=cluster.scheduler_address)",
    ],
    ids=["object", "address"],
)
def test_an_adaptive_cluster_of_the_users_sees_the_demand(project, launch, eventually, call):
    theirs(project, launch, "made(queue='closed'); cluster.adapt(maximum_jobs=10)", call)
    eventually(lambda: project.jobs() == ["PENDING"] * 10)


def test_a_cluster_of_the_users_whose_jobs_are_gone_ends_the_run(project, launch, site):
    call = "cluster.scale(jobs=1); distsim.run(slow.sleep, client=cluster)"
    dead = theirs(project, launch, f"made(python='no-python', log_directory='{site}/n1')", call)
    assert "no-python: command not found" in said(dead, "No worker for") + said(
        dead, "replaces jobs"
    )
    assert dead.wait(60) == 1


def batch(project, keys, *flags):
    (project.folder / "study.toml").write_text(f"seed = 1\nstore = 'store'\n{keys}")
    for name in ("study.toml", "slow.py"):
        shutil.copy(project.folder / name, project.old)
    script = f"#!/bin/sh\nexec {project.python} -m distsim run study.toml --out r.json"
    return project.shell("sbatch", "--parsable", *flags, input=script, cwd=project.folder).strip()


@pytest.mark.parametrize(
    ("flags", "processes", "nodes"), [(["-c", 1], 1, 1), (["-N", 2, "--ntasks-per-node", 2], 4, 2)]
)
def test_a_driver_in_an_allocation_uses_what_it_was_given(
    project, eventually, tmp_path, flags, processes, nodes
):
    batch(
        project,
        f'model = "slow.py:sleep"\nreplications = {100 * processes}\n'
        f'params.log = "{tmp_path}/log"\nparams.pause = {0.03 * processes}',
        *flags,
    )
    eventually(lambda: not project.jobs(), 120)
    assert (project.old / "r.json").exists(), [x.read_text() for x in project.old.glob("*.out")]
    _, _, hosts, pids = zip(
        *map(str.split, (tmp_path / "log").read_text().splitlines()), strict=True
    )
    assert len({*hosts}) == nodes and processes == len({*pids})


def test_a_driver_whose_job_is_ended_resumes_when_submitted_again(
    project, eventually, tmp_path, cli
):
    keys, log = (
        f'model = "slow.py:sleep"\nreplications = 150\nparams.log = "{tmp_path}/log"',
        tmp_path / "log",
    )
    job = batch(project, keys, "-c", 1)
    eventually(lambda: log.exists() and len(log.read_text().splitlines()) > 40)
    assert json.loads(cli("status", project.old / "store", "--json").out)["state"] == "running"
    project.shell("scancel", job)  # SIGTERM to every process, as at the wall time
    eventually(lambda: not project.jobs())
    assert "stopped" in cli("status", project.old / "store").out
    batch(project, keys, "-c", 1)
    eventually(lambda: not project.jobs())
    assert len(log.read_text().splitlines()) < 190
    here = summary(project.run(keys, "--workers", 0, "--set", "pause=0", kind=None))
    assert json.loads((project.old / "r.json").read_text())["summary"] == here


def test_a_short_chaos_run(python, site):
    done = python(Path(__file__).parents[2] / "experiments/chaos.py", "--kills=25", "--pause=0.01")
    assert done.status == 0 and "ended with the same bits" in done.out, done.err
