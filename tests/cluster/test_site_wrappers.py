"""The real SLURM behind a site's own scripts, and with a job that is suspended."""

import json
import os
import shutil
import signal

import pytest

ENDLESS = 'model = "slow.py:sleep"\nreplications = 100000\nparams.pause = 0.3'
QUEUED = 'jobs = 2\nqueue = "closed"'


@pytest.fixture
def stranger(project):
    """The id of a job that is not distsim's, and waits for ever."""
    options = ["--parsable", "-p", "closed", "-J", "distsim", "--wrap", "true"]
    return project.shell("sbatch", *options).strip()


@pytest.fixture
def wrap(project, write, monkeypatch, tmp_path):
    """Puts a script before a command. In it, $real is that command and $calls its own log."""
    real_path = os.environ["PATH"]
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{real_path}")

    def wrap(name, body):
        real = shutil.which(name, path=real_path)
        head = f"#!/bin/bash\nreal={real} calls={tmp_path}/{name}.calls\necho called >> $calls\n"
        write(f"bin/{name}", head + body).chmod(0o700)

    def job_ids():
        return project.shell(shutil.which("squeue", path=real_path), "-ho", "%i").split()

    wrap.job_ids = job_ids
    wrap.calls = lambda name: (tmp_path / f"{name}.calls").read_text().count("called")
    yield wrap
    monkeypatch.setenv("PATH", real_path)


@pytest.fixture
def log(tmp_path):
    return tmp_path / "log"


def working_jobs(log):
    """Returns the ids of the jobs in which the model has written to its log."""
    lines = log.read_text().splitlines()[:-1] if log.exists() else []
    return {line.split()[1] for line in lines}


def test_banners_cause_no_extra_job_and_cancel_no_strangers(
    project, stranger, wrap, eventually, log
):
    banner = f'echo "Down in {stranger} days"; echo "Submitted batch job {stranger}"'
    round_it = f'({banner}) | tee /dev/stderr; $real "$@"; {banner}'
    wrap("sbatch", f"{round_it}; [ $(wc -l < $calls) = 1 ]")  # the second fails after submitting
    wrap(
        "squeue", f'{round_it}; echo "{stranger} RUNNING None"; echo "{stranger}|RUNNING||distsim"'
    )
    wrap("scancel", round_it)
    keys = f'{ENDLESS}\nparams.log = "{log}"'
    process = project.start(keys, cluster="jobs = 2\nprocesses = 1")
    eventually(lambda: len(working_jobs(log)) >= 2 and wrap.calls("squeue") > 3)
    process.send_signal(signal.SIGINT)
    assert process.wait(60) == 130
    assert wrap.calls("sbatch") == 2 and wrap.job_ids() == [stranger]


@pytest.mark.parametrize(
    ("answer", "cluster"),
    [
        ("Submitted batch job $id on cluster far", ""),
        ("$id;far", 'job_extra_directives = "--parsable"'),
        ("Thank you.", 'job_extra_directives = "--clusters=far"'),
    ],
    ids=["chosen by the site", "parsable", "no id"],
)
def test_jobs_on_another_cluster_outlive_no_kill(
    project, stranger, wrap, eventually, answer, cluster
):
    """Several real clusters need a database, so wrappers make this one answer only to -M far."""
    submit = 'id=$(grep -v -e --clusters "${@: -1}" | $real --parsable)'
    wrap("sbatch", f'echo "Down in {stranger} days"; {submit}; echo "{answer}"')
    only_far = '[[ "$*" == *"-M far"* ]] || exit 0; all="$*"; $real ${all/-M far/}'
    wrap("scancel", only_far)
    wrap("squeue", f'echo "CLUSTER: far"; {only_far}')
    process = project.start(ENDLESS, cluster=f"{QUEUED}\n{cluster}")
    eventually(lambda: len(wrap.job_ids()) == 3)
    process.kill()
    eventually(lambda: wrap.job_ids() == [stranger], 20)


def test_a_job_that_is_on_its_way_or_never_listed_outlives_no_kill(
    project, stranger, wrap, eventually, tmp_path
):
    gate = tmp_path / "gate"
    hold = f"touch {gate}; while [ -e {gate} ]; do sleep 0.1; done"
    late = f'[ $(wc -l < $calls) = 1 ] || {{ {hold}; }}; echo "$script" | $real > /dev/null'
    wrap("sbatch", f'script=$(cat "${{@: -1}}"); {late}; touch {tmp_path}/sent$(wc -l < $calls)')
    wrap("squeue", "true")
    process = project.start(ENDLESS, cluster=QUEUED)
    eventually(gate.exists)
    process.kill()
    eventually(lambda: wrap.job_ids() == [stranger], 20)
    gate.unlink()
    eventually((tmp_path / "sent2").exists)
    eventually(lambda: wrap.job_ids() == [stranger], 20)


def test_a_suspended_job_is_reported_and_its_work_done_by_the_other(project, eventually, log):
    keys = f'model = "slow.py:sleep"\nreplications = 700\nparams.log = "{log}"'
    process = project.start(keys + "\nparams.pause = 0.04", cluster="jobs = 2\nprocesses = 1")
    eventually(lambda: len(working_jobs(log)) == 2)
    project.shell("scontrol", "suspend", min(working_jobs(log)))
    out, err = process.communicate(timeout=90)
    assert "1 worker not answering (jobs: " in err and "1 SUSPENDED" in err
    result = json.loads(out)
    assert any("stopped answering" in note for note in result["notes"]) and not project.jobs()
    here = project.run(keys, "--workers", 0, "--set", "pause=0", kind=None)
    assert result["summary"] == json.loads(here.out)["summary"]
