"""The digest by which a worker's copy of distsim is told from the driver's."""

import pytest
from packaging.version import Version

import distsim
from distsim import version

FILES = {"a.py": "x = 1\ny = 2\n", "inner/b.py": "z = 3\n"}


@pytest.fixture
def digest(tmp_path_factory):
    def digest(files):
        folder = tmp_path_factory.mktemp("copy")
        for name, text in files.items():
            (folder / name).parent.mkdir(exist_ok=True)
            (folder / name).write_bytes(text.encode())
        return version.code_digest(str(folder))

    return digest


def test_this_release_is_told_from_the_earlier_ones():
    assert Version(distsim.__version__) >= Version("0.3.0")


def test_line_endings_and_files_that_are_no_modules_leave_the_digest_alone(digest):
    from_windows = {name: text.replace("\n", "\r\n") for name, text in FILES.items()}
    litter = ["__pycache__/a.pyc", "._a.py", "a (copy).py", ".ipynb_checkpoints/a.py", "notes.md"]
    assert digest(FILES) == digest(from_windows) == digest(FILES | dict.fromkeys(litter, "?"))


def test_any_change_to_a_module_changes_the_digest(digest):
    changed = [
        FILES | {"inner/b.py": "z = 4\n"},
        FILES | {"c.py": ""},
        {"a.py": FILES["a.py"], "b.py": FILES["inner/b.py"]},
    ]
    assert len({digest(files) for files in [FILES, *changed]}) == 4
