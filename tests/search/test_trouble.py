"""What `optimize` says when it cannot do what was asked, and that it then loses nothing."""

import math
import re
import shlex
import warnings

import pytest

import distsim

QUIET = {"seed": 1, "workers": 0}
OPTIONS = {"vary": {"x": (-5.0, 5.0), "k": (1, 9)}, "metric": "loss", "budget": 600, **QUIET}


def bowl(rng, x=0.0, k=1, p=0.5):
    return {"loss": (x - 1) ** 2 + (k - 4) ** 2 + rng.normal(), "size": k + x * x + rng.normal()}


def never(rng, x=0.0, k=1, p=0.5):
    raise AssertionError("the model was run")


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"budget": None}, "must know when to stop"),
        ({"budget": 20}, r"too small .* It takes \d+ at least"),
        ({"budget": 2.5}, "budget"),
        ({"indifference": 0}, "indifference"),
        ({"vary": {}}, "vary is empty"),
        ({"vary": {"x": (3.0, 1.0)}}, "reversed"),
        ({"vary": {"x": (0, math.inf)}}, "each end of a range"),
        ({"vary": {"x": ["a", "a"]}}, "more than once"),
        ({"vary": {"xx": (0.0, 1.0)}}, 'Did you mean "x"'),
        ({"vary": {f"x{i}": (0.0, 1.0) for i in range(51)}}, "parameters in vary .* 50"),
        ({"vary": {"beds": (1, 9)}, "metric": "mean(loss > beds)"}, "only what the model takes"),
        ({"vary": {"p": (0.1, 0.9)}, "metric": "quantile(loss, p)"}, "option of a statistic"),
        ({"params": {"x": 1.0}}, "both in vary and in params"),
        ({"start": {"x": 7, "k": 2}}, "start has x=7, and vary allows numbers from -5 to 5"),
        (
            {"start": {"x": 0, "k": 2.5}},
            "start has k=2.5, and vary allows whole numbers from 1 to 9",
        ),
        ({"start": {"y": 0}}, 'start sets "y", which is not in vary'),
        ({"start": {"k": 8}, "subject_to": ["x < 4", "k <= 5"]}, "start does not have k <= 5"),
        ({"subject_to": ["k >= 3", "x + k <= -3"]}, r"no point .* with k >= 3 and x \+ k <= -3"),
        ({"subject_to": "2 * k == 7"}, r"no point .* with 2 \* k == 7"),
        ({"subject_to": lambda k: k > 9}, "no point in the ranges"),
        ({"subject_to": "loss <= 3"}, "unknown parameter .loss.. Choose from: x, k, p[.]"),
        ({"require": "size <= 3"}, "require needs a tolerance"),
        ({"tolerance": 1}, "tolerance goes with require"),
        ({"metric": "x + k"}, "nothing needs to be simulated"),
        (
            {"metric": "log(x)", "require": "size <= 3", "tolerance": 1},
            "in the cost, .* has no value",
        ),
        ({"metric": "1 / (k - 1)", "require": "size <= 3", "tolerance": 1}, "the cost at .*k=1"),
        ({"metric": "curve(loss)"}, "a decision needs one number"),
        ({"require": "x <= 1", "tolerance": 1}, "belongs in subject_to"),
        ({"constraints": "x <= 1"}, "Write subject_to="),
        ({"maximize": True}, "minimize=False"),
        ({"sweep": {"p": [1, 2]}}, "chooses its own points"),
        ({"rtol": 0.1}, "budget or indifference sets the precision"),
        ({"qmc": True}, "does not take qmc"),
    ],
)
def test_bad_input_is_refused_before_any_work(options, message):
    with pytest.raises(distsim.InputError, match=message):
        distsim.optimize(never, **OPTIONS | options)


@pytest.mark.filterwarnings("ignore:The model changes")
def test_a_misspelt_metric_is_told_at_once():
    calls = []

    def model(rng, x=0.0, k=1):
        calls.append(x)
        return bowl(rng, x, k)

    with pytest.raises(distsim.InputError, match='Did you mean "loss"'):
        distsim.optimize(model, **OPTIONS | {"metric": "los", "budget": 100_000})
    assert len(calls) < 100


def test_the_only_output_need_not_be_named():
    options = OPTIONS | {"metric": None}
    result = distsim.optimize(lambda rng, x=0.0, k=1: {"y": bowl(rng, x, k)["loss"]}, **options)
    assert result.best["k"] == 4 and result.options["metric"] == "y"
    with pytest.raises(distsim.InputError, match="Say on which to decide"):
        distsim.optimize(bowl, **options)


@pytest.mark.parametrize("stop", [{}, {"budget": None, "indifference": 0.1}])
def test_requirements_that_no_point_meets_name_the_nearest(stop):
    with pytest.warns(distsim.DistsimWarning, match="No point was found that meets"):
        result = distsim.optimize(bowl, require="size <= -2", tolerance=0.3, **OPTIONS | stop)
    assert result.best is None and not result.converged and result.metadata.work < 20_000
    assert "No point was found with size <= -2. The nearest is" in " ".join(str(result).split())
    assert result.summary.estimate.sel(metric="size") == pytest.approx(1, abs=0.5)


def test_a_point_that_is_not_shown_to_meet_them_is_not_called_best():
    def model(rng, x=0.0, k=1):
        return {"loss": x + k + rng.normal(), "level": 10 * rng.normal() + 1e-3 * x}

    with pytest.warns(distsim.DistsimWarning, match="that could not be shown|No point was found"):
        result = distsim.optimize(model, require="level <= 0", tolerance=0.01, **OPTIONS)
    assert result.best is None and result.summary.meets.isnull().all()


@pytest.mark.parametrize("stop", [{"budget": 100_000}, {"budget": None, "indifference": 0.1}])
def test_an_objective_that_ignores_every_parameter(stop):
    with pytest.warns(distsim.DistsimWarning, match="seems to ignore every parameter"):
        result = distsim.optimize(lambda rng, x=0.0, k=1: {"loss": rng.normal()}, **OPTIONS | stop)
    assert "No point was better than any other" in str(result)
    assert not result.converged and result.metadata.work < 2000


def test_one_that_ignores_them_on_independent_streams():
    with pytest.warns(distsim.DistsimWarning, match="by no more than noise does"):
        options = OPTIONS | {"crn": False, "budget": 2000}
        distsim.optimize(lambda rng, x=0.0, k=1: {"loss": rng.normal()}, **options)


def test_only_one_allowed_point():
    with pytest.warns(distsim.DistsimWarning, match="Only one point"):
        result = distsim.optimize(bowl, **OPTIONS | {"vary": {"k": (1, 9)}, "subject_to": "k == 3"})
    assert result.best == {"k": 3}


def frail(rng, x=0.0, k=1):
    if x > 0.5:
        raise ValueError("the solver diverged")
    return bowl(rng, x, k)


def test_a_failure_says_where_and_how_to_go_on_and_keeps_what_was_done(tmp_path):
    def late(rng, x=0.0, k=1):
        if abs(x - 1) < 0.1 and k == 4 and rng.replication > 2:
            raise ValueError(f"it drew {rng.random()}")
        return bowl(rng, x, k)

    with pytest.raises(distsim.ModelError, match='subject_to, or pass on_error="skip"') as caught:
        distsim.optimize(late, store=tmp_path, **OPTIONS)
    error = caught.value
    with pytest.raises(ValueError, match=re.search(r"it drew \S+", str(error)).group()):
        distsim.replay(late, error.replication, params=error.params, seed=error.seed)
    for so_far in (error.result, distsim.load(tmp_path)):
        assert so_far.best["k"] == 4 and len(so_far.history) > 30 and not so_far.converged
        assert "Best so far, with no guarantee" in str(so_far)


@pytest.mark.parametrize("trouble", ["raises", "has no value"])
def test_the_search_avoids_where_the_model_fails(trouble):
    def vague(rng, x=0.0, k=1):
        return bowl(rng, x, k) if x <= 0.5 else {"loss": math.nan}

    model = frail if trouble == "raises" else vague
    message = "the solver diverged" if trouble == "raises" else "gave no value"
    with pytest.warns(distsim.DistsimWarning, match=message):
        result = distsim.optimize(model, **OPTIONS | {"on_error": "skip", "budget": 2000})
    assert result.best == {"x": pytest.approx(0.4, abs=0.1), "k": 4}
    assert result.history.loss.isna().equals(result.history.x > 0.5)


def test_an_indifference_ends_a_search_that_can_get_no_further():
    options = OPTIONS | {"budget": None, "indifference": 0.2}
    with pytest.warns(distsim.DistsimWarning, match="the solver diverged"):
        result = distsim.optimize(frail, on_error="skip", **options)
    assert result.best == {"x": pytest.approx(0.4, abs=0.15), "k": 4}

    def hopeless(rng, x=0.0, k=1):
        return {**bowl(rng, x, k), "size": 5 + rng.random()}

    with pytest.warns(distsim.DistsimWarning, match="No point was found that meets"):
        assert distsim.optimize(hopeless, require="size <= 1", tolerance=1, **options).best is None


@pytest.mark.parametrize("start", [None, {"x": 1}])
def test_a_small_part_in_which_the_model_works_is_found(start):
    def narrow(rng, x=0.0):
        assert x <= 3
        return (x - 2) ** 2 + rng.normal()

    options = {"vary": {"x": (0.0, 100.0)}, "start": start, "budget": 2000, **QUIET}
    with pytest.warns(distsim.DistsimWarning, match="The model failed at"):
        best = distsim.optimize(narrow, on_error="skip", **options).best
    assert best["x"] == pytest.approx(2, abs=0.05)


def test_a_vast_penalty_is_avoided():
    def penalised(rng, x=0.0, k=1):
        return {"loss": 1e300} if x < 0 else bowl(rng, x, k)

    with pytest.warns(distsim.DistsimWarning, match="or a vast one"):
        assert distsim.optimize(penalised, **OPTIONS).best == {
            "x": pytest.approx(1, abs=0.1),
            "k": 4,
        }


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_rare_loss_that_a_finalist_never_showed_is_allowed_for():
    def flood(rng, wall=1.0):
        return {"loss": (rng.exponential() > wall) * rng.exponential(1000)}

    options = {"metric": "wall", "require": "loss <= 1", "tolerance": 0.5, "workers": 0}
    for seed in range(8):
        best = distsim.optimize(
            flood, vary={"wall": (0, 20)}, budget=5000, seed=seed, **options
        ).best
        assert best is None or 1000 * math.exp(-best["wall"]) <= 1.5


@pytest.mark.slow
def test_a_limit_on_a_rare_event_is_met_by_a_point_that_is_not_far_too_safe():
    def flood(rng, wall=1.0):
        return {"flooded": rng.exponential() > wall}

    options = {"metric": "wall", "require": "flooded <= 0.01", "tolerance": 0.005, "workers": 0}
    walls = []
    for seed in range(5):
        with warnings.catch_warnings(action="ignore", category=distsim.DistsimWarning):
            result = distsim.optimize(
                flood, vary={"wall": (0, 20)}, budget=20_000, seed=seed, **options
            )
        assert "seeds itself" not in str(result)
        walls.append(result.best["wall"])
    assert min(walls) > -math.log(0.015)
    assert sorted(walls)[2] < 1.25 * -math.log(0.01)


def test_a_final_estimate_that_refutes_the_race_withdraws_the_verdict():
    the_studys_own = distsim.replay(lambda rng: rng.stream("mark").random(), 0, seed=1)

    def fickle(rng, x=0.0, k=1):
        if rng.replication == 0:
            fickle.marks.append(rng.stream("mark").random())
        return {
            "loss": bowl(rng, x, k)["loss"],
            "size": rng.normal() + 9 * (the_studys_own in fickle.marks),
        }

    fickle.marks = []
    with pytest.warns(distsim.DistsimWarning) as caught:
        result = distsim.optimize(fickle, require="size <= 2", tolerance=1, **OPTIONS)
    assert any("its final estimate misses one" in str(warning.message) for warning in caught)
    assert result.best is None and not result.converged and result.summary.meets.isnull().all()


def test_a_model_that_fails_everywhere():
    with pytest.raises(distsim.ModelError, match="the model was run"):
        distsim.optimize(never, on_error="skip", **OPTIONS)


@pytest.mark.parametrize(
    ("condition", "more"),
    [
        ("x < 3", ""),
        ("x < 3", "uncertain.rate = {low = 0.0, high = 1.0}"),
        ("rate < 0.9", "uncertain.rate = {low = 0.0, high = 1.0}"),  # in the final estimate
    ],
)
def test_the_command_that_replays_a_failure_fails_alike(cli, tmp_path, condition, more):
    source = f"def model(rng, x, rate=0.5):\n    assert {condition}, x + rate + rng.random()\n"
    (tmp_path / "frail.py").write_text(source + "    return x + rng.normal()\n")
    lines = [
        'study = "optimize"',
        'model = "frail.py:model"',
        "budget = 1000",
        "seed = 1",
        "workers = 0",
        more,
    ]
    (tmp_path / "best.toml").write_text("\n".join([*lines, "vary.x = {low = 0.0, high = 5.0}"]))
    failed = cli("run", tmp_path / "best.toml")
    (command,) = re.findall(r"distsim (replay .*)", failed.err)
    reason = re.search(r"AssertionError: \S+", failed.err).group()
    assert reason in cli(*shlex.split(command)).err


def test_an_interrupt_gives_the_best_so_far():
    def model(rng, x=0.0, k=1):
        if rng.replication == 20:
            raise KeyboardInterrupt
        return bowl(rng, x, k)

    with pytest.warns(distsim.DistsimWarning, match="interrupted"):
        result = distsim.optimize(model, **OPTIONS | {"budget": 100_000})
    assert result.ended == "interrupted" and result.best["k"] == 4
    assert result.history.n.sum() == result.metadata.work > 300 and result.summary.n.max() == 0
