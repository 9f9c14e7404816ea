"""`optimize` with `uncertain`: its point is good under most inputs, and estimated for all."""

import json
import os
import signal

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.rules.searching.legs import margins_for
from distsim.search.record import front

RATE = stats.norm(10, 1.5)
OPTIONS = {
    "vary": {"beds": (5.0, 40.0)},
    "metric": "beds",
    "require": "load <= 0.8",
    "tolerance": 0.03,
    "uncertain": {"rate": RATE},
    "budget": 6000,
    "seed": 1,
    "workers": 0,
}
QUIET = {"seed": 1, "workers": 0}


def ward(rng, beds=20.0, rate=10.0):
    load = (rate + rng.normal()) / beds
    return {"load": load, "loads": [load, load], "loss": (beds - 2 * rate) ** 2 + rng.normal()}


def same(first, second):
    are_equal = first.history.equals(second.history) and first.summary.equals(second.summary)
    return are_equal and first.metadata.search == second.metadata.search


@pytest.fixture(scope="module")
def found():
    return distsim.optimize(ward, **OPTIONS, metrics="load", start={})


def assert_is_assured(result, assurance):
    least = RATE.ppf(assurance) / 0.83
    assert least <= result.best["beds"] <= 1.2 * least
    assert result.summary.p_meets.item() == pytest.approx(
        RATE.cdf(0.8 * result.best["beds"]), abs=0.06
    )
    assert result.converged


def test_the_point_meets_its_limit_under_the_assured_share_of_the_inputs(found):
    assert_is_assured(found, 0.9)
    assert found.metadata.work <= 6000
    text = " ".join(str(found).split())
    assert "Best found with load <= 0.8 under 90% of the plausible inputs" in text
    assert f"That costs {20 - found.best['beds']:.3g}"[:-1] in text


def test_its_interval_is_for_the_real_system(found):
    ends = RATE.ppf([0.025, 0.975]) / found.best["beds"]
    assert [found.summary.lower.item(), found.summary.upper.item()] == pytest.approx(ends, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("changes", "assurance"),
    [
        ({"assurance": 0.6}, 0.6),
        ({"assurance": "99%", "budget": 160_000}, 0.99),
        ({"budget": None, "indifference": 0.5}, 0.9),
        ({"require": "mean(loads) <= 0.8", "budget": 20_000}, 0.9),
    ],
)
def test_other_assurances_stops_and_statistics(changes, assurance):
    options = {**OPTIONS, **changes}
    metric = options["require"].split()[0]
    assert_is_assured(distsim.optimize(ward, **options, metrics=metric), assurance)


@pytest.mark.slow
def test_a_lower_limit_whole_numbers_and_a_fit():
    def day(rng, stay, beds=1):
        return {"free": beds - stay.sample(rng, 10).mean()}

    stay = distsim.fit(np.random.default_rng(1).exponential(20, 30), families=["exponential"])
    options = {"vary": {"beds": (1, 80)}, "metric": "beds", "require": "free >= 0", **QUIET}
    options |= {"tolerance": 1, "budget": 20_000}
    exact = distsim.optimize(day, params={"stay": stay}, **options).best["beds"]
    assured = distsim.optimize(day, uncertain={"stay": stay}, **options).best["beds"]
    mean = stay.distribution.mean()
    needed = 30 * mean / stats.gamma(30).ppf(0.1)
    assert abs(exact - mean) < 2 and needed - 1 <= assured <= needed + 4


def test_without_requirements_it_says_at_which_inputs_it_compared():
    options = {"vary": OPTIONS["vary"], "uncertain": {"rate": RATE}, "metrics": "loss", **QUIET}
    result = distsim.optimize(ward, metric="loss", budget=2000, **options)
    assert result.best["beds"] == pytest.approx(20, abs=0.3)
    assert result.summary.upper.item() == pytest.approx(9 * stats.chi2(1).ppf(0.975), rel=0.35)
    assert "at their central values" in " ".join(str(result).split())
    assert result.metadata.work <= 2000


@pytest.mark.slow
def test_paths_choices_and_parameters_without_defaults():
    def wing(rng, beds, pace, rate):
        return (rate + rng.normal()) / (pace(1.0) * sum(beds))

    def doubled(x):
        return 2 * x

    options = {**OPTIONS, "require": "value <= 0.8", "metric": "sum(beds)", "budget": 12_000}
    options["vary"] = {"beds.1": (0, 30), "pace": [abs, doubled]}
    result = distsim.optimize(wing, params={"beds": [2, 1]}, **options)
    assert result.best == {"beds.1": 6, "pace": doubled}  # 11.92 / 0.8 / 2 is 7.45


def test_a_limit_that_only_the_central_inputs_allow_names_no_best():
    options = {**OPTIONS, "vary": {"beds": (5.0, 13.0)}, "metrics": "load"}
    with pytest.warns(distsim.DistsimWarning, match="No point was found that meets"):
        result = distsim.optimize(ward, **options)
    assert result.best is None and not result.converged
    assert result.summary.p_meets.item() == pytest.approx(RATE.cdf(0.8 * 13), abs=0.12)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"budget": 3000}, "It takes 4,000 at least"),
        ({"uncertain": {"beds": RATE}}, "both in vary and in uncertain"),
        ({"uncertain": None, "assurance": 0.9}, "assurance goes with uncertain"),
        ({"require": None, "assurance": 0.9}, "assurance goes with require"),
        ({"on_error": "skip"}, "cannot skip failures"),
        ({"antithetic": True}, "uncertain cannot go with antithetic"),
    ],
)
def test_what_cannot_work_is_refused_before_any_work(changes, message):
    def never(rng, beds=20.0, rate=10.0):
        raise AssertionError("the model was run")

    with pytest.raises(distsim.InputError, match=message):
        distsim.optimize(never, **{**OPTIONS, **changes})


def stopping(rng, beds=20.0, rate=10.0):
    """The ward, which is interrupted at the call that the environment names."""
    os.environ["CALLS_LEFT"] = str(int(os.environ["CALLS_LEFT"]) - 1)
    if os.environ["CALLS_LEFT"] == "0":
        signal.raise_signal(signal.SIGINT)
    return ward(rng, beds, rate)


@pytest.mark.slow
@pytest.mark.parametrize("calls", [300, 900, 1700, 2900, -100])
def test_an_interrupt_in_any_stage_claims_nothing_untrue_and_resumes(
    found, calls, tmp_path, monkeypatch
):
    monkeypatch.setenv("CALLS_LEFT", str(calls % found.metadata.work))
    options = {**OPTIONS, "metrics": "load", "start": {}, "store": tmp_path, "verify": False}
    with pytest.warns(distsim.DistsimWarning) as caught:
        result = distsim.optimize(stopping, **options)
    assert any("interrupted" in str(warning.message) for warning in caught)
    assert not result.converged and result.metadata.work > 0
    assert result.best is None or result.best["beds"] >= RATE.ppf(0.9) / 0.83
    assert "interrupted" in str(result)
    result.report(tmp_path / "report.html")
    assert not distsim.load(tmp_path).converged and str(distsim.load(tmp_path))

    assert same(distsim.optimize(stopping, **options), found)
    assert same(distsim.load(tmp_path), found)


@pytest.mark.slow
def test_workers_change_nothing(found):
    options = {**OPTIONS, "workers": 2, "metrics": "load", "start": {}}
    assert same(distsim.optimize(ward, **options), found)


def test_it_is_saved_and_reported(found, tmp_path):
    found.save(tmp_path / "found.nc")
    assert same(distsim.load(tmp_path / "found.nc"), found)
    found.report(tmp_path / "found.html")
    assert "under 90% of the plausible inputs" in (tmp_path / "found.html").read_text("utf-8")


@pytest.mark.slow
def test_an_experiment_file(write, cli, found):
    write("wards.py", "def ward(rng, beds=20.0, rate=10.0): return (rate + rng.normal()) / beds")
    text = """
        study = "optimize"
        model = "wards.py:ward"
        metric = "beds"
        require = "value <= 0.8"
        tolerance = 0.03
        assurance = 0.9
        budget = 6000
        seed = 1
        workers = 0
        start = {}
        vary = { beds = { low = 5.0, high = 40.0 } }
        uncertain = { rate = { distribution = "norm", loc = 10, scale = 1.5 } }
    """
    done = cli("run", write("study.toml", text), "--json")
    assert json.loads(done.out)["best"] == found.best


@pytest.mark.parametrize("scale", [np.positive, np.exp])
def test_a_margin_takes_the_assured_quantile_to_the_limit(scale):
    """A point at the limit must move by the same shift, on whatever scale its draws are normal."""
    draws = stats.norm(0, 0.5).ppf((np.arange(10_000) + 0.5) / 10_000)
    limit = scale(0.0)
    (margin,) = margins_for((scale(draws) - limit)[None], 0.9)
    assert limit - margin == pytest.approx(scale(-0.5 * stats.norm.ppf(0.9)), abs=1e-3)
    assert margins_for((scale(draws - 5) - limit)[None], 0.9) == pytest.approx(margin)


def test_the_front_has_just_the_points_that_none_beats():
    rng = np.random.default_rng(1)
    for _ in range(50):
        points = rng.integers(0, 6, (12, 2)).tolist()
        unbeaten = {
            (x, y)
            for x, y in points
            if not any(a <= x and b <= y and a + b < x + y for a, b in points)
        }
        assert [tuple(points[i]) for i in front(*np.array(points, float).T)] == sorted(unbeaten)
