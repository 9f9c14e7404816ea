import json
import sys

import pytest

import distsim

ABORTED = "crashed|status 3" if sys.platform == "win32" else "killed by signal 6"
SIM = """
    import json, random, sys
    random.seed(int(sys.argv[1]))
    print("starting")
    x, length = random.random() * float(sys.argv[2]), len(sys.argv[3]) + random.random()
    print(json.dumps({"x": x, "length": length}))
"""


def program(*arguments):
    return distsim.command([sys.executable, "-IS", *arguments])


@pytest.mark.slow
def test_a_program_gets_its_seed_and_parameters_with_no_shell(write, tmp_path):
    model = program(write("sim.py", SIM), "{seed}", "{load}", "{label}")
    label = f"a b; touch {tmp_path}/made $(echo) {{seed}}"
    options = {"params": {"label": label}, "sweep": {"load": [1, 2]}, "replications": 4, "seed": 1}
    here, there = (distsim.run(model, **options, workers=n).samples for n in (0, 2))
    assert here.equals(there) and len(set(here.x.values[0])) == 4
    assert (here.x[1] == 2 * here.x[0]).all() and (here.length // 1 == len(label)).all()
    assert not (tmp_path / "made").exists()


def test_an_experiment_file_runs_a_command_in_its_own_folder(write, cli):
    write("study/sim.py", SIM)
    args = json.dumps([sys.executable, "-IS", "sim.py", "{seed}", "{load}", "x"])
    file = write("study/e.toml", f"command = {args}\nreplications = 3\n[params]\nload = 2")
    assert json.loads(cli("run", file, "--workers", 0, "--json").out)["summary"][0]["n"] == 3


@pytest.mark.parametrize(
    ("code", "options", "message"),
    [
        ("import sys; sys.exit('no licence')", {}, r"exited with status 1.\s+no licence"),
        ("print('done')", {}, "its last line is 'done'"),
        ("pass", {}, "printed nothing"),
        (
            "import os; os.abort()",
            {},
            ABORTED,
        ),
        ("import time; time.sleep(600)", {"timeout": 0.5}, "past the timeout"),
    ],
)
def test_a_failing_program_is_explained(code, options, message):
    with pytest.raises(distsim.ModelError, match=message):
        distsim.run(program("-c", code, "{seed}"), workers=0, **options)


def test_a_command_with_no_seed_draws_a_warning():
    model = program("-c", "import random; print(random.random())")
    with pytest.warns(distsim.DistsimWarning, match="no {seed}"):
        distsim.run(model, replications=2, workers=0)
