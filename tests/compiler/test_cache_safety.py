"""The cache runs only what this user put there, and stays within its bounds."""

import hashlib
import os
import pickle
import time
from pathlib import Path

import pytest

from distsim.compiler.cache import binaries as cache
from distsim.util import caches, private, signing

pytestmark = pytest.mark.skip_on("win32", reason="these are POSIX's permissions")
needs_root = pytest.mark.skipif(
    not hasattr(os, "geteuid") or os.geteuid(), reason="only root can give a file away"
)
STRANGER = 12345


class Trap:
    """Unpickling it makes a folder."""

    def __init__(self, path):
        self.path = path

    def __reduce__(self):
        return os.mkdir, (str(self.path),)


def forget():
    """Make this process know no more than a new one would."""
    for function in (cache.folder, signing._key, signing._lasting_key):
        function.cache_clear()
    cache._held.clear()


@pytest.fixture(autouse=True)
def root(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path / "cache"))
    monkeypatch.setenv("HOME", str(tmp_path / "home"))
    monkeypatch.delenv("XDG_CACHE_HOME", raising=False)
    forget()
    yield tmp_path / "cache"
    forget()


def kept(key, value):
    forget()
    return cache.get_or_make(key, lambda: value)


def test_a_planted_file_is_not_unpickled(root, tmp_path):
    assert (kept("key", "first"), kept("key", "second")) == ("first", "first")
    (path,) = root.rglob("key.bin")
    trap = pickle.dumps(Trap(tmp_path / "sprung"))
    for head in (hashlib.sha256(trap).digest(), path.read_bytes()[:32], b""):
        path.write_bytes(head + trap)
        assert kept("key", "made anew") == "made anew"
    assert not (tmp_path / "sprung").exists()


def test_a_signed_file_serves_no_other_key_and_no_other_user(root, tmp_path, monkeypatch):
    kept("one", 1)
    (path,) = root.rglob("one.bin")
    path.with_name("two.bin").write_bytes(path.read_bytes())
    assert kept("two", 2) == 2
    monkeypatch.setenv("HOME", str(tmp_path / "other home"))
    assert kept("one", 3) == 3


def test_a_key_that_others_could_read_is_replaced(tmp_path):
    kept("key", 1)
    key = tmp_path / "home/.cache/distsim" / signing.KEY_FILE
    assert key.stat().st_mode & 0o777 == 0o600
    key.chmod(0o644)
    assert (kept("key", 2), kept("key", 3)) == (2, 2)


def test_a_folder_that_was_open_to_others_is_closed_and_emptied(root):
    folder = caches.folder_for(["marks.py"], "1")
    (folder / "kernel.nbi").write_text("planted")
    for path in (folder, folder.parent):
        path.chmod(0o777)
    assert caches.folder_for(["marks.py"], "1") == folder
    assert not list(folder.iterdir())
    assert private.is_private(folder.stat()) and private.is_private(folder.parent.stat())


def test_unsigned_code_is_not_kept_where_others_can_swap_its_folder(root, tmp_path):
    root.mkdir()
    root.chmod(0o777)
    assert caches.folder_for(["marks.py"], "1").is_relative_to(tmp_path / "home")
    assert caches.folder_for(["marks.py"], "1", signed=True).is_relative_to(root)


@needs_root
def test_another_users_folder_is_left_alone(root):
    (root / "distsim").mkdir(parents=True)
    os.chown(root / "distsim", STRANGER, STRANGER)
    assert (kept("key", 1), kept("key", 2)) == (1, 1)
    assert not list((root / "distsim").iterdir())


def test_what_was_used_longest_ago_goes_when_the_cache_is_full(root, monkeypatch):
    monkeypatch.setattr(caches, "MOST_BYTES", 350_000)
    for age, key in enumerate(["c", "b", "a"]):
        kept(key, bytes(100_000))
        os.utime(next(root.rglob(f"{key}.bin")), (time.time() - 100 * age - 100,) * 2)
    kept("a", None)
    kept("d", bytes(100_000))
    assert {path.stem for path in root.rglob("*.bin")} == {"a", "c", "d"}


def test_an_idle_version_goes_and_other_files_stay(root):
    idle, recent = (caches.folder_for(["marks.py"], version) for version in "12")
    theirs = Path(idle.parent, "notes.txt")
    theirs.write_text("not distsim's")
    for path in (idle, theirs):
        os.utime(path, (0, 0))
    caches.folder_for(["marks.py"], "3")
    assert (idle.exists(), recent.exists(), theirs.exists()) == (False, True, True)
