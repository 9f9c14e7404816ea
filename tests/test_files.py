"""What is assumed of file systems and other programs."""

import csv
import os
import stat
import subprocess
import sys

import psutil
import pytest

import distsim
from distsim.execution.workers.processes import kill_descendants
from distsim.util import files


@pytest.fixture(scope="module")
def result():
    sweep = {"first": ["x"], "label": ["a;=1+1", "b\t@c", 'd;"+1']}

    def model(rng, first, label):
        return rng.random() + len(label)

    return distsim.run(model, sweep=sweep, replications=3, workers=0)


@pytest.mark.parametrize("mode", [0o600, 0o664])
@pytest.mark.skip_on("win32", reason="these are POSIX's permissions")
def test_saving_over_a_file_keeps_its_mode(result, tmp_path, mode):
    (path := tmp_path / "r.nc").touch()
    path.chmod(mode)
    result.save(path)
    assert stat.S_IMODE(path.stat().st_mode) == mode and os.listdir(tmp_path) == ["r.nc"]


def test_a_file_that_another_program_has_locked_loads(result, tmp_path, launch):
    result.save(tmp_path / "r.nc")
    code = "import h5py; file = h5py.File('r.nc', 'a'); print(flush=True); input()"
    launch("-c", code).stdout.readline()
    assert distsim.load(tmp_path / "r.nc").summary.equals(result.summary)


@pytest.mark.parametrize("delimiter", ",;\t")
def test_no_separator_frees_a_formula(result, tmp_path, delimiter):
    result.save(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", newline="") as file:
        cells = [cell for row in csv.reader(file, delimiter=delimiter) for cell in row]
    assert not [cell for cell in cells if cell.lstrip('" ').startswith(("=", "+", "@"))]


@pytest.mark.skip_on("win32", reason="a folder cannot be synced")
def test_a_stores_names_reach_the_disk_before_its_rows(tmp_path, monkeypatch):
    synced, fsync = [], os.fsync
    monkeypatch.setattr(os, "fsync", lambda fd: (synced.append(os.fstat(fd).st_ino), fsync(fd)))
    distsim.run(lambda rng: rng.random(), replications=3, workers=0, store=tmp_path / "s")
    rows = synced.index((tmp_path / "s/distsim-rows.log").stat().st_ino)
    assert {tmp_path.stat().st_ino, (tmp_path / "s").stat().st_ino} <= {*synced[:rows]}


def test_replacing_waits_for_a_reader_as_windows_needs(tmp_path, monkeypatch):
    refusals, replace = [PermissionError(13, "in use")] * 2, os.replace

    def busy(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", busy)
    files.write_whole(tmp_path / "a", lambda: b"new")
    assert (tmp_path / "a").read_bytes() == b"new"


def test_descendants_can_be_killed_with_no_process_group(eventually):
    code = "import subprocess, sys; subprocess.call([sys.executable, '-c', 'input()'])"
    with subprocess.Popen([sys.executable, "-c", code], stdin=subprocess.PIPE) as parent:
        (child,) = eventually(psutil.Process(parent.pid).children)
        kill_descendants(parent.pid)
        parent.wait(30)
    assert not child.is_running()


@pytest.mark.slow
def test_the_built_in_models_run_with_numbas_jit_disabled(python, tmp_path):
    code = """
        import distsim, numba
        params = {"arrival_rate": 1, "service_mean": 0.9, "customers": 25}
        print(distsim.replay(distsim.models.queue, 0, params=params, seed=1)["wait"])
        print(type(numba.njit(lambda: 0)).__name__)
        """
    off = {"NUMBA_DISABLE_JIT": "1", "NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    done = python("-", stdin=code, env=off)
    assert done.out.split() == [python("-", stdin=code).out.split()[0], "function"], done.err
