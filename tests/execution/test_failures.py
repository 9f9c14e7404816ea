import ctypes
import os
import signal
import sys
import time

import psutil
import pytest

import distsim
from distsim import DistsimWarning, ModelError


def deep(x):
    return 1 / x


def fragile(rng, bad=13):
    return rng.random() + deep(rng.replication - bad)


@pytest.mark.parametrize("workers", [0, 2])
def test_an_exception_comes_with_its_traceback_and_a_line_that_replays_it(workers):
    with pytest.raises(ModelError) as caught:
        distsim.run(fragile, sweep={"bad": [-1, 13]}, replications=50, seed=7, workers=workers)
    error, text = caught.value, str(caught.value)
    assert (error.params, error.replication, error.seed) == ({"bad": 13}, 13, 7)
    assert text.startswith("fragile(bad=13) failed in replication 13: ZeroDivisionError")
    assert "in deep\n    return 1 / x" in text and "calling.py" not in text
    assert error.result.summary.n.sel(bad=13) == 13
    with pytest.raises(ZeroDivisionError):
        eval(text.splitlines()[-1])


def test_skipped_failures_are_counted_and_the_bias_is_named():
    def model(rng):
        return rng.random() / (rng.replication % 10 != 3)

    with pytest.warns(DistsimWarning, match="10 of 100 replications failed.*biased.*replication 3"):
        result = distsim.run(model, replications=100, on_error="skip", workers=0)
    assert (result.summary.n, result.summary.failed) == (90, 10)


def test_a_point_that_only_fails_is_given_up_and_a_model_that_only_fails_is_an_error():
    def model(rng, k):
        return rng.normal(10) / k

    with pytest.warns(DistsimWarning, match="80 of 160|failed at k=0, so the point was given up"):
        result = distsim.run(model, sweep={"k": [0, 1]}, on_error="skip", workers=0)
    assert result.summary.converged.values.ravel().tolist() == [False, True]
    with pytest.raises(ModelError, match="ZeroDivisionError"):
        distsim.run(model, params={"k": 0}, on_error="skip", workers=0)


NO_SEGFAULT = pytest.mark.skip_on("win32", reason="ctypes turns the crash into an exception")


def mortal(rng, how):
    if rng.replication == 21:
        {
            "segfault": lambda: ctypes.string_at(0),
            "_exit": lambda: os._exit(3),
            "exit": lambda: sys.exit(4),
            "loop": lambda: sum(range(10**13)),
        }[how]()
    return rng.random()


@pytest.mark.slow
@pytest.mark.parametrize(
    ("how", "message"),
    [
        pytest.param("segfault", "killed by signal 11", marks=NO_SEGFAULT),
        ("_exit", "exited with status 3"),
        ("exit", "SystemExit: 4"),
        ("loop", "past the timeout of 1 s"),
    ],
)
def test_a_crash_is_pinned_to_its_replication(how, message):
    options = {"params": {"how": how}, "replications": 60, "seed": 1, "workers": 2}
    options["timeout"] = 1 if how == "loop" else None
    with pytest.raises(ModelError, match=f"replication 21: .*{message}"):
        distsim.run(mortal, **options)
    with pytest.warns(DistsimWarning, match="1 of 60"):
        samples = distsim.run(mortal, **options, on_error="skip").samples.value
    clean = distsim.run(lambda rng: rng.random(), replications=60, seed=1, workers=0).samples.value
    assert samples[21].isnull() and (samples == clean).sum() == 59


SLOW = """
    import pathlib, time

    def slow(rng):
        if rng.replication >= 40:
            pathlib.Path("stuck").touch()
            time.sleep(600)
        return rng.exponential()
"""


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "arguments", "status"),
    [
        (signal.SIGINT, ["-m", "distsim", "run", "e.toml", "--workers", 2], 130),
        (signal.SIGTERM, ["-m", "distsim", "run", "e.toml", "--workers", 0, "--store", "s"], 130),
        (signal.SIGINT, ["script.py", 0], 0),
        (signal.SIGTERM, ["script.py", 2], 143),
    ],
)
@pytest.mark.skip_on("win32", reason="it sends POSIX's signals")
def test_a_signal_gives_the_result_so_far_and_leaves_no_process(
    number, arguments, status, write, launch, tmp_path, eventually
):
    write("slow.py", SLOW)
    write("e.toml", 'model = "slow.py:slow"')
    write(
        "script.py",
        "import distsim, slow, sys\n"
        "print(distsim.run(slow.slow, seed=1, workers=int(sys.argv[1])))",
    )
    driver = launch(*arguments)
    eventually((tmp_path / "stuck").exists)
    time.sleep(0.3)
    family = psutil.Process(driver.pid).children(recursive=True)
    os.killpg(driver.pid, number)
    out, err = driver.communicate(timeout=30)
    assert driver.returncode == status and "Traceback" not in err
    assert "value" in out and "not converged" in out and "interrupted" in out
    eventually(lambda: not any(map(alive, family)))


def alive(process):
    try:
        return process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


@pytest.mark.slow
def test_a_killed_driver_leaves_no_process(write, launch, tmp_path, eventually):
    write("slow.py", SLOW)
    driver = launch("-c", "import distsim, slow; distsim.run(slow.slow, seed=1, workers=2)")
    eventually((tmp_path / "stuck").exists)
    children = psutil.Process(driver.pid).children
    eventually(lambda: len(children(recursive=True)) >= 4)  # the model, a scheduler, two workers
    family = children(recursive=True)
    driver.kill()
    eventually(lambda: not any(map(alive, family)))
