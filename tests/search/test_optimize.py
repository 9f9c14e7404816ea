"""`optimize` finds points whose true values are known, and says what is true of them."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.cli.experiment import Experiment
from distsim.rules.searching.trials import seed_of_round

QUIET = {"seed": 1, "workers": 0}
PLANE = {"x": (-5.0, 5.0), "y": (-5.0, 5.0)}


def bowl(rng, x=0.0, y=0.0):
    """Its mean is 3 at (1, -2). Each stream tilts it, as common random numbers usually do."""
    return 3 + (x - 1) ** 2 + 2 * (y + 2) ** 2 + rng.normal() + x * rng.normal()


def above_bowl(point):
    return (point["x"] - 1) ** 2 + 2 * (point["y"] + 2) ** 2


def text_of(result):
    return " ".join(str(result).split())


@pytest.fixture(scope="module")
def found():
    return distsim.optimize(bowl, vary=PLANE, start={"x": 0, "y": 0}, budget=2000, **QUIET)


def test_it_finds_the_bottom_of_a_bowl_within_its_budget(found):
    assert above_bowl(found.best) < 0.05 and found.converged
    assert found.history.n.sum() == found.metadata.work <= 2000
    assert dict(found.summary.sizes) == {"metric": 1}


def test_the_summary_is_a_plain_run_that_the_search_never_saw(found):
    options = {"replications": found.summary.n.item(), "interval": "willink", **QUIET}
    plain = distsim.run(bowl, params=found.best, **options)
    assert found.summary.equals(plain.summary) and found.samples.equals(plain.samples)


@pytest.mark.filterwarnings("ignore:The model changes")
def test_no_two_rounds_share_a_stream_and_all_points_of_one_do():
    draws = {}

    def model(rng, x=0.0):
        draws.setdefault(rng.random(), set()).add(x)
        return (x - 1) ** 2 + x * rng.normal()

    history = distsim.optimize(model, vary={"x": (-5.0, 5.0)}, budget=400, **QUIET).history
    by_round = history.groupby("round")
    assert len(draws) == by_round.n.max().sum()
    points_of_rounds = [set(points) for _, points in by_round.x]
    assert all(points in draws.values() for points in points_of_rounds)


def test_the_seeds_of_rounds_never_change():
    assert seed_of_round(1, "search 1") == 235500328585356


def test_it_says_how_much_better_than_the_start_it_is(found):
    gain, lower, upper = found.metadata.search["gain"]
    assert lower <= 9 - above_bowl(found.best) <= upper and upper - lower < 2
    assert f'"value" is {gain:.2f} ±' in text_of(found)
    assert "less there than at start" in text_of(found)
    assert "cannot rule out that another is better" in text_of(found)


def test_a_gain_that_has_no_noise_has_no_interval():
    def shifted(rng, x=0.0):
        return (x - 3) ** 2 + rng.normal()

    result = distsim.optimize(shifted, vary={"x": (0.0, 5.0)}, start={}, budget=600, **QUIET)
    assert '"value" is 9 less there than at start.' in text_of(result)


def test_the_greatest_is_the_least_of_the_negative(found):
    def hill(rng, x=0.0, y=0.0):
        return -bowl(rng, x, y)

    options = {"vary": PLANE, "start": {"x": 0, "y": 0}, "budget": 2000, **QUIET}
    result = distsim.optimize(hill, minimize=False, **options)
    assert result.best == found.best and "more there than at start" in text_of(result)


def clinic(rng, nurses=3, doctors=2, buffer=5.0, rule="fifo"):
    assert 2 * nurses + 5 * doctors <= 30 and type(nurses) is type(doctors) is int
    mean = 20 / nurses + 30 / doctors + (buffer - 12) ** 2 / 10 + {"fifo": 2, "sjf": 0}[rule]
    return {"waits": rng.exponential(mean, 20), "overtime": 1.5 * buffer + rng.normal(0, 3)}


@pytest.mark.slow
def test_mixed_parameters_a_quantile_and_both_kinds_of_constraint():
    result = distsim.optimize(
        clinic,
        vary={"nurses": (1, 12), "doctors": (1, 6), "buffer": (0.0, 30.0), "rule": ["fifo", "sjf"]},
        metric="quantile(waits, 0.95)",
        subject_to="2 * nurses + 5 * doctors <= 30",
        require="mean(overtime) <= 15",
        tolerance=1,
        budget=20_000,
        **QUIET,
    )
    assert result.best == {
        "nurses": 5,
        "doctors": 4,
        "buffer": result.best["buffer"],
        "rule": "sjf",
    }
    assert 9.5 < result.best["buffer"] <= 16 / 1.5
    assert result.summary.meets.sel(metric="mean(overtime)") == 1
    assert "does not miss the limit by more than 1" in text_of(result)


def shelf(rng, stock=0.0):
    return {"short": rng.normal(100, 20, size=20) > stock}


def test_a_cost_stops_at_the_limit_of_its_requirement():
    options = {"require": "mean(short) <= 0.1", "tolerance": 0.01, "budget": 3000, **QUIET}
    vary, start = {"stock": (0.0, 300.0)}, {"stock": 200}
    result = distsim.optimize(shelf, vary=vary, metric="2 * stock", start=start, **options)
    assert 0.085 < stats.norm(100, 20).sf(result.best["stock"]) <= 0.11
    assert result.summary.cost.max() == 2 * result.best["stock"]
    assert f"That costs {400 - 2 * result.best['stock']:.1f} less than start" in text_of(result)
    by_function = distsim.optimize(
        shelf, vary=vary, metric=lambda stock: 2 * stock, start=start, **options
    )
    assert by_function.history.equals(result.history)


def shop(rng, load=1.0):
    return {"wait": load + rng.normal(0, 1)}


def most_load(metric):
    limit = {"require": "wait <= 2", "tolerance": 0.02, "start": {}, "budget": 2000}
    return distsim.optimize(
        shop, vary={"load": (0.0, 4.0)}, metric=metric, minimize=False, **limit, **QUIET
    )


@pytest.mark.parametrize("metric", ["load", "60 * load"])
def test_what_is_maximised_is_not_called_a_cost(metric, tmp_path):
    result = most_load(metric)
    assert 1.5 < result.best["load"] <= 2.02
    assert f'"{metric}" is ' in text_of(result) and "cost" not in text_of(result)
    result.report(tmp_path / "load.html", units={metric: "an hour"})
    answer = (tmp_path / "load.html").read_text().partition("<body")[2].partition("<details")[0]
    assert "an hour higher" in answer and "cost" not in answer


def test_a_finalist_that_was_given_up_is_named():
    result = most_load("load")
    outcome = result.metadata.search
    bolder = outcome["forgone_point"]["load"]
    assert bolder - result.best["load"] == pytest.approx(outcome["forgone"])
    assert f"A finalist with load = {bolder} is better by about" in text_of(result)


def test_the_error_of_a_choice_is_drawn_apart_from_that_of_the_next():
    def by_rule(rng, x=0.0, rule="a"):
        return (x - 1) ** 2 + "abc".index(rule) + rng.normal() * x

    vary = {"x": (-5.0, 5.0), "rule": ["a", "b", "c"]}
    result = distsim.optimize(by_rule, vary=vary, budget=1000, **QUIET)
    ax = result.plot("parameters", parameter="rule")
    assert len(ax.patches) == 3 and not ax.collections


def test_whole_numbers_that_must_add_up():
    def shares(rng, **x):
        assert sum(x.values()) == 20
        return (
            sum(weight / x[name] for weight, name in zip((1, 4, 9, 16), x, strict=True))
            + rng.normal()
        )

    vary = dict.fromkeys("abcd", range(1, 18))
    result = distsim.optimize(
        shares, vary=vary, subject_to="a + b + c + d == 20", budget=1000, **QUIET
    )
    assert result.best == {"a": 2, "b": 4, "c": 6, "d": 8}


@pytest.mark.parametrize(
    ("subject_to", "exact"),
    [
        ("x + y == 2", (3, -1)),
        ("x + y >= 2", (3, -1)),
        ("x ** 2 + 2 * y ** 2 <= 1", (1 / 3, -2 / 3)),
        (lambda x, y: x + y >= 2, (3, -1)),
        ("x + y >= 2 or x <= -4.5", (3, -1)),
    ],
    ids=["equality", "inequality", "curved", "function", "either"],
)
@pytest.mark.slow
def test_real_numbers_at_the_edge_of_a_condition(subject_to, exact):
    result = distsim.optimize(bowl, vary=PLANE, subject_to=subject_to, budget=3000, **QUIET)
    x, y = result.history.x, result.history.y
    if subject_to == "x + y == 2":
        assert (abs(x + y - 2) < 1e-11).all()
    elif isinstance(subject_to, str):
        assert result.history.eval(subject_to).all()
    else:
        assert subject_to(x, y).all()
    assert above_bowl(result.best) < above_bowl(dict(zip("xy", exact, strict=True))) + 0.25


def test_it_says_when_the_best_lies_on_a_bound():
    result = distsim.optimize(bowl, vary={"x": (2.0, 5.0), "y": (-9, -4)}, budget=1500, **QUIET)
    assert result.best == {"x": 2.0, "y": -4.0}
    assert '"x" is at the lower end of its range. "y" is at the upper end' in text_of(result)


def test_it_says_when_it_was_still_improving(found):
    def valley(rng, **x):
        return (
            sum(10 ** (i / 5) * (value - 3) ** 2 for i, value in enumerate(x.values()))
            + rng.normal()
        )

    vary = {f"x{i}": (-5.0, 5.0) for i in range(12)}
    assert "still improving" in text_of(distsim.optimize(valley, vary=vary, budget=250, **QUIET))
    assert "still improving" not in text_of(found)


def test_an_indifference_ends_it_and_a_smaller_one_takes_more():
    rough, fine = (
        distsim.optimize(bowl, vary=PLANE, indifference=gap, **QUIET) for gap in (0.2, 0.003)
    )
    assert rough.converged and fine.converged and 4 * rough.metadata.work < fine.metadata.work
    assert above_bowl(rough.best) < 0.2 and above_bowl(fine.best) < 0.003
    assert fine.metadata.search["shortfall"] <= 0.003


def test_a_budget_that_ends_before_the_indifference_is_met_warns():
    with pytest.warns(distsim.DistsimWarning, match="ran out before the best could be told"):
        result = distsim.optimize(bowl, vary=PLANE, indifference=1e-4, budget=600, **QUIET)
    assert result.best and not result.converged and result.metadata.work <= 600


@pytest.mark.slow
def test_it_leaves_a_lesser_peak():
    def two_peaks(rng, x=0.0, y=0.0):
        wide = math.exp(-((x + 3) ** 2 + (y + 3) ** 2) / 8)
        narrow = 1.5 * math.exp(-((x - 3) ** 2 + (y - 2.5) ** 2) / 3)
        return wide + narrow + 0.1 * (x + y) * rng.normal()

    options = {"vary": PLANE, "start": {"x": -3, "y": -3}, "minimize": False, "workers": 0}
    for seed in range(4):
        best = distsim.optimize(two_peaks, budget=60_000, seed=seed, **options).best
        assert math.dist(best.values(), (3, 2.5)) < 0.3


@pytest.mark.slow
def test_fifty_parameters():
    centres = np.linspace(-3, 3, 48)

    def model(rng, kind="a", count=0, **x):
        values = np.array(list(x.values()))
        noise = values @ rng.normal(size=48) / 5
        return ((values - centres) ** 2).sum() + (count - 7) ** 2 + 3 * (kind != "c") + noise

    vary = {f"x{i}": (-5.0, 5.0) for i in range(48)} | {"kind": list("abcd"), "count": (0, 20)}
    *values, kind, count = distsim.optimize(model, vary=vary, budget=20_000, **QUIET).best.values()
    assert (kind, count) == ("c", 7) and ((values - centres) ** 2).sum() < 0.5  # from 150


def test_choices_may_be_objects_and_numbers_may_be_listed():
    def model(rng, rule=min, size=1, is_open=False):
        return rule(2, 3) + abs(size - 16) / 8 - is_open + rng.normal()

    vary = {"rule": [max, min, pow], "size": [64, 1, 4, 16], "is_open": [False, True]}
    result = distsim.optimize(model, vary=vary, start={"rule": pow}, budget=600, **QUIET)
    assert result.best == {"rule": min, "size": 16, "is_open": True}
    assert set(result.history.rule) == {"max", "min", "pow"}


@dataclass
class Ward:
    beds: int = 3
    rate: float = 1


def test_paths_into_objects_and_lists():
    def model(rng, ward: Ward, shifts=(1, 1, 1)):
        loss = (ward.beds - 6) ** 2 + (ward.rate - 2.5) ** 2 + sum(4 / count for count in shifts)
        return loss + rng.normal()

    vary = {"ward.beds": (1, 9), "ward.rate": (0, 5), "shifts.0": (1, 9), "shifts.2": (1, 9)}
    best = distsim.optimize(
        model, vary=vary, subject_to="sum(shifts) <= 9", budget=1500, **QUIET
    ).best
    assert best == {
        "ward.beds": 6,
        "ward.rate": pytest.approx(2.5, abs=0.05),
        "shifts.0": 4,
        "shifts.2": 4,
    }


def test_other_metrics_are_estimated_only_at_the_best_point():
    def model(rng, x=0.0):
        return {"loss": (x - 1) ** 2 + rng.normal(), "path": x + rng.random(5)}

    options = {"vary": {"x": (-5.0, 5.0)}, "metric": "loss", "budget": 500, **QUIET}
    result = distsim.optimize(model, metrics=["curve(path)"], keep=["path"], **options)
    assert result.history.equals(distsim.optimize(model, **options).history)
    assert result.curves["curve(path)"].estimate.values == pytest.approx(1.5, abs=0.15)
    assert len(result.tables["path"]) == 5 * result.summary.n.max()


def test_parameters_may_be_named_like_the_columns_of_the_history():
    def model(rng, n=1, stage=0.0):
        return {"round": (n - 3) ** 2 + (stage - 1) ** 2 + rng.normal()}

    result = distsim.optimize(model, vary={"n": (1, 9), "stage": (0.0, 2.0)}, budget=500, **QUIET)
    columns = ["round_", "stage_", "n", "stage", "round", "n_", "failed", "leading"]
    assert list(result.history) == columns and result.best["n"] == 3


def test_the_result_is_saved_and_drawn(found, tmp_path):
    from matplotlib.figure import Figure

    found.save(tmp_path / "best.nc")
    loaded = distsim.load(tmp_path / "best.nc")
    assert (loaded.best, str(loaded)) == (found.best, str(found))
    assert loaded.history.equals(found.history)

    tried, *_ = loaded.plot(ax=Figure().subplots()).lines
    assert list(tried.get_ydata()) == list(found.history.query("stage == 'search'").value)
    for ax, curvature in zip(
        loaded.plot("parameters", ax=Figure().subplots(2)), (1, 2), strict=True
    ):
        _, fit, _ = ax.lines
        assert np.polyfit(*fit.get_data(), 2)[0] == pytest.approx(curvature, rel=0.2)


def test_an_experiment_file(cli, tmp_path):
    (tmp_path / "bowl.py").write_text(
        "def bowl(rng, x, k: int):\n    return (x - k) ** 2 - k + rng.normal()\n"
    )
    lines = [
        'study = "optimize"',
        'model = "bowl.py:bowl"',
        "budget = 600",
        "seed = 1",
        "workers = 0",
    ]
    lines += [
        'subject_to = ["x <= 4"]',
        "[vary]",
        "x = {low = 0.0, high = 9.0}",
        "k = {low = 1, high = 4}",
    ]
    lines += ["[start]", "x = 1", "k = 1"]
    (tmp_path / "best.toml").write_text("\n".join(lines))
    printed = " ".join(cli("run", tmp_path / "best.toml").out.split())
    assert "Best found: x = 4" in printed and "k = 4" in printed and "than at start" in printed


def test_settings_reach_into_the_ranges_and_the_start(pytestconfig):
    settings = ["vary.servers.0.high=9", "start.servers.2=13"]
    options = Experiment.read(pytestconfig.rootpath / "experiments/optimize.toml", settings).options
    assert options["vary"]["servers.0"] == {"low": 2, "high": 9}
    assert options["start"] == {"servers.2": 13}


def test_a_small_space_is_searched_whole():
    losses = dict(zip(itertools.product("ab", range(3)), [5, 1, 4, 3, 6, 0.5], strict=True))

    def model(rng, kind="a", level=0):
        return losses[kind, level] * rng.exponential()

    best = distsim.optimize(
        model, vary={"kind": ["a", "b"], "level": (0, 2)}, budget=3000, **QUIET
    ).best
    assert best == {"kind": "b", "level": 2}
