"""The example that goes from a log to a roster finds the values that its log was made from."""

import importlib
import json
from pathlib import Path

import pandas as pd
import pytest

import distsim

CENTRE = Path(__file__).parent.parent / "experiments/call_centre"


def test_the_fitted_inputs_are_near_the_true_ones(monkeypatch):
    monkeypatch.syspath_prepend(CENTRE)
    truth = importlib.import_module("make_log")
    log = distsim.read_log(CENTRE / "calls.csv")
    arrivals = distsim.fit_arrivals(log.arrived)
    errors = (60 * arrivals.rates[8:18] - truth.CALLS_BY_HOUR) / (3 * arrivals.rates[8:18]) ** 0.5
    assert abs(errors).max() < 4 and arrivals.observations == 20
    assert arrivals.dispersion == pytest.approx(truth.DAY_FACTOR.var(), rel=0.6)
    report = pd.read_csv(CENTRE / "days.csv", index_col="date")
    assert report.to_numpy() == pytest.approx(truth.daily_report(log).to_numpy(), abs=1e-4)


@pytest.mark.slow
def test_the_files_agree_with_the_script_after_a_spreadsheet_has_saved_the_log(cli, python, write):
    printed = " ".join(python(CENTRE / "study.py").out.split())
    assert "The model agrees" in printed and "servers = ample" in printed

    log = distsim.read_log(CENTRE / "calls.csv").sort_values("ended")
    as_saved = {"sep": ";", "date_format": "%m/%d/%Y %I:%M:%S %p", "encoding": "utf-16"}
    log.to_csv("calls.csv", index=False, lineterminator="\r\n", **as_saved)
    for name in ("days.csv", "validate.toml", "by_hour.toml", "roster.toml"):
        write(name, (CENTRE / name).read_text(encoding="utf-8"))
    for name in ("validate.toml", "roster.toml"):
        done = cli("run", name, "--workers", "0", "--json")
        assert json.loads(done.out)["decision"] in printed
    (row,) = json.loads(cli("run", "by_hour.toml", "--workers", "0", "--json").out)["summary"]
    assert f"group {row['at']:.0f} {row['n']:,}" in printed
