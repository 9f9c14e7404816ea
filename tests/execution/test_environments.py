"""A Python environment in the project's folder is neither the model's data nor its code."""

import importlib
import sys
import venv
from pathlib import Path

import pytest

import distsim

QUIETLY = {"replications": 3, "seed": 1, "workers": 0, "progress": False}


@pytest.fixture(params=["venv", "conda"])
def project(request, tmp_path, write, monkeypatch):
    """A working folder with one data file, and an environment called "tools"."""
    if request.param == "venv":
        venv.create(tmp_path / "tools", symlinks=sys.platform != "win32")
    else:
        write("tools/conda-meta/history", "")
    write("tools/share/zoneinfo/UTC", "0")
    write("tools/x86_64-linux-gnu/table.txt", "0")
    write("rates.txt", "1")
    monkeypatch.chdir(tmp_path)
    return tmp_path


def reading(rng, paths=()):
    return rng.random() + sum(len(Path(path).read_text()) for path in paths)


def test_only_the_projects_own_files_are_said_to_be_unlisted(project):
    paths = ["rates.txt", "tools/share/zoneinfo/UTC", "tools/x86_64-linux-gnu/table.txt"]
    result = distsim.run(reading, params={"paths": paths}, store="store", **QUIETLY)
    (note,) = [note for note in result.notes if "not in files" in note]
    assert "rates.txt" in note


@pytest.mark.parametrize("files", [".", "**/*.txt", "*"])
def test_a_store_heeds_the_data_among_its_files_but_not_the_environment(project, write, files):
    options = {"files": [files], "store": ".store", **QUIETLY}
    first = distsim.run(reading, **options)
    write("tools/x86_64-linux-gnu/table.txt", "upgraded")
    assert distsim.run(reading, **options).summary.equals(first.summary)
    write("rates.txt", "2")
    with pytest.raises(distsim.InputError, match="different study"):
        distsim.run(reading, **options)


def test_a_file_in_an_environment_counts_if_it_is_listed_by_name(project, write):
    options = {"files": ["tools/share"], "store": "store", **QUIETLY}
    distsim.run(reading, **options)
    write("tools/share/zoneinfo/UTC", "1")
    with pytest.raises(distsim.InputError, match="different study"):
        distsim.run(reading, **options)


@pytest.mark.parametrize(
    ("folder", "marker", "is_users"),
    [
        ("tools/share/python", "tools/pyvenv.cfg", False),
        ("tools/my_project", "tools/pyvenv.cfg", True),
        ("lib", "pyvenv.cfg", True),  # after `python -m venv .`
    ],
)
def test_a_store_heeds_only_the_users_own_modules(
    tmp_path, write, monkeypatch, request, folder, marker, is_users
):
    write(marker, "")
    write("study.py", "")
    monkeypatch.syspath_prepend(tmp_path / folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    request.addfinalizer(lambda: sys.modules.pop("scaling"))

    def run(source):
        write(f"{folder}/scaling.py", source)
        importlib.invalidate_caches()
        sys.modules.pop("scaling", None)
        scaling = importlib.import_module("scaling")
        return distsim.run(lambda rng: scaling.f(rng.random()), store=tmp_path / "s", **QUIETLY)

    run("def f(x): return x + x")
    if is_users:
        with pytest.raises(distsim.InputError, match="different study"):
            run("def f(x): return 2 * x")
    else:
        assert run("def f(x): return 2 * x").converged
