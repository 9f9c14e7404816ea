import json
from dataclasses import dataclass

import numpy as np
import pytest

import distsim
from distsim import DistsimWarning, InputError
from distsim.models import queue


def staff(rng, nurses=1, beds=1):
    return {"wait": rng.normal(12 / nurses), "late": rng.random(rng.integers(20, 40)) < 0.5 / beds}


def cheapest(model=staff, **options):
    common = {
        "sweep": {"nurses": range(1, 7), "beds": range(1, 7)},
        "require": ["wait <= 3.5", "mean(late) <= 0.15"],
        "tolerance": [0.2, 0.01],
        "cost": "3 * nurses + beds",
        "seed": 1,
        "workers": 0,
    }
    return distsim.select_cheapest(model, **common | options)


@pytest.mark.parametrize(
    ("require", "tolerance", "params", "answer"),
    [
        ("blocking <= 0.05", 0.005, {"arrival_rate": 8.1455, "service_mean": 1, "capacity": 0}, 13),
        ("mean(waits <= 1/3) >= 0.8", 0.004, {"arrival_rate": 10 / 3, "service_mean": 3}, 14),
    ],
    ids=["B", "C"],
)
def test_it_finds_erlangs_answers(require, tolerance, params, answer):
    sweep = [
        {"servers": c} | ({"capacity": c} if "capacity" in params else {}) for c in range(11, 18)
    ]
    params = params | {"customers": 30_000}
    options = {"require": require, "tolerance": tolerance, "cost": "servers"}
    result = cheapest(queue, params=params, sweep=sweep, **options)
    assert result.best["servers"] == answer and result.converged


def test_dearer_points_cost_next_to_nothing():
    calls = []

    def counted(rng, nurses, beds):
        calls.append(3 * nurses + beds)
        return staff(rng, nurses, beds)

    with pytest.warns(DistsimWarning, match="outlives"):
        result = cheapest(counted)
    cells = result.summary.sel(metric="wait")
    assert result.best == {"nurses": 4, "beds": 4} and "at a cost of 16" in str(result)
    assert (cells.n.where(cells.cost > 16, 0) == 0).all() and (
        cells.n.where(cells.cost < 16) != 0
    ).all()
    assert sum(cost > 16 for cost in calls) <= 6 * 20 and len(calls) < 1.5 * result.metadata.work


def test_it_assumes_no_monotony_and_takes_any_form_of_comparison():
    def bumpy(rng, i):
        return {"x": rng.normal([9, 0, 9, 5, 9, 5][i], 0.5), "y": 5.5}

    for require in "4 <= x <= 6", ["x > 2 * 2", "x < y"], "median(x) >= 4 and 6 >= x":
        options = {"sweep": {"i": range(6)}, "tolerance": 0.3, "cost": None}
        assert cheapest(bumpy, require=require, **options).best == {"i": 3}


def test_a_rare_outcome_that_has_not_happened_is_no_evidence():
    options = {"require": "value <= 0.001", "tolerance": 0.001, "cost": None}
    with pytest.warns(DistsimWarning, match="No variation|same output"):
        result = cheapest(lambda rng, p: rng.random() < p, sweep={"p": [0.004, 0]}, **options)
    assert result.best == {"p": 0}
    assert (1 - 0.002) ** result.summary.n.sel(p=0).item() < 0.025 / 2


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No variation")
def test_a_rare_loss_may_be_as_large_as_it_was_at_cheaper_points():
    options = {"sweep": {"p": [0.1, 0.01, 0.001]}, "require": "value <= 0.5", "tolerance": 0.2}
    chosen = [
        cheapest(lambda rng, p: 100 * (rng.random() < p), **options, cost=None, seed=seed).best
        for seed in range(20)
    ]
    assert chosen.count({"p": 0.001}) >= 18


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_when_none_is_good_enough_it_names_the_nearest(tmp_path):
    result = cheapest(require="wait <= 1", tolerance=0.1)
    assert result.best is None and result.converged
    text = " ".join(str(result).split())
    assert "No point has wait <= 1" in text and "nearest is nurses = 6" in text
    result.save(tmp_path / "r.json")
    assert json.loads((tmp_path / "r.json").read_text())["best"] is None


@dataclass(frozen=True)
class Ward:
    beds: int = 1


@pytest.mark.parametrize(
    "cost",
    [
        "-ward.beds",
        lambda ward: -ward.beds,
        lambda beds: -beds,
        lambda p: -p["ward"].beds,
        lambda **p: -p["ward"].beds,
    ],
)
def test_a_cost_may_follow_a_path(cost):
    def model(rng, ward: Ward):
        return rng.normal(ward.beds)

    options = {"require": "value <= 4.5", "tolerance": 0.4, "cost": cost}
    assert cheapest(model, sweep={"ward.beds": range(9)}, **options).best == {"ward.beds": 4}


def test_one_seed_gives_one_answer_on_workers_after_a_resume_and_from_files(tmp_path):
    options = {"require": ["quantile(wait, 0.9) <= 4.6", "mean(late) <= 0.15"]}
    here, store = cheapest(**options), tmp_path / "store"
    with pytest.warns(DistsimWarning):
        short = cheapest(**options, max_replications=32, store=store)
    assert not short.converged and "no guarantee" in str(short)
    there = cheapest(**options, workers=2, store=store)
    there.save(tmp_path / "r.nc")
    for each in there, distsim.load(store), distsim.load(tmp_path / "r.nc"):
        assert each.summary.identical(here.summary) and each.best == here.best
        assert str(each).split("\n")[1:] == str(here).split("\n")[1:]


def test_ctrl_c_leaves_no_guarantee():
    def model(rng, nurses, beds):
        if nurses == 4:
            raise KeyboardInterrupt
        return staff(rng, nurses, beds)

    with pytest.warns(DistsimWarning, match="interrupted"):
        result = cheapest(model)
    assert result.best is None and "no guarantee" in " ".join(str(result).split())
    assert not any("tolerance would" in note for note in result.notes)  # that point had no rows


def test_the_plot_has_the_limit_and_the_choice_and_the_report_the_sentence(tmp_path):
    result = cheapest()
    lines = result.plot()[0].lines
    assert [3.5, 3.5] in [[*each.get_ydata()] for each in lines]
    assert [np.ravel(x.get_xdata()).tolist() for x in lines if x.get_marker() == "*"] == [[16]]
    result.report(tmp_path / "r.html")
    assert "Cheapest with wait &lt;= 3.5" in (tmp_path / "r.html").read_text()


def never(rng, nurses, beds):
    raise AssertionError("work has started")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"require": "mean(late)", "tolerance": 1}, "must compare"),
        ({"require": "wait == 3", "tolerance": 1}, "must compare"),
        ({"require": "wait < 3 or wait > 4", "tolerance": 1}, "must compare"),
        ({"require": "mean(late) <= 5%", "tolerance": 1}, "share as 0.95"),
        ({"require": []}, "one or more"),
        ({"tolerance": 0}, "tolerance of .wait <= 3.5. must be above zero"),
        ({"tolerance": [1]}, "2 requirements and 1 tolerances"),
        ({"tolerance": {"wiat": 1}}, 'Did you mean "wait"'),
        ({"cost": "3 * nurse"}, 'Did you mean "nurses"'),
        ({"cost": "1 / (beds - 2)"}, "beds=2: cost must be a finite number"),
        ({"cost": lambda beds: "dear"}, "cost must be a finite number"),
        ({"cost": lambda bed, nurses: 1}, "cost failed"),
        ({"cost": 3}, "cost must be an expression"),
        ({"rtol": 0.1}, "tolerance sets the precision"),
        ({"sweep": None}, "needs a sweep"),
    ],
)
def test_bad_input_is_named_before_work_starts(options, message):
    with pytest.raises(InputError, match=message):
        cheapest(never, **options)


@pytest.mark.parametrize(
    ("require", "message"),
    [("wiat <= 3", '"wait"'), ("mean(lat) <= 3", '"late"'), ("curve(late) <= 1", "one number")],
)
def test_a_wrong_statistic_is_named_by_the_first_rows(require, message):
    def model(rng, nurses, beds):
        assert nurses < 3
        return staff(rng, nurses, beds)

    with pytest.raises(InputError, match=message):
        cheapest(model, require=require, tolerance=0.1)


def test_a_cost_may_add_up_a_list():
    def shifts(rng, staff, rent=1):
        return rng.normal(10 / min(staff), 0.1)

    options = {"require": "value <= 6", "tolerance": 0.5, "seed": 1, "workers": 0}
    options["sweep"] = {"staff": [[4, 4], [2, 2, 3], [1, 1]]}
    result = distsim.select_cheapest(shifts, cost="8 * sum(staff) + max(staff)", **options)
    assert result.summary.cost.values.ravel().tolist() == [68, 59, 17]
    assert result.best == {"staff": [2, 2, 3]}
    for cost, message in (("2 * staff", "this is a list"), ("sum(rent)", "that is a list")):
        with pytest.raises(distsim.InputError, match=message):
            distsim.select_cheapest(shifts, cost=cost, **options)
