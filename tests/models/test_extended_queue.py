"""`queue` with lists, patience, priorities, fits and `visits`, as users meet them."""

import math

import numpy as np
import pytest
import scipy.stats

import distsim
from distsim import DistsimWarning, InputError
from distsim.models import customers, exact, network, queue
from distsim.models.kernels.simulators import simulator_for

DAY = {
    "arrival_rate": [1, 4, 2, 0],
    "servers": [2, 4, 3, 1],
    "step": 10,
    "service_mean": 1,
    "patience_mean": 3,
    "priorities": [0.25, 0.75],
    "horizon": 40,
}
PLAIN = {"arrival_rate": 0.8, "service_mean": 1}
FIXED = {"interarrival": "deterministic", "service": "deterministic"}


def run(params, study=distsim.run, **options):
    return study(queue, params=params, **{"replications": 50, "seed": 1, "workers": 0, **options})


def steady(params, **options):
    return distsim.steady_state(queue, params=params, seed=1, workers=0, **options)


def without(params, *names):
    return {name: value for name, value in params.items() if name not in names}


# Exact values.


def test_erlang_a_is_shown_and_met(agrees):
    params = {"arrival_rate": 10, "service_mean": 1, "servers": 10, "patience_mean": 2}
    summary = steady(params, rtol=0.02).summary
    known = summary.exact.sel(metric=["abandonment", "in_queue", "wait"])
    assert known.values == pytest.approx([0.103913, 2.078264, 0.207826], abs=5e-7)
    assert summary.exact.notnull().all() and agrees(summary, summary.exact)


def test_cobhams_waits_are_shown_and_met(agrees):
    summary = steady(PLAIN | {"priorities": [0.25, 0.75]}, rtol=0.03).summary
    assert summary.exact.sel(metric=["wait_0", "wait_1"]).values == pytest.approx([1, 5])
    assert summary.exact.notnull().all() and agrees(summary, summary.exact)


@pytest.mark.parametrize(
    "more",
    [
        {"priorities": [0.1, 0.5, 0.4], "servers": 3, "arrival_rate": 2.1, "discipline": "random"},
        {"priorities": [0.5, 0.5], "service": scipy.stats.gamma(3), "discipline": "lifo"},
        {"patience_mean": 4, "arrival_rate": 3, "servers": 2, "capacity": 6},
        {"patience": scipy.stats.expon(scale=4), "arrival_rate": 3, "discipline": "lifo"},
        {"servers": [2, 2], "arrival_rate": [1.5], "step": 3},
    ],
)
@pytest.mark.parametrize("method", ["replications", "regenerative"])
def test_the_formulas_hold_wherever_they_are_shown(more, method, agrees):
    if method == "regenerative" and "patience" in more:
        more = more | {"arrival_rate": 1.2}  # or else it would hardly ever be empty
    length = 300_000 if method == "regenerative" else 10_000
    summary = steady(PLAIN | more, method=method, observations=length).summary
    assert summary.exact.notnull().all() and agrees(summary, summary.exact)


@pytest.mark.parametrize(
    "more",
    [
        {"arrival_rate": [0.5, 1], "step": 2},
        {"servers": [1, 2], "step": 2},
        {"patience_mean": 2, "patience": "deterministic"},
        {"patience_mean": 2, "service": "uniform"},
        {"patience_mean": 2, "discipline": "sjf"},
        {"priorities": [0.5, 0.5], "servers": 2, "service": "uniform"},
    ],
)
def test_no_exact_value_is_shown_where_none_holds(more):
    summary = run(PLAIN | more | {"customers": 20}).summary
    assert "exact" not in summary and "steady_state" not in summary


def test_erlang_a_has_the_other_formulas_as_its_limits():
    patient = exact.erlang_a(1.5, 1, 2, patience_mean=1e12)
    assert without(patient, "abandonment") == pytest.approx(exact.mmc(1.5, 1, 2))
    hasty = exact.erlang_a(10, 1, 12, patience_mean=1e-9)
    assert hasty["abandonment"] == pytest.approx(exact.erlang_b(10, 12))
    # If patience is as long as service, the number present is that of unlimited servers.
    assert exact.erlang_a(5000, 1, 100, patience_mean=1)["in_system"] == pytest.approx(5000)
    limited = exact.erlang_a(3, 1, 2, patience_mean=1e12, capacity=7)
    assert without(limited, "abandonment") == pytest.approx(exact.mmck(3, 1, 2, 7))


def test_with_unlimited_servers_the_number_present_is_poisson(agrees):
    rates, time = [2, 0, 9], 5.0
    service = scipy.stats.lognorm(0.8, scale=2)
    ages = np.linspace(0, time, 500_001)
    rate_then = np.take(rates, ((time - ages) // 2).astype(int))
    mean = np.trapezoid(rate_then * service.sf(ages), ages)
    params = {"arrival_rate": rates, "step": 2, "service": service, "servers": 10**6}
    present = f"sum(visits.arrival + sojourns > {time})"
    metrics = {"mean": present, "variance": f"std({present}) ** 2", "few": f"{present} <= 6"}
    result = run(params | {"horizon": time}, metrics=metrics, replications=40_000)
    assert agrees(result.summary, np.array([mean, mean, scipy.stats.poisson.cdf(6, mean)]))


# Shifts and the end of a run.


@pytest.mark.filterwarnings("ignore:Every replication gave the same")
def test_a_hand_computed_day():
    # Arrivals at 1, 2, 3 and 4 need 3 each. Two servers work until 3, and then one until 6.
    params = FIXED | {"arrival_rate": 1, "service_mean": 3, "servers": [2, 1], "step": 3}
    params |= {"horizon": 4.5, "patience": "deterministic", "patience_mean": 2.5}
    # At 4 the first server goes home, having finished. The other takes the third customer at 5.
    # At 6 a second is on again, just before the fourth would give up.
    visits = run(params, keep="visits", replications=2).tables["visits"].query("replication == 0")
    assert visits.wait.tolist() == [0, 0, 2, 2] and visits.interval.tolist() == [0, 0, 1, 1]
    assert distsim.replay(queue, 0, seed=1, params=params) == pytest.approx(
        {
            "wait": 1,
            "sojourn": 4,
            "service_time": 3,
            "in_queue": 2 / 4.5,
            "in_system": 7.5 / 4.5,
            "utilization": 5.5 / 8.5,  # the hour of overtime counts above and below the line
            "abandonment": 0,
        }
    )
    hasty = distsim.replay(queue, 0, seed=1, params=params | {"patience_mean": 1.5})
    assert (hasty["abandonment"], hasty["wait"], hasty["sojourn"]) == (0.25, 0.625, 2.875)


def test_a_flat_roster_is_that_many_servers():
    flat = run(PLAIN | {"servers": [2] * 24, "step": 0.5, "customers": 300}).samples
    number = run(PLAIN | {"servers": 2, "customers": 300}).samples
    for name in number:
        assert flat[name].values == pytest.approx(number[name].values)


@pytest.mark.parametrize("model", [queue, network])
def test_a_horizon_that_cuts_off_much_waiting_draws_a_warning(model, tmp_path):
    params = {"arrival_rate": 1.5, "service_mean": 1}
    if model is network:
        params = {"arrival_rates": [1.5], "service_means": [1], "routing": "tandem"}
    options = {"params": params | {"horizon": 100}, "replications": 20, "seed": 1, "workers": 0}
    with pytest.warns(DistsimWarning, match="left out of the waits .* about 3.% of the waiting"):
        result = distsim.run(model, store=tmp_path, **options)
    assert ("visits.wait" in result.warnings[0]) == (model is queue)
    assert distsim.load(tmp_path).warnings == result.warnings
    assert not distsim.run(model, metrics="in_queue", **options).warnings


@pytest.mark.parametrize(("horizon", "notes"), [(90, 1), (1000, 0)])
def test_a_horizon_that_cuts_off_little_draws_a_note_or_nothing(horizon, notes):
    result = run(PLAIN | {"horizon": horizon}, metrics="wait")
    assert str(result).count("Note: In queue(), the customers who are still there") == notes
    assert not any("horizon" in warning for warning in result.warnings)


def test_visits_follow_everyone_to_the_end_and_leave_the_waits_as_they_were():
    params = {"arrival_rate": 1.5, "service_mean": 1, "horizon": 50}
    with pytest.warns(DistsimWarning, match="left out"):
        both = run(params, keep=["waits", "visits"]).tables
        assert both["waits"].equals(run(params, keep="waits").tables["waits"])
    drained = run(params | {"step": 50}, keep="visits")
    assert drained.tables["visits"].equals(both["visits"]) and both["visits"].served.all()
    assert len(both["visits"]) > 1.4 * len(both["waits"])
    assert "comes after the horizon, and is counted" in str(drained)


def test_customers_who_are_left_with_no_server_draw_a_warning():
    params = PLAIN | {"arrival_rate": [0, 0.9, 0], "servers": [0, 1, 0], "step": 20, "horizon": 60}
    with pytest.warns(DistsimWarning, match="no servers left at the horizon"):
        run(params)


def test_lists_that_drift_apart_draw_a_warning():
    with pytest.warns(DistsimWarning, match="after a time of 40 and the servers after 30"):
        run(DAY | {"servers": [2, 4, 3]})


def office(**options):
    """Return the profile of two weeks with a call every ten minutes from 8:00 to 20:00."""
    minutes = np.add.outer(1440 * np.arange(14), np.arange(481, 1200, 10)).ravel()
    return distsim.fit_arrivals(minutes, **options)


OPEN_HOURS = [2, 3] * 6
WHOLE_DAY = [1] * 8 + OPEN_HOURS + [1] * 4


@pytest.mark.parametrize(
    ("params", "words"),
    [
        ({"servers": 2, "horizon": 720}, "only 24 of the 72 arrivals.*until 480.*horizon=1440"),
        ({"servers": OPEN_HOURS, "step": 60, "horizon": 1440}, "repeat after a time of 720"),
        ({"servers": WHOLE_DAY, "step": 1, "horizon": 1440}, "repeat after a time of 24"),
    ],
)
def test_times_that_are_not_on_a_profiles_clock_draw_a_warning(params, words):
    with pytest.warns(DistsimWarning, match=words):
        run({"arrival_rate": office(), "service_mean": 25, **params}, metrics="utilization")


@pytest.mark.parametrize(
    ("fitting", "params"),
    [
        ({}, {"servers": WHOLE_DAY, "horizon": 1200}),
        ({}, {"servers": WHOLE_DAY, "step": 60, "customers": 50}),
        ({"start": 480}, {"servers": OPEN_HOURS, "step": 60, "horizon": 720}),
        ({"period": "7D"}, {"servers": WHOLE_DAY, "step": 60, "horizon": 1440}),
    ],
)
def test_times_that_are_on_its_clock_draw_none(fitting, params):
    params = {"arrival_rate": office(**fitting), "service_mean": 25, **params}
    assert not run(params, metrics="utilization").warnings


# The table of visits.


@pytest.mark.parametrize("more", [{"servers": 2}, {"discipline": "ps"}, {"capacity": 3}, DAY])
def test_visits_agree_with_the_metrics_however_a_run_is_cut(more, monkeypatch):
    params = PLAIN | without(more, "horizon") | {"customers": 500}
    metrics = {"wait": "wait", "of visits": "mean(visits.wait)", "last": "mean(visits.arrival)"}
    whole = run(params, metrics=metrics, replications=5).summary.estimate.values
    by_row = {"wait": "wait", "of visits": "sum(visits.wait) / count(visits.wait)"}
    samples = run(params, metrics=by_row, replications=5).samples
    assert samples["wait"].values == pytest.approx(samples["of visits"].values)
    monkeypatch.setattr(customers, "PIECE", 64)
    assert run(params, metrics=metrics, replications=5).summary.estimate.values == pytest.approx(
        whole
    )


def test_the_arrivals_of_each_interval_follow_its_rate(agrees):
    metrics = {"arrivals": "count(visits.arrival, by=visits.interval)"}
    result = run(DAY | {"horizon": 80}, metrics=metrics, replications=2000)
    curve = result.curves["arrivals"]
    assert curve.group.values.tolist() == [0, 1, 2]
    assert ((curve.band_lower < [20, 80, 40]) & (curve.band_upper > [20, 80, 40])).all()


def test_points_meet_the_same_customers_and_their_differences_are_precise():
    # With nobody to serve them each waits for as long as its patience, and with many for its work.
    sweep = {"servers": {"none": [0] * 99 + [1], "few": [1, 2], "many": [99]}, "initial": [0, 3]}
    with pytest.warns(DistsimWarning):
        tables = run(without(DAY, "servers"), sweep=sweep, keep=True, replications=5).tables
    visits = tables["visits"].assign(sojourn=tables["sojourns"].sojourns)
    at = {key: lines.reset_index() for key, lines in visits.groupby(["servers", "initial"])}
    patience = at["none", 0].wait
    work = at["many", 0].sojourn
    for lines in (at["few", 0], at["few", 3]):
        assert lines[["arrival", "priority"]].equals(at["none", 0][["arrival", "priority"]])
        assert 0.2 < lines.served.mean() < 0.8
        assert np.allclose(lines.wait[~lines.served], patience[~lines.served])
        assert np.allclose((lines.sojourn - lines.wait)[lines.served], work[lines.served])

    policies = {"now": {}, "one more": {"servers.2": 4}}
    result = run(DAY, distsim.compare, policies=policies, metrics="wait", replications=500)
    assert result.differences.variance_ratio.item() > 10


def test_a_list_of_rosters_has_readable_labels():
    rosters = [[1] * 8 + [peak] * 10 + [2] * 6 for peak in (10, 12)]
    params = PLAIN | {"step": 1, "customers": 30}
    result = run(params, sweep={"servers": rosters}, metrics="utilization")
    assert result.summary.servers.values.tolist() == ["[1×8 10×10 2×6]", "[1×8 12×10 2×6]"]


def test_scipys_distributions_have_readable_labels_and_no_path():
    sweep = {"service": [scipy.stats.gamma(2, scale=0.5), scipy.stats.lognorm(0.5)]}
    result = run(DAY, sweep=sweep, metrics="wait")
    assert result.summary.service.values.tolist() == ["gamma(2, scale=0.5)", "lognorm(0.5)"]
    with pytest.raises(InputError, match="has only the label"):
        result.plot("path")


@pytest.mark.slow
def test_an_entry_of_a_roster_can_be_varied():
    vary = {"servers.1": (2, 6), "servers.3": (1, 3)}  # hardly anyone is left for the last step
    result = run(DAY, distsim.sensitivity, vary=vary, metrics="wait", replications=1000)
    first, last = result.summary.estimate.sel(index="total", factor=list(vary)).values.ravel()
    assert first > 0.5 and last < 0.05  # the noise of a day has the rest


# Long runs.


@pytest.mark.parametrize("method", ["replications", "batch_means"])
def test_a_long_run_covers_whole_cycles(method, agrees):
    # With unlimited servers, a part of a cycle would be far from the mean of 1.5.
    params = {"arrival_rate": [3, 0], "step": 500, "service_mean": 1, "servers": 99}
    metrics = {
        "present": "in_system",
        "when": "mean(visits.arrival - 1000 * floor(visits.arrival / 1000))",
    }
    result = steady(params, metrics=metrics, method=method, observations=50_000)
    assert agrees(result.summary, np.array([1.5, 250]))
    assert (result.summary.stderr < 0.01 * result.summary.estimate).all()
    assert (result.summary.warmup % 1500 == 0).all()


@pytest.mark.slow
def test_a_long_run_agrees_with_a_long_replication(agrees):
    metrics = ["wait", "abandonment", "utilization", "mean(visits.served)"]
    result = steady(without(DAY, "horizon"), metrics=metrics, rtol=0.02)
    long = run(DAY | {"horizon": 40_000}, metrics=metrics, replications=40).summary
    assert result.converged and agrees(result.summary, long.estimate)


def test_a_roster_that_cannot_keep_up_has_no_steady_state():
    params = {"arrival_rate": [1, 4], "servers": [1, 3], "step": 50, "service_mean": 1}
    with pytest.warns(DistsimWarning, match="needs 2.5 servers on average and the roster has 2"):
        steady(params)


# Fits.


@pytest.mark.slow
@pytest.mark.parametrize(
    "shape",
    [
        *({"name": "lognormal", "cv": cv} for cv in (0, 0.01, 1.5, 100)),
        *({"name": "erlang", "k": k} for k in (1, 3, 1000)),
        *({"name": "hyperexponential", "cv": cv} for cv in (1, 1.001, 2, 10, 100)),
    ],
    ids=str,
)
def test_the_tables_of_named_shapes_give_the_times_of_a_plain_queue(shape):
    params = PLAIN | {"service": shape, "servers": 20, "arrival_rate": 1e-6, "customers": 50_000}
    options = {"keep": "sojourns", "metrics": "in_system", "replications": 2}
    plain = run(params, **options).tables["sojourns"].sojourns
    extended = run(params | {"priorities": [1]}, **options).tables["sojourns"].sojourns
    errors = (extended / plain - 1).abs()
    assert errors.quantile(0.999) < 1e-6 and errors.max() < 1e-4


def test_other_fits_and_rosters_compile_nothing(agrees):
    rng = np.random.default_rng(1)
    service = distsim.fit(rng.gamma(3, 0.4, 300))
    run(DAY)
    kernels = simulator_for.cache_info().currsize
    for fit in (service, service.redrawn(rng)):
        params = {"arrival_rate": [1, 2], "step": 5, "servers": 5, "service": fit, "horizon": 50}
        assert agrees(run(params, metrics="mean(sojourns - waits)").summary, fit.mean)
    assert agrees(run(params | {"service_mean": 2}, metrics="service_time").summary, 2)
    assert simulator_for.cache_info().currsize == kernels


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")  # of the log's own days
def test_a_profile_brings_its_rates_and_the_spread_of_its_periods(agrees):
    rng = np.random.default_rng(1)
    counts = rng.poisson(60 * rng.gamma(5, 1 / 5, 40)) + 1
    days = [20 * day + np.sort(rng.uniform(5, 20, count)) for day, count in enumerate(counts)]
    profile = distsim.fit_arrivals(np.concatenate(days), period=20, step=5)
    params = {"arrival_rate": profile, "servers": [0, 9, 9, 9], "service_mean": 1, "horizon": 40}
    arrivals = "count(visits.arrival)"
    result = run(params, metrics=[arrivals, f"std({arrivals}) ** 2"], replications=5000)
    variance = profile.mean + profile.dispersion * profile.mean**2
    assert profile.dispersion > 0.1
    assert agrees(result.summary, 2 * np.array([profile.mean, variance]))
    with pytest.raises(InputError, match="a value for each of its 4 steps"):
        run(params | {"servers": [9, 9]})


def test_inputs_in_different_units_are_refused():
    durations = np.random.default_rng(1).exponential(2e8, 300).astype("timedelta64[us]")
    fits = {"service": distsim.fit(durations), "patience": distsim.fit(durations, unit="s")}
    with pytest.raises(InputError, match='service in "min" and patience in "s"'):
        run(DAY | fits)


def test_a_store_notices_a_changed_fit_or_distribution(tmp_path):
    data = np.random.default_rng(1).gamma(3, 0.4, 300)
    others = [
        distsim.fit(data[1:]),
        scipy.stats.gamma(3, scale=0.4),
        scipy.stats.gamma(3, scale=0.5),
    ]
    for service in [distsim.fit(data), *others]:
        options = {"sweep": {"service": {"given": service}}, "metrics": "service_time"}
        params = without(DAY, "service_mean")
        stored = run(params, store=tmp_path, **options)
        assert stored.summary.equals(run(params, **options).summary)


def test_an_experiment_file_takes_lists_paths_and_scipys_distributions(cli, write):
    text = """
        model = "queue"
        replications = 30
        seed = 1
        workers = 0
        metrics = ["wait", "mean(visits.served)"]
        [params]
        arrival_rate = [1, 4, 2, 0]
        servers = [2, 4, 3, 1]
        step = 10
        service = {distribution = "gamma", a = 2, scale = 0.5}
        patience_mean = 3
        priorities = [0.25, 0.75]
        horizon = 40
        [sweep]
        servers.1 = [3, 5]
    """
    assert cli("run", write("day.toml", text), "--out", "day.nc").status == 0
    params = without(DAY, "service_mean") | {"service": scipy.stats.gamma(2, scale=0.5)}
    options = {"sweep": {"servers.1": [3, 5]}, "metrics": ["wait", "mean(visits.served)"]}
    assert distsim.load("day.nc").summary.equals(run(params, replications=30, **options).summary)


# What is refused.


@pytest.mark.parametrize(
    ("more", "message"),
    [
        ({"arrival_rate": [1, -2, 2, 0]}, r"arrival_rate\[1\] must be zero or more, not -2"),
        ({"arrival_rate": [1, math.nan]}, r"arrival_rate\[1\] must be a finite number"),
        ({"arrival_rate": [0, 0]}, "nobody arrives"),
        ({"arrival_rate": []}, "empty list"),
        ({"step": None}, "arrival_rate is a list, so step must say how long"),
        ({"step": None, "arrival_rate": 1}, "servers is a list, so step must say how long"),
        ({"step": 1e-9}, "one unit of time"),
        ({"servers": [0, 0, 0, 0]}, "the roster has no servers left"),
        ({"servers": [1, 2.5]}, r"servers\[1\] must be a whole number"),
        ({"servers": {1, 2}}, "servers must be a whole number"),
        ({"servers.2": -1}, r"servers\[2\] must be at least 0"),
        ({"capacity": 3}, "includes those in service at the 4 servers"),
        ({"priorities": [0.2, 0.7]}, r"must sum to 1, but \[0.2, 0.7\] sums to 0.9"),
        ({"priorities": [1.2, -0.2]}, r"priorities\[1\] must be zero or more"),
        ({"priorities": 2}, "must be a list"),
        ({"patience_mean": 0}, "patience_mean must be above zero"),
        ({"patience_mean": None, "patience": "uniform"}, "patience_mean is missing"),
        ({"discipline": "ps"}, "cannot go with patience, priorities or a roster"),
        ({"initial": "stationary"}, "stationary state is not known"),
        ({"service": scipy.stats.norm(1, 1)}, "service: it gives negative times"),
        ({"service": scipy.stats.lomax(0.9)}, "service: .* no mean"),
        ({"service": scipy.stats.gamma}, "service: .* one valid value for each of its parameters"),
    ],
)
def test_impossible_parameters_are_named(more, message):
    with pytest.raises(InputError, match=message):
        run(DAY | more)


def test_studies_that_cannot_work_say_why():
    endless = without(DAY, "horizon")
    with pytest.raises(InputError, match="does not start afresh"):
        steady(endless, method="regenerative")
    with pytest.raises(InputError, match="whole cycles of about 70"):
        steady(endless, observations=500)
    with pytest.raises(InputError, match="restart cannot split"):
        distsim.restart(queue, params=endless, level=20)
    with pytest.raises(InputError, match='"visits" is a table'):
        run(DAY, metrics="mean(visits)")
    with pytest.raises(InputError, match="visits.wait"):
        run(DAY, metrics="mean(visits.wiat)")


@pytest.mark.parametrize("reduction", [{"antithetic": True}, {"controls": True}])
def test_variance_reduction_keeps_the_mean(reduction, agrees):
    params = without(DAY, "service_mean") | {"service": scipy.stats.gamma(2, scale=0.5)}
    truth = run(params, metrics="wait", replications=40_000).summary.estimate.item()
    summary = run(params, metrics="wait", replications=1000, **reduction).summary.sel(metric="wait")
    assert agrees(summary, truth) and summary.variance_ratio.item() > 1.1
