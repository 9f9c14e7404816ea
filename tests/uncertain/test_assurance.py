"""`select_cheapest` under uncertain inputs."""

import pytest
from scipy import stats

import distsim

DEMAND = {"demand": stats.norm(10, 1)}


def day(rng, demand, stock, other=0.0):
    noise = rng.standard_normal()
    return {"short": demand - stock + noise, "late": other + 10 - stock + noise, "sold": demand}


def choose(seed=1, **options):
    usual = {
        "uncertain": DEMAND,
        "sweep": {"stock": [10, 10.5, 11, 11.5, 12, 12.5, 13]},
        "require": "short <= 0",
        "tolerance": 0.1,
    }
    return distsim.select_cheapest(day, seed=seed, workers=0, **usual | options)


@pytest.mark.parametrize(("assurance", "stock"), [(None, 11.5), (0.6, 10.5), ("98.5%", 12.5)])
def test_the_choice_is_good_under_the_assured_share_of_inputs(assurance, stock):
    result = choose(assurance=assurance)
    assert result.best == {"stock": stock} and result.converged
    run = result.summary.sel(metric="short", stock=slice(None, stock))
    assert run.p_meets.values == pytest.approx(stats.norm.cdf(run.stock - 10), abs=0.04)
    assert run.meets.values.tolist() == [0] * (run.stock.size - 1) + [1]


def test_all_requirements_must_hold_under_the_same_inputs():
    uncertain = {**DEMAND, "other": stats.norm()}
    result = choose(uncertain=uncertain, require=["short <= 0", "late <= 0"], assurance=0.91)
    assert result.best == {"stock": 12}  # at 11.5 each holds under 93%, and both under 87%
    p_meets = result.summary.p_meets.sel(stock=11.5, metric="short")
    assert p_meets == pytest.approx(stats.norm.cdf(1.5) ** 2, abs=0.04)
    assert "under 91% of the plausible inputs" in " ".join(str(result).split())


def test_a_threshold_is_chosen_from_one_set_of_replications():
    options = {"params": {"stock": 0}, "sweep": {"shelf": [10, 11, 11.5, 12]}, "cost": "shelf"}
    result = choose(require="mean(short) <= shelf", **options)
    assert result.best == {"shelf": 11.5}
    assert result.metadata.work == result.summary.n.max()


def test_no_point_is_chosen_if_none_is_good_under_enough_inputs():
    result = choose(sweep={"stock": [10, 10.5]})
    assert result.best is None and result.converged and "No point has" in str(result)


def test_an_event_that_has_not_happened_does_not_pass_a_limit_too_small_to_see():
    def model(rng, p, guards):
        return rng.random() < p / guards

    options = {"require": "value <= 1e-6", "tolerance": 1e-7, "max_replications": 2400}
    with pytest.warns(distsim.DistsimWarning):
        result = distsim.select_cheapest(
            model, uncertain={"p": (1e-5, 2e-5)}, sweep={"guards": [1]}, workers=0, **options
        )
    assert result.best is None and not result.converged


@pytest.mark.slow
def test_the_assurance_is_kept_over_many_trials():
    # The 90% needs a stock of 11.28. One point misses that by the tolerance, and one beats it so.
    options = {"sweep": {"stock": [11.07, 11.49, 12]}, "tolerance": 0.2}
    chosen = [choose(seed, **options).best["stock"] for seed in range(20)]
    assert chosen.count(11.49) >= stats.binom.ppf(1e-3, 20, 0.95)


def stopped_at_a_close_call(shelves, **options):
    """A run that is interrupted while it tests the first shelf. All the shelves share its rows."""
    calls = []

    def interrupted(rng, demand):
        calls.append(demand)
        if len(calls) > 6000:  # which is between the first look and the second
            raise KeyboardInterrupt
        return demand + rng.standard_normal()

    options |= {"require": "mean(value) <= shelf", "tolerance": 0.001, "cost": "shelf"}
    with pytest.warns(distsim.DistsimWarning, match='interrupted|changes "calls"'):
        return distsim.select_cheapest(
            interrupted, uncertain=DEMAND, sweep={"shelf": shelves}, seed=1, workers=0, **options
        )


def test_a_run_that_is_cut_short_names_the_tolerance_and_a_dearer_point_that_looks_safe(tmp_path):
    result = stopped_at_a_close_call([11.28, 11.4, 14.5, 15])  # 90% of demands are below 11.28
    text = " ".join(str(result).split())
    assert result.best is None
    assert "The test at shelf=11.28 was still open" in text and "A larger tolerance" in text
    assert "The cheapest that looks safe so far is shelf = 14.5, at a cost of 14.5:" in text
    result.report(tmp_path / "r.html")
    assert (tmp_path / "r.html").read_text(encoding="utf-8").count("looks safe") == 2


def test_an_interval_does_not_vouch_for_a_higher_assurance_than_it_covers():
    result = stopped_at_a_close_call([12.33, 15], assurance=0.99)
    assert result.best is None and "looks safe" not in " ".join(str(result).split())


def test_a_budget_that_leaves_a_point_open_names_the_tolerance_and_goes_on_to_a_dearer_one():
    with pytest.warns(distsim.DistsimWarning, match="a larger tolerance"):
        result = choose(sweep={"stock": [11.28, 14.5, 15]}, tolerance=0.001, max_replications=1200)
    assert result.best == {"stock": 14.5} and not result.converged
