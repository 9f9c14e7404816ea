import math
import time
import warnings

import numpy as np
import pytest

import distsim
from distsim import DistsimWarning


def run(model, **options):
    return distsim.run(model, **{"seed": 1, "workers": 0, **options})


def exponential(rng, scale=1.0):
    return rng.exponential(scale)


def test_the_default_target_is_five_percent():
    cell = run(exponential).summary.sel(metric="value")
    assert 0.045 < cell.half_width / cell.estimate <= 0.05 and cell.converged


def test_a_fixed_count_reports_the_t_interval():
    result = run(exponential, replications=10)
    expected = distsim.stats.mean_interval(result.samples["value"])
    cell = result.summary.sel(metric="value")
    assert (cell.lower, cell.upper, cell.n) == pytest.approx((expected.lower, expected.upper, 10))
    assert "Student's t" in str(result) and "Willink" in str(run(exponential))


def test_negating_a_metric_changes_nothing_but_signs():
    plain, negated = run(exponential).summary, run(lambda rng: -rng.exponential()).summary
    assert (negated.n, negated.half_width) == (plain.n, plain.half_width)
    assert (negated.estimate, negated.lower) == (-plain.estimate, -plain.upper)


def test_an_offset_of_a_billion_leaves_the_variance_intact():
    plain, far = run(exponential, atol=0.05), run(lambda rng: rng.exponential() + 1e9, atol=0.05)
    assert far.summary.n == plain.summary.n
    assert far.summary.stderr.item() == pytest.approx(plain.summary.stderr.item(), rel=1e-6)


def two(rng, spread=1.0):
    return {"tight": rng.normal(10, spread), "loose": rng.normal(1, spread)}


def test_all_targets_hold_at_the_end_and_each_point_stops_on_its_own():
    summary = run(two, sweep={"spread": [0.5, 2]}).summary
    assert (summary.half_width <= 0.05 * summary.estimate).all()
    few, many = summary.n.sel(metric="tight").values
    assert many > 10 * few


def test_a_mapping_targets_only_what_it_names():
    result = run(two, rtol={"tight": 0.05})
    assert (result.summary.n == 80).all() and result.converged


def test_the_looser_of_rtol_and_atol_is_enough():
    assert (run(two, rtol=0.001, atol=0.5).summary.n == 80).all()


def test_floor_and_budget_are_kept():
    assert run(exponential, rtol=0.5, min_replications=123).summary.n == 123
    with pytest.warns(DistsimWarning, match="not met within 150 replications"):
        result = run(exponential, rtol=0.001, max_replications=150)
    assert result.summary.n == 150 and not result.converged


def test_a_lowered_floor_draws_a_warning():
    with pytest.warns(DistsimWarning, match="stopped before 80"):
        assert run(lambda rng: rng.normal(100), min_replications=5).summary.n == 5


def test_a_mean_near_zero_warns_early_and_ends_at_the_default_budget():
    with pytest.warns(DistsimWarning, match="atol") as caught:
        result = run(lambda rng: (-1) ** rng.replication + rng.normal(0, 0.1))
    assert result.summary.n == 100_000 and not result.converged
    assert "going on" in str(caught[0].message) and "atol" in result.warnings[0]


def test_a_constant_does_not_hold_the_run_and_does_not_converge():
    with pytest.warns(DistsimWarning, match='No variation was seen in "zero"'):
        summary = run(lambda rng: {"x": rng.normal(10), "zero": 0}).summary
    assert summary.n.values.tolist() == [80, 80]
    assert summary.converged.values.tolist() == [True, False]


def test_a_named_constant_holds_the_run_to_the_cap():
    with pytest.warns(DistsimWarning, match="No variation"):
        result = run(lambda rng: {"x": rng.random(), "zero": 0}, rtol={"zero": 0.1})
    assert (result.summary.n == 10_000).all()


def test_a_rare_event_is_waited_for():
    cell = run(lambda rng: rng.random() < 0.002, rtol=0.5).summary
    assert cell.converged and cell.estimate > 0 and cell.n > 3000


def test_a_model_that_seeds_itself_is_told_so():
    with pytest.warns(DistsimWarning):
        result = run(lambda: np.random.default_rng(1).random(), max_replications=200)
    assert "with the seed 1" in result.warnings[0] and "seeds itself" in result.warnings[1]
    assert result.summary.n == 200 and not result.converged


def test_nan_is_left_out_and_counted():
    def model(rng):
        return {"x": rng.random(), "y": math.nan if rng.replication % 4 else rng.random()}

    result = run(model, replications=100)
    assert result.summary.n.values.tolist() == [100, 25]
    assert result.summary.estimate.sel(metric="y") == pytest.approx(result.samples.y.mean().item())
    assert '75 values of "y"' in result.notes[0]


def test_infinity_is_an_error_that_names_the_replication():
    with pytest.raises(distsim.ModelError, match='replication 7: "value" is infinite'):
        run(lambda rng: math.inf if rng.replication == 7 else rng.random())


def test_a_failure_past_the_stopping_point_does_not_count():
    assert run(lambda rng: rng.normal(10) / (rng.replication < 80)).summary.n == 80


def test_a_metric_that_appears_past_the_stopping_point_is_not_in_the_result():
    def model(rng):
        return {"x": rng.normal(10)} | ({"late": 1} if rng.replication >= 80 else {})

    assert list(run(model).samples) == ["x"]


def test_max_time_ends_on_a_prefix_and_is_not_converged():
    def slow(rng):
        time.sleep(0.02 if rng.replication < 40 else 600)
        return rng.exponential()

    with pytest.warns(DistsimWarning, match="max_time"):
        result = run(slow, max_time=1.5)
    n = result.summary.n.item()
    assert 0 < n <= 40 and not result.summary.converged and result.ended == "max_time"
    assert result.samples.equals(run(exponential, replications=n).samples)


def test_sums_alone_give_the_same_bits():
    kept, bare = (run(exponential, rtol=0.01, keep_samples=keep) for keep in (True, False))
    assert bare.summary.equals(kept.summary) and not bare.samples.data_vars


def test_samples_that_would_not_fit_are_dropped_before_they_get_there():
    options = {"params": {"arrival_rate": 1, "service_mean": 0.5, "customers": 2}}

    def interrupt_at_the_first(message, *where):
        said.append(str(message))
        if len(said) == 1:
            raise KeyboardInterrupt

    said = []
    with warnings.catch_warnings(action="always", category=DistsimWarning):
        warnings.showwarning = interrupt_at_the_first
        sweep = {"servers": range(1, 200)}
        result = run(distsim.models.queue, **options, sweep=sweep, replications=2**32, max_time=60)
    assert "not kept" in said[0] and result.ended == "interrupted"
    assert not result.samples.data_vars
