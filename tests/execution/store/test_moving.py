"""A store on a cluster: with no locks, under another Python, and with its long runs' states."""

import errno
import json
import os
import shutil
import threading

import pytest

import distsim
from distsim.adapters.long_runs import runs
from distsim.events import Simulation
from distsim.execution.store import lease
from distsim.models import queue, running

MODEL = """
    import contextlib, dataclasses, enum, typing

    class Kind(enum.Enum):
        ONE = 1

    class Pair(typing.NamedTuple):
        a: int = 1

    @dataclasses.dataclass
    class Rates:
        low: float = 2.0
        _limits = [5]

        @contextlib.contextmanager
        def wrapped(self):
            yield 7

        def draw(self, rng):
            return sum([rng.exponential(self.low) for _ in range(2)])

    def model(rng):
        '''Words.'''
        return {f"x{Kind.ONE.value:d}": Rates().draw(rng) + (lambda: Pair().a)()}
"""


def run(store, **options):
    return distsim.run(lambda rng: rng.random(), store=store, workers=0, **options)


@pytest.fixture
def no_locks(monkeypatch):
    def flock(*_):
        raise OSError(errno.ENOSYS, "Function not implemented")

    monkeypatch.setattr("fcntl.flock", flock)
    monkeypatch.setattr(lease, "BEAT", 0.05)
    monkeypatch.setattr(lease, "SILENCE", 1.0)


@pytest.mark.skip_on("win32", reason="its file system without locks is a stand-in for fcntl")
def test_without_locks_one_writer_is_admitted_and_a_dead_one_is_outwaited(
    no_locks, tmp_path, monkeypatch
):
    first = lease.Lease(tmp_path)
    first._about_us["host"] = "another-node"
    first.acquire()
    with pytest.raises(distsim.InputError, match="another run is writing.* on another-node"):
        run(tmp_path)
    first._released.set()  # as if it had crashed
    for each in (each for each in threading.enumerate() if each.name == "distsim-lease"):
        each.join(5)
    assert run(tmp_path).converged and not (tmp_path / lease.LEASE).exists()
    (second := lease.Lease(tmp_path)).acquire()
    with pytest.raises(distsim.DistsimError, match="taken over"):
        first.check()
    with pytest.raises(distsim.InputError, match="another run is writing"):
        run(tmp_path)
    second.release()


def test_status_of_a_running_a_stopped_and_a_finished_study(cli, tmp_path, eventually):
    def status():
        return json.loads(cli("status", tmp_path / "s", "--json").out or "{}")

    with pytest.warns(distsim.DistsimWarning, match="max_time"):
        distsim.run(
            queue,
            params=(params := {"arrival_rate": 0.5, "service_mean": 1, "customers": 10**4}),
            metrics=["wait"],
            rtol=1e-5,
            max_time=0.5,
            store=tmp_path / "s",
            workers=0,
        )
    assert status()["state"] == "stopped" and "goes on from here" in cli("status", "s").out
    (held := lease.Lease(tmp_path / "s")).acquire()
    before = {
        each.name: each.read_bytes()
        for each in (tmp_path / "s").iterdir()
        if each.name != lease.LEASE
    }
    assert status()["state"] == "running" and status()["writer"]["pid"] == os.getpid()
    assert all((tmp_path / "s" / name).read_bytes() == data for name, data in before.items())
    shutil.copytree(tmp_path / "s", tmp_path / "copy")
    assert "stopped" in cli("status", "copy").out
    held.release()
    distsim.run(
        queue, params=params, replications=5, metrics=["wait"], store=tmp_path / "s", workers=0
    )
    assert (status()["state"], status()["work"]) == ("finished", 5)
    assert cli("status", "nowhere").status == 2


def as_if_by_another_python(store, **changes):
    saved = json.loads((path := store / "distsim-study.json").read_text())
    saved["identity"] |= {"python": "3.99", "code": "other", "parts": {}} | changes
    path.write_text(json.dumps(saved))


@pytest.mark.slow
def test_another_python_goes_by_the_source(write, cli, tmp_path, python):
    def start(text):
        write("m.py", text)
        return python("-B", "-m", "distsim", "run", "e.toml")

    write("e.toml", 'model = "m.py:model"\nstore = "s"\nworkers = 0')
    assert start(MODEL).status == 0
    as_if_by_another_python(tmp_path / "s")
    assert (
        '"Rates.draw", which the model uses, has changed' in start(MODEL.replace("(2)", "(3)")).err
    )
    for edit in (("[5]", "[6]"), ("yield 7", "yield 8")):
        assert "has changed" in start(MODEL.replace(*edit)).err
    assert start(MODEL.replace("Words.", "Other\n        words.")).status == 0
    as_if_by_another_python(tmp_path / "s", source=None)
    assert "Run the same call once under Python 3.99" in start(MODEL).err


@pytest.mark.slow
def test_a_project_that_has_moved_keeps_its_store(write, tmp_path, python):
    write(
        "a/m.py",
        "import pathlib\nHERE = pathlib.Path(__file__).parent / 'x'\n"
        "def m(rng): return HERE and rng.random()",
    )
    write("a/e.toml", 'model = "m.py:m"\nstore = "s"\nworkers = 0')
    assert python("-m", "distsim", "run", "e.toml", cwd=tmp_path / "a").status == 0
    moved = (tmp_path / "a").rename(tmp_path / "b")
    assert python("-m", "distsim", "run", "e.toml", "--set", "rtol=0.02", cwd=moved).status == 0


def test_a_listed_file_is_part_of_the_identity_and_another_is_noticed(write, cli):
    write("m.py", "def m(rng): return rng.exponential(float(open('data/rate.txt').read()))")
    write("data/rate.txt", "2")
    write("e.toml", 'model = "m.py:m"\nstore = "s"\nseed = 1')
    for workers, store in ((2, "other"), (0, "s")):
        done = cli("run", "e.toml", "--workers", workers, "--store", store)
        assert 'reads "data/rate.txt", which is not in files' in done.out
    listed = ["run", "e.toml", "--workers", 0, "--set", "files=['data']"]
    assert "not in files" not in cli(*listed).out
    write("data/rate.txt", "3")
    assert '"rate.txt", which is in files, has changed' in cli(*listed).err
    write("data/rate.txt", "2")
    write("data/more.txt", "")
    assert '"data", which is in files, has changed' in cli(*listed).err
    assert "there is no" in cli("run", "e.toml", "--set", "files=['date']").err


def test_a_listed_file_that_changes_ends_the_run(write):
    def model(rng):
        if rng.replication == 200:
            write("rate.txt", "3")
        return rng.random()

    path = write("rate.txt", "2")
    os.utime(path, (0, 0))
    with pytest.raises(distsim.DistsimError, match="has changed during the run"):
        distsim.run(model, files=[path], replications=10**6, workers=0)


MOODS = [object(), object()]


class Walk(Simulation):
    def __init__(self, rng, log):
        super().__init__()
        with open(log, "a") as file:
            file.write(".")
        self.rng, self.x, self.height = rng, 0.0, self.tally("height")
        self.mood = MOODS[1]
        self.after(1, self.step)

    def step(self):
        assert self.mood is MOODS[1]
        self.x = 0.5 * self.x + self.rng.stream("steps").random()
        self.height.add(self.x)
        self.after(1, self.step)


@pytest.mark.slow
@pytest.mark.parametrize("built_in", [False, True])
def test_a_long_run_goes_on_from_its_signed_state(built_in, tmp_path, monkeypatch):
    log, store = tmp_path / "starts", tmp_path / "s"
    model, params, name, target = Walk, {"log": str(log)}, "height", 0.002
    if built_in:
        model, name, target = queue, "waits", 0.01
        params, made = (
            {"arrival_rate": 0.5, "service_mean": 1, "capacity": 9},
            running.Runner.__init__,
        )
        monkeypatch.setattr(
            running.Runner,
            "__init__",
            lambda *args, **named: (log.write_text("."), made(*args, **named))[1],
        )
    monkeypatch.setattr(runs, "_WORTH_SAVING", -100)
    options = {
        "params": params,
        "metrics": [f"quantile({name}, 0.9)"],
        "replications": 4,
        "verify": False,  # which would start a run again
        "seed": 1,
        "workers": 0,
    }
    whole = distsim.steady_state(model, rtol=target, **options)
    distsim.steady_state(model, rtol=5 * target, store=store, **options)
    forged = shutil.copytree(store, tmp_path / "forged")
    for each in (forged / "distsim-runs").iterdir():
        each.write_bytes(bytes(32) + each.read_bytes()[32:])
    for folder in (store, forged):
        log.unlink(missing_ok=True)
        assert distsim.steady_state(model, rtol=target, store=folder, **options).summary.equals(
            whole.summary
        )
        assert log.exists() == (folder is forged)
