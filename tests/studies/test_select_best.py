import numpy as np
import pandas as pd
import pytest

import distsim
from distsim import DistsimWarning, InputError
from distsim.rules.checkpoints import Checkpoints
from distsim.rules.precision import PATIENCE
from distsim.rules.rule import Status


def spaced(rng, i, noise=1.0):
    return {"cost": 0.3 * i + noise * rng.stream(f"own {i}").normal(), "other": rng.random()}


def select(model=spaced, **options):
    common = {
        "sweep": {"i": [3, 0, 9, 1]},
        "metric": "cost",
        "indifference": 0.3,
        "seed": 1,
        "workers": 0,
    }
    return distsim.select_best(model, **common | options)


def test_it_is_kim_and_nelsons_procedure():
    result = select()
    x = distsim.run(
        spaced, sweep={"i": [3, 0, 9, 1]}, replications=1000, seed=1, workers=0
    ).samples.cost.values
    h2, alive, dropped = 19 * ((0.1 / 3) ** (-2 / 19) - 1), [0, 1, 2, 3], {}
    for r in Checkpoints.growing(20, 10_000).counts:

        def bound(i, k, r=r):
            return max(0, 0.3 / (2 * r) * (h2 * np.var(x[i, :20] - x[k, :20], ddof=1) / 0.09 - r))

        out = [
            i for i in alive if any(x[i, :r].mean() > x[k, :r].mean() + bound(i, k) for k in alive)
        ]
        dropped |= dict.fromkeys(out, r)
        if len(alive := [i for i in alive if i not in out]) == 1:
            break
    cost = result.summary.sel(metric="cost")
    assert result.best == {"i": [3, 0, 9, 1][alive[0]]} and result.converged
    assert cost.dropped.fillna(-1).values.tolist() == [dropped.get(i, -1) for i in range(4)]
    assert cost.n.values.tolist() == [dropped.get(i, r) for i in range(4)]


def test_replications_go_only_to_points_still_in_the_race(tmp_path):
    def counted(rng, i, log):
        with open(f"{log}{i}", "a") as file:
            file.write(".")
        return spaced(rng, i)

    n = select(counted, params={"log": f"{tmp_path}/"}).summary.n.sel(metric="cost")
    calls = np.array([(tmp_path / str(i)).stat().st_size for i in n.i.values])
    assert (calls <= 1.25 * n + 5).all() and n.max() > 3 * n.min()


def test_the_result_is_the_same_on_workers_and_from_a_store_or_a_file(tmp_path):
    here = select()
    select(indifference=1, workers=2, store=tmp_path / "s")
    there = select(workers=2, store=tmp_path / "s")
    there.save(tmp_path / "r.nc")
    for each in there, distsim.load(tmp_path / "s"), distsim.load(tmp_path / "r.nc"):
        assert each.summary.identical(here.summary) and each.best == here.best


def test_of_thousands_each_gets_only_a_few_replications(monkeypatch):
    monkeypatch.setattr("distsim.rules.race.MOST_PAIRED", 300)
    result = select(
        lambda rng, i: {"cost": rng.normal(i == 123)},
        sweep={"i": range(400)}, minimize=False, indifference=1, crn=False,
    )  # fmt: skip
    assert result.best == {"i": 123} and result.converged
    assert result.summary.n.mean() < 40  # all pairs would take about 50
    assert "most promising of the 400" in str(result) and str(result).count("\n") < 30


def tailed(rng, i):
    """The least mean has the greatest tail."""
    return {"waits": rng.exponential(1 + i, rng.integers(5, 15)) + 3 - 1.5 * i}


@pytest.mark.parametrize(("metric", "best"), [("quantile(waits, 0.9)", 0), ("mean(waits)", 2)])
def test_any_statistic_serves_on_workers_and_from_a_store(metric, best, tmp_path):
    options = {"sweep": {"i": range(3)}, "metric": metric}
    here = select(tailed, **options)
    select(tailed, **options, indifference=2, store=tmp_path)
    there = select(tailed, **options, workers=2, store=tmp_path)
    assert here.best == {"i": best} and here.converged
    for each in there, distsim.load(tmp_path):
        assert each.summary.identical(here.summary) and each.best == here.best
    with pytest.warns(DistsimWarning, match="still in the race"):
        short = select(tailed, **options, indifference=1e-3, max_replications=20)
    assert "no guarantee" in str(short)


def test_it_maximises_and_gives_back_the_objects_themselves():
    shapes = {"low": [1], "high": [5]}
    result = select(
        lambda rng, shape: rng.normal(shape[0]),
        sweep={"shape": shapes},
        metric=None,
        minimize=False,
    )
    assert result.best == {"shape": [5]} and "Best: shape = high" in str(result)


@pytest.mark.parametrize("crn", [True, False])
@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_exact_ties_end(crn):
    result = select(lambda rng, i: {"cost": rng.normal()}, crn=crn)
    assert result.converged and result.summary.dropped.isnull().sum() == 1
    assert not crn or (result.best, result.summary.n.max()) == ({"i": 3}, 20)


def test_a_race_that_is_cut_short_has_no_guarantee():
    with pytest.warns(DistsimWarning, match="still in the race"):
        result = select(params={"noise": 30}, max_replications=30)
    assert not result.converged and "no guarantee" in str(result)


@pytest.mark.filterwarnings("ignore:No variation")
def test_a_first_stage_that_saw_too_little_variation_draws_a_warning():
    with pytest.warns(DistsimWarning, match="too little of the variation"):
        select(lambda rng, i: {"cost": 1 + rng.random() * (i != 3)})


@pytest.mark.slow
@pytest.mark.parametrize("size", [1, 100])
def test_a_rare_outcome_is_no_tie(size):
    options = {"sweep": {"i": [4, 2, 1]}, "indifference": 0.01 * size}
    chosen = [
        select(lambda rng, i: {"cost": size * (rng.random() < i / 80)}, **options, seed=seed).best
        for seed in range(20)
    ]
    assert chosen.count({"i": 1}) >= 18


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"indifference": 0}, "above zero"),
        ({"metric": "cots"}, 'Did you mean "cost"'),
        ({"metric": "cost + 2 * j"}, 'unknown name "j"'),
        ({"maximize": True}, "minimize=False"),
        ({"metric": None}, "does not return it"),
        ({"sweep": None}, "needs a sweep"),
        ({"rtol": 0.1}, "does not take rtol"),
        ({"metric": "histogram(cost)"}, "needs one number"),
    ],
)
def test_bad_input_is_named(options, message):
    with pytest.raises(InputError, match=message):
        select(**options)


def test_a_race_in_which_nothing_is_ever_observed_names_no_point(monkeypatch):
    monkeypatch.setitem(PATIENCE, Status.CONSTANT, 100)  # the first leader drops out first
    options = {"metric": "mean(waits)", "indifference": 1, "seed": 1, "workers": 0}
    with pytest.warns(DistsimWarning, match="too few observations"):
        result = distsim.select_best(lambda rng, k: {"waits": []}, sweep={"k": range(9)}, **options)
    assert result.best is None


def test_a_missing_metric_is_an_error():
    with pytest.raises(distsim.ModelError, match="replication 5.*needs it in every"):
        select(lambda rng, i: {"cost": None if rng.replication == 5 else rng.random()})


SETS = [{"i": 2, "noise": 0.5}, {"i": 0, "noise": 1.25}, {"i": 1}]


@pytest.mark.parametrize("form", ["list", "frame", "csv", "excel"])
def test_a_sweep_may_be_a_list_of_scenarios(form, tmp_path):
    (tmp_path / "csv").write_text("i,noise\n2,0.5\n0,1.25\n1,\n")
    (tmp_path / "excel").write_text(
        "Our cases;\r\n\r\ni; noise\r\n2;0,5\r\n0;1,25\r\n1;\r\n", "utf-16"
    )
    sweep = {"list": SETS, "frame": pd.DataFrame(SETS)}.get(form, tmp_path / form)
    result = distsim.run(spaced, sweep=sweep, replications=5, seed=1, workers=0)
    assert result.summary.n.dims == ("scenario", "metric")
    assert result.to_dataframe().noise.tolist()[::2] == [0.5, 1.25, 1.0]
    for place, params in enumerate(SETS):
        assert (
            result.samples.cost[place, 4]
            == distsim.replay(spaced, 4, params=params, seed=1)["cost"]
        )
    result.save(tmp_path / "r.nc")
    assert distsim.load(tmp_path / "r.nc").summary.identical(result.summary)
    assert select(sweep=sweep).best == SETS[1]


def test_scenarios_may_have_names_text_and_flags(write):
    def model(rng, mode, fast, limit):
        return rng.random() + (mode, fast, limit).count(None)

    file = write("s.csv", "scenario,mode,fast,limit\nbase,fifo,TRUE,3\n007,lifo,false,none\n")
    frame = distsim.run(model, sweep=file, replications=3, workers=0).to_dataframe()
    assert frame.iloc[:, :4].values.tolist() == [
        ["base", "fifo", True, 3],
        ["007", "lifo", False, None],
    ]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("i,noise\n1,2\n2,x3\n4,5\n", "line 3, column 2.*'x3' is not a number"),
        ("i;noise\n1;1.250\n", "line 2, column 2.*ambiguous"),
        ("1,2.5\n3,4.5\n", "needs a header"),
        ("i,nois\n1,2\n", 'Did you mean "noise"'),
        ("i,noise\n", "is empty"),
    ],
)
def test_a_bad_file_of_scenarios_is_named(write, text, message):
    with pytest.raises(InputError, match=message):
        distsim.run(spaced, sweep=write("s.csv", text), workers=0)


def test_a_models_one_named_output_needs_no_naming(tmp_path):
    def shop(rng, stock):
        return {"loss": abs(rng.poisson(10) - stock), "sales": [1, 2]}

    options = {"sweep": {"stock": [5, 10, 15]}, "indifference": 0.5, "seed": 1, "workers": 0}
    named = distsim.select_best(shop, metric="loss", **options)
    for store in (None, tmp_path, tmp_path):
        result = distsim.select_best(shop, store=store, **options)
        assert result.best == {"stock": 10} and result.options["metric"] == "loss"
        assert result.summary.equals(named.summary)


def test_a_model_with_several_outputs_is_asked_for_the_metric():
    def shop(rng, stock):
        return {"loss": rng.random() + stock, "sales": rng.random()}

    with pytest.raises(distsim.InputError, match=r'metric="loss".*"sales"'):
        distsim.select_best(shop, sweep={"stock": [5, 10]}, indifference=0.5, workers=0)
