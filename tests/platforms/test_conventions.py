"""What Windows does in its own way: starting programs, quoting commands and encoding output."""

import os
import re
import subprocess
import sys

import pytest

import distsim
from distsim.errors import describe_exit

WINDOWS = sys.platform == "win32"


def test_a_program_is_found_from_the_folder_in_which_it_runs(write, tmp_path):
    name = "sim.bat" if WINDOWS else "sim"
    write(f"my study/{name}", "@echo %1" if WINDOWS else "#!/bin/sh\necho $1").chmod(0o700)
    model = distsim.command([f"./{name}", "{replication}"], cwd=tmp_path / "my study")
    assert distsim.replay(model, 7, seed=1) == 7


def test_a_crash_on_windows_is_named():
    assert describe_exit(3221225477) == "crashed with code 0xC0000005 (access violation)"


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")  # that the pairs do not vary
def test_a_table_with_an_infinite_variance_ratio_fits_windows_code_page():
    def coin(rng):
        return rng.random() < 0.5

    result = distsim.run(coin, antithetic=True, replications=40, seed=1, workers=0)
    assert b" inf" in str(result).encode("cp1252")


@pytest.mark.slow
def test_the_command_that_replays_a_failure_can_be_pasted_at_the_prompt(write, cli):
    write("my study/shop.py", "def model(rng):\n    return rng.random() / (rng.replication - 3)")
    write("my study/e.toml", 'model = "shop.py:model"\nworkers = 0')
    failed = cli("run", os.path.join("my study", "e.toml"))
    (arguments,) = re.findall(r"distsim (replay .*)", failed.err)
    command = f'"{sys.executable}" -m distsim {arguments}'
    replayed = subprocess.run(command, shell=True, capture_output=True, text=True)
    assert "replication 3 failed" in replayed.stderr
