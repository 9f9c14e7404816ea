"""`distsim fit`, and fits of files in Python and in experiment files."""

import json

import numpy as np
import pandas as pd
import pytest

import distsim

MODEL = """
    def day(rng, service, scale=1.0):
        return {"total": scale * service.sample(rng, 5).sum()}
"""


@pytest.fixture(scope="module")
def calls():
    rng = np.random.default_rng(0)
    gaps, offered, patience, talks = rng.exponential([[600], [60], [120], [300]], (4, 150)).round()
    arrived = pd.Timestamp("2025-03-13 08:00") + pd.to_timedelta(gaps.cumsum(), unit="s")
    is_served = offered < patience
    waits = np.minimum(offered, patience)
    left = arrived + pd.to_timedelta(waits, unit="s")
    return pd.DataFrame(
        {
            "id": range(1, 151),
            "arrived": arrived,
            "answered": left.where(is_served),
            "ended": left + pd.to_timedelta(talks * is_served, unit="s"),
            "wait (s)": waits,
            "outcome": np.where(is_served, "Served", "left"),
            "served": np.where(is_served, "yes", "no"),
            "lines": rng.poisson(3, 150),
        }
    )


@pytest.fixture
def log(calls, tmp_path):
    calls.to_csv(tmp_path / "log.csv", index=False)
    return tmp_path / "log.csv"


@pytest.fixture
def fitted(cli):
    def fitted(*arguments):
        done = cli("fit", *arguments, "--json")
        assert done.status == 0, done.err
        return json.loads(done.out)["fits"]

    return fitted


def as_serial_numbers(calls, path):
    days = {
        name: (calls[name] - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D") for name in STAMPS
    }
    calls.assign(**days).to_csv(path, index=False)


STAMPS = ["arrived", "answered", "ended"]
SAVERS = {
    "plain": lambda calls, path: calls.to_csv(path, index=False),
    "german": lambda calls, path: calls.to_csv(
        path, index=False, sep=";", decimal=",", date_format="%d.%m.%Y %H:%M:%S"
    ),
    "american": lambda calls, path: calls.to_csv(path, date_format="%m/%d/%Y %I:%M:%S %p"),
    "parquet": lambda calls, path: calls.to_parquet(path),
    "serial": as_serial_numbers,
}


@pytest.mark.parametrize("form", SAVERS)
def test_the_difference_of_two_columns_gives_the_fit_that_python_does(form, calls, tmp_path):
    path = tmp_path / ("log.parquet" if form == "parquet" else "log.csv")
    SAVERS[form](calls, path)
    expected = distsim.fit(calls.ended - calls.answered, families="gamma")
    fit = distsim.fit(path, column="Ended-answered", families="gamma")
    assert (fit.params, fit.notes[-1], fit.unit) == (expected.params, expected.notes[-1], "min")


@pytest.mark.parametrize(
    ("column", "censored"),
    [
        ("wait", "served"),
        ("wait", "outcome=served"),
        ("wait (s)", "outcome != 'left'"),
        ("ended - arrived", "answered - arrived"),
    ],
)
def test_censoring_is_read_in_any_of_its_forms(column, censored, calls, log, fitted):
    is_served = calls.answered.notna()
    expected = distsim.fit(calls["wait (s)"] / 60, censored=is_served, unit="min", families="gamma")
    (fit,) = fitted(log, "--column", column, "--censored", censored, "--families", "gamma")
    assert (fit["params"], fit["censored"]) == (expected.params, is_served.sum())


@pytest.mark.slow
def test_every_column_of_numbers_is_fitted_printed_and_drawn(log, cli, tmp_path):
    done = cli("fit", log, "--plot", "fits.png")
    assert (done.status, done.err) == (0, "")
    assert done.out == f"{distsim.fit(log, column='wait')}\n\n{distsim.fit(log, column='lines')}\n"
    assert (tmp_path / "fits.png").read_bytes().startswith(b"\x89PNG")


def test_a_unit_in_the_cells_is_converted(write, fitted):
    hours = np.random.default_rng(0).exponential(2, 30).round(4)
    path = write("hours.csv", "stay\n" + "".join(f"{value} h\n" for value in hours))
    (fit,) = fitted(path, "--unit", "min", "--families", "exponential")
    assert fit["mean"] == pytest.approx(60 * hours.mean())


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--column", "wiat"], "unknown column 'wiat'"),
        (["--column", "ended - answerd"], 'Did you mean "answered"'),
        (["--column", "outcome"], "line 2, column 6 ('outcome')"),
        (["--column", "outcome", "--censored", "served"], '"outcome" holds text'),
        (["--column", "arrived"], '"arrived" holds dates'),
        (["--column", "arrived - ended"], "a duration cannot be negative"),
        (["--column", "ended - lines"], "their difference is not known"),
        (["--column", "wait", "--censored", "outcome"], "Say which value means censored"),
        (["--column", "wait", "--censored", "outcome=srved"], 'Did you mean "Served"'),
        (["--plot", "fit.doc"], "--plot must end in"),
        (["--unit", "fortnight"], "unknown unit"),
    ],
)
def test_a_mistake_is_named(arguments, message, log, cli):
    done = cli("fit", log, *arguments)
    assert (done.status, done.out) == (2, "")
    assert message in done.err


def test_a_table_in_an_experiment_file_stands_for_a_fit_of_a_file_beside_it(calls, write, cli):
    write("study/model.py", MODEL)
    study = write(
        "study/study.toml",
        """
        study = "compare"
        model = "model.py:day"
        seed = 1
        replications = 20
        workers = 0
        [policies.now]
        service = {fit = "log.csv", column = "ended - answered", unit = "h"}
        [policies.raw.service]
        fit = "log.csv"
        column = "wait"
        families = ["empirical"]
        """,
    )
    calls.to_csv(study.parent / "log.csv", index=False)
    assert cli("run", study, "--out", "result.nc").status == 0
    service = distsim.fit(calls.ended - calls.answered, unit="h")
    result = distsim.load("result.nc")
    assert result.options["policies"]["now"] == {"service": repr(service)}
    replayed = cli("replay", study, 3, "--policy", "now")
    assert replayed.out == f"total = {result.samples['total'].values[0, 3].item()!r}\n"
    changed = cli("run", study, "--set", "policies.now.service.unit=min", "--json")
    estimate = json.loads(changed.out)["summary"][0]["estimate"]
    assert estimate == pytest.approx(60 * result.summary.estimate.values[0, 0])


def test_fits_can_be_swept_and_a_store_notices_an_edited_file(calls, log, write, cli):
    write("model.py", MODEL)
    head = 'model = "model.py:day"\nseed = 1\nreplications = 20\nworkers = 0\n'
    table = '{fit = "log.csv", column = "wait", families = "%s"}'
    write("sweep.toml", f"{head}sweep.service = [{table % 'gamma'}, {table % 'empirical'}]")
    assert "\nempirical(n=150, " in cli("run", "sweep.toml").out
    write("study.toml", f'{head}store = "store"\nparams.service = {table % "gamma"}')
    assert cli("run", "study.toml").status == cli("run", "study.toml").status == 0
    calls[:-1].to_csv(log, index=False)
    assert "different study" in cli("run", "study.toml").err


def test_a_models_own_table_with_the_key_fit_is_left_alone_and_a_bad_one_is_named(log, write, cli):
    write("model.py", "def curve(rng, how):\n    return rng.random() + len(how['fit'])")
    head = 'model = "model.py:curve"\nseed = 1\nreplications = 20\nworkers = 0\n'
    assert cli("run", write("a.toml", head + 'params.how = {fit = "linear"}')).status == 0
    done = cli("run", write("b.toml", head + 'params.how = {fit = "log.csv", colum = "wait"}'))
    assert "params.how: unknown option 'colum'. Did you mean \"column\"?" in done.err
    done = cli("run", write("c.toml", head + 'params.how = {fit = "lost.csv"}'))
    assert done.status == 2 and "params.how: " in done.err and "lost.csv" in done.err
