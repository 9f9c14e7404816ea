import json
import shlex

import pytest

import distsim

STUDY = """\
# Départs
model = "queue"
seed = 1
workers = 0
rtol = "5%"
metrics = ["wait"]
[params]
arrival_rate = 1.0
customers = 25
[sweep]
service_mean = { start = 0.5, stop = 0.9, step = 0.2 }
"""


def rows(done):
    assert done.status == 0, done.err
    return json.loads(done.out)["summary"]


def test_json_has_a_row_for_each_cell_and_matches_python(cli, write):
    summary = rows(cli("run", write("e.toml", STUDY), "--json", "--out", "r.nc"))
    result = distsim.run(
        distsim.models.queue,
        params={"arrival_rate": 1, "customers": 25},
        sweep={"service_mean": [0.5, 0.7, 0.9]},
        metrics=["wait"],
        seed=1,
        workers=0,
    )
    assert (
        summary == result.to_dataframe().to_dict("records") == rows(cli("show", "r.nc", "--json"))
    )


@pytest.mark.parametrize(
    "data",
    [
        STUDY.encode("utf-8-sig"),
        STUDY.encode("utf-16"),
        STUDY.encode("utf-16-be"),
        STUDY.encode("cp1252"),
        STUDY.replace("\n", "\r\n").encode("utf-16"),
        STUDY.replace("\n", "\r").encode(),
        STUDY.replace("= 25", "= 2.5e1").encode(),
    ],
    ids=range(7),
)
def test_a_file_as_people_save_it_gives_the_same_result(cli, write, tmp_path, data):
    (tmp_path / "saved.toml").write_bytes(data)
    assert rows(cli("run", "saved.toml", "--json")) == rows(
        cli("run", write("e.toml", STUDY), "--json")
    )


def test_a_users_model_gets_whole_numbers_and_keeps_its_prints_out_of_the_result(cli, write):
    write(
        "queue.py",
        """
        def model(rng, customers, rate=1.0):
            print("chatter")
            return len(range(customers)) + rng.random() + isinstance(rate, float)
        """,
    )
    file = write("e.toml", 'model = "queue.py:model"\n[params]\ncustomers = 1e6\nrate = 1e3')
    done = cli("run", file, "--workers", 0, "--json")
    assert int(rows(done)[0]["estimate"]) == 1_000_001 and "chatter" in done.err


@pytest.mark.slow
def test_set_overrides_options_parameters_and_sweeps(cli, write):
    settings = ["replications=7", "service_mean=.9", "sweep.customers=[2, 3]", "discipline=lifo"]
    done = cli("run", write("e.toml", STUDY), "--json", *(f"--set={each}" for each in settings))
    assert [(row["customers"], row["n"]) for row in rows(done)] == [(2, 7), (3, 7)]
    assert json.loads(done.out)["options"]["params"]["discipline"] == "lifo"


def test_an_unmet_target_has_its_own_status_and_a_warning(cli, write):
    done = cli("run", write("e.toml", STUDY), "--set", "max_replications=90")
    assert done.status == 3 and "not converged" in done.out and "was not met" in done.err


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("rtol", "rtoll", 'e.toml: unknown key "rtoll". Did you mean "rtol"?'),
        ("model", "modle", 'Did you mean "model"?'),
        ('"queue"', '"queu"', 'Did you mean "queue"?'),
        ('"queue"', '"none.py:f"', "there is no file"),
        ('"queue"', '"json:dump_s"', 'Did you mean "dumps"?'),
        (
            "customers",
            "customer",
            'unknown parameter "customer" for queue(). Did you mean "customers"?',
        ),
        ("customers = 25", "customers = 25\natol = 1", "Move it above"),
        ("seed = 1", "servers = 1", "put it under [params]"),
        ("seed = 1", "policies = {}", 'needs study = "compare"'),
        ("seed = 1", 'study = "compare"', "needs [policies.NAME]"),
        ('["wait"]', '["wiat"]', 'Did you mean "wait"?'),
        ("seed = 1", "confidence = 95", "write 0.95"),
        ('"5%"', "5%", 'go in "quotes"'),
        ('"5%"', "“5%”", "straight quotes"),
        ("= 1.0", "= 1,0", "decimal point"),
        ("= 1.0", "= -1.0", "arrival_rate must be above zero"),
        ("step = 0.2", "step = 0", "step must not be zero"),
    ],
)
def test_bad_input_gets_one_message(cli, write, old, new, message):
    done = cli("run", write("e.toml", STUDY.replace(old, new)).name)
    assert (done.status, done.out, done.err.count("distsim:")) == (2, "", 1) and message in done.err


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("run none.toml", "cannot read it: No such file"),
        ("run .", "cannot read it: Is a directory"),
        ("run e.toml --out none/r.nc", "there is no folder"),
        ("run e.toml --out r.xyz", "must end in"),
        ("run e.toml --store e.toml", "it is a file"),
        ("run e.toml --worker 2", 'Did you mean "--workers"?'),
        ("run e.toml --set rtol", "KEY=VALUE"),
        ("rnu e.toml", 'Did you mean "run"?'),
        ("e.toml", "distsim run e.toml"),
        ("show e.toml", "not a result"),
        ("replay e.toml 1", "3 sweep points"),
    ],
)
def test_bad_arguments_get_one_message(cli, write, arguments, message):
    write("e.toml", STUDY)
    done = cli(*arguments.split())
    assert (done.status, done.out, done.err.count("\n")) == (2, "", 1) and message in done.err


def test_a_model_file_that_fails_to_import_shows_the_users_line(cli, write):
    write("broken.py", "x = 1\nimport nothing_here")
    done = cli("run", write("e.toml", 'model = "broken.py:f"'))
    assert done.status == 2 and 'broken.py", line 2' in done.err and "nothing_here" in done.err


def test_a_failure_comes_with_the_command_that_replays_it(cli, write):
    write("frail.py", "def f(rng, a, b):\n    return 1 / (rng.random() > 0.1 * (a == 2) * b)")
    file = write(
        "my study.toml",
        """
        study = "compare"
        model = "frail.py:f"
        crn = false
        replications = 500
        sweep.a = [1, 2]
        policies = { "x y" = { b = 0 }, "-z" = { b = 1 } }
        """,
    )
    done = cli("run", file, "--workers", 0)
    assert done.status == 1 and "ZeroDivisionError" in done.err
    again = cli(*shlex.split(done.err.splitlines()[-1])[1:])
    assert (
        again.status == 1 and "ZeroDivisionError" in again.err and 'frail.py", line 2' in again.err
    )


@pytest.mark.slow
def test_replay_traces_a_built_in_model(cli, write):
    done = cli("replay", write("e.toml", STUDY), 3, "--set", "service_mean=0.9", "--trace")
    events = [line.split() for line in done.out.splitlines() if "customer" in line]
    times = {kind: [float(e[0]) for e in events if e[1] == kind] for kind in ("arrive", "start")}
    wait = float(
        next(line for line in done.out.splitlines() if line.startswith("wait")).split()[-1]
    )
    assert len(events) == 75
    assert (sum(times["start"]) - sum(times["arrive"])) / 25 == pytest.approx(wait, abs=1e-5)


def test_replay_traces_an_engine_model(cli, pytestconfig):
    file = pytestconfig.rootpath / "experiments/mm1.toml"
    lines = cli(
        "replay", file, "--trace", "--set", "horizon=20", "--set", "warmup=5"
    ).out.splitlines()
    assert {line.split()[1] for line in lines[:-2]} == {"arrive()", "depart()"}
