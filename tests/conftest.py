import os
import random
import re
import subprocess
import sys
import textwrap
import time
from types import SimpleNamespace

import psutil
import pytest
from hypothesis import settings

from distsim.adapters.dynamic import adapter
from distsim.adapters.dynamic.warm_up import Patience
from distsim.cli.main import main
from distsim.execution.checking import verdicts
from distsim.execution.checking.inspector import Inspector

# As another process tells of one.
ALARM = re.compile(
    r"failed\s+a\s+check.*|holds a different study: in .*|could\s+not\s+be\s+checked:.*"
)
HANG_SECONDS = 600  # after which a process is taken to hang. No test judges speed.
os.environ["MPLBACKEND"] = "agg"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_collection_modifyitems(items):
    """Skips the tests whose mark `skip_on` names this system."""
    for item in items:
        for mark in item.iter_markers("skip_on"):
            if sys.platform in mark.args:
                item.add_marker(pytest.mark.skip(reason=mark.kwargs["reason"]))


@pytest.fixture(autouse=True)
def _on_dask_at_once(monkeypatch):
    """Else a study as small as a test's would be over before its cluster was worth starting."""
    monkeypatch.setattr("distsim.execution.cluster.local.Local.cold", False)


@pytest.fixture(autouse=True)
def _fresh_seeds_repeat(monkeypatch):
    """Else a warning could come by chance. A study in another process must name its own seed."""
    source = SimpleNamespace(randbits=random.Random(0).getrandbits)
    monkeypatch.setattr("distsim.studies.arguments.setup.secrets", source)


@pytest.fixture(autouse=True)
def _no_false_alarm(request, monkeypatch):
    """A check that finds a difference, or breaks down, fails any test not marked `alarm`."""
    alarms = []

    def noting(original):
        def note(self, *given):
            alarms.append(given)
            return original(self, *given)

        return note

    for cls in (verdicts.CompiledDiffers, verdicts.StoreDiffers, verdicts.Undecidable):
        monkeypatch.setattr(cls, "__init__", noting(cls.__init__))
    monkeypatch.setattr(Inspector, "_break_down", noting(Inspector._break_down))
    yield alarms
    assert not alarms or request.node.get_closest_marker("alarm")


@pytest.fixture
def eager(monkeypatch):
    """Has the dynamic compiler take all rows but the first at once, whether or not that pays."""
    monkeypatch.setattr(adapter, "PATIENCE", Patience(must_pay=False))


@pytest.fixture
def _modules_are_forgotten(tmp_path):
    """The next test may have a model of its own under the name of a module in this one's folder."""
    yield
    for name, module in list(sys.modules.items()):
        if str(getattr(module, "__dict__", {}).get("__file__")).startswith(str(tmp_path)):
            del sys.modules[name]


@pytest.fixture
def write(tmp_path, _modules_are_forgotten):
    """Writes a file in the test's folder."""

    def write(name, text):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(textwrap.dedent(text), encoding="utf-8")
        return path

    return write


@pytest.fixture
def cli(capsys, tmp_path, monkeypatch, _modules_are_forgotten):
    """Runs the command line in this process, in the test's folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))

    def cli(*arguments):
        status = main([str(each) for each in arguments])
        out, err = capsys.readouterr()
        return SimpleNamespace(status=status, out=out, err=err)

    return cli


@pytest.fixture
def launch(tmp_path):
    """Starts Python in the test's folder, and kills whatever is left of it afterwards."""
    started = []

    def launch(*arguments, env=None, **options):
        pipes = dict.fromkeys(("stdin", "stdout", "stderr"), subprocess.PIPE)
        options = {"cwd": tmp_path, "text": True, "start_new_session": True, **pipes, **options}
        command = [sys.executable, *map(str, arguments)]
        started.append(subprocess.Popen(command, env=os.environ | (env or {}), **options))
        return started[-1]

    yield launch
    for process in started:
        if process.poll() is None:
            for each in [*psutil.Process(process.pid).children(recursive=True), process]:
                each.kill()
        process.wait()


@pytest.fixture
def python(launch, _no_false_alarm):
    """Runs Python to its end."""

    def python(*arguments, stdin="", **options):
        process = launch(*arguments, **options)
        out, err = process.communicate(textwrap.dedent(stdin), timeout=HANG_SECONDS)
        _no_false_alarm.extend(ALARM.findall(out + err))
        return SimpleNamespace(status=process.returncode, out=out, err=err)

    return python


@pytest.fixture(scope="session")
def eventually():
    def eventually(condition, seconds=60):
        deadline = time.monotonic() + seconds
        while not (value := condition()):
            assert time.monotonic() < deadline, "it never came true"
            time.sleep(0.02)
        return value

    return eventually


@pytest.fixture(scope="session")
def agrees():
    """Whether estimates are within four standard errors of the truth: 1 false alarm in 15,000."""

    def agrees(cell, truth):
        return bool((abs(cell.estimate - truth) <= 4 * cell.stderr + 1e-9).all())

    return agrees
