"""A parameter's name in an expression is its value. The oracle is that value written out."""

import dataclasses
import datetime
import enum
import functools

import numpy as np
import pytest

import distsim
from distsim import InputError
from distsim.studies.arguments import bindings

FEW = {"replications": 60, "seed": 1, "workers": 0}
INTERVAL = ["estimate", "lower", "upper"]


def ward(rng, load=8.0, beds=10, kind="acute", p=0.5):
    census = rng.poisson(load, 7)
    kinds = np.where(rng.random(7) < 0.3, "acute", "planned")
    return {"census": census, "kinds": kinds, "busy": float(census.mean())}


def numeric_ward(rng, load=8.0, beds=10):
    census = np.empty(7)
    for day in range(7):
        census[day] = rng.poisson(load)
    return {"census": census, "busy": census.mean()}


def cells(result, part="summary"):
    return getattr(result, part)[INTERVAL].to_array().values.reshape(len(INTERVAL), -1)


def assert_agree(result, expected):
    np.testing.assert_allclose(cells(result), cells(expected), rtol=1e-12)


@pytest.mark.parametrize(
    "text",
    [
        "mean(census > {beds})",
        "busy > {beds} - 2",
        "mean(busy) / {beds}",
        "10 * {beds} + mean(census)",
        "quantile(census, 0.9) / {beds}",
        "mean(census[kinds == {kind}])",
        "sum(census > {beds})",
        "quantile(census, {p})",
        "histogram(census, bins=[0, {beds}, inf])",
    ],
)
@pytest.mark.parametrize("params", [{}, {"beds": np.int64(9), "kind": "planned", "p": 0.8}])
def test_a_name_is_the_value_that_is_given_or_else_the_default(text, params):
    values = {"beds": 10, "kind": "acute", "p": 0.5} | params
    written = text.format(beds=values["beds"], kind=f'"{values["kind"]}"', p=values["p"])
    named = text.format(beds="beds", kind="kind", p="p")
    result = distsim.run(ward, params=params, metrics=[named], **FEW)
    assert_agree(result, distsim.run(ward, params=params, metrics=[written], **FEW))
    assert result.summary.metric.item() == named


@pytest.mark.parametrize(
    ("sweep", "text"),
    [({"beds": [8, 11]}, "mean(census > {})"), ({"p": [0.2, 0.7]}, "cvar(census, {})")],
)
def test_a_swept_parameter_has_its_value_at_each_point(sweep, text):
    ((name, values),) = sweep.items()
    result = distsim.run(ward, sweep=sweep, metrics=[text.format(name)], **FEW)
    expected = distsim.run(ward, metrics=[text.format(value) for value in values], **FEW)
    assert_agree(result, expected)


def test_each_policy_has_its_own_value():
    policies = {"now": {}, "more": {"beds": 12}}
    result = distsim.compare(ward, policies=policies, metrics=["mean(census > beds)"], **FEW)
    texts = ["mean(census > 10)", "mean(census > 12)", "mean(census > 12) - mean(census > 10)"]
    expected = cells(distsim.run(ward, metrics=texts, **FEW))
    np.testing.assert_allclose(cells(result), expected[:, :2])
    np.testing.assert_allclose(cells(result, "differences"), expected[:, 2:])


@pytest.mark.parametrize("text", ["mean(census > beds)", "mean(census) / mean(beds)"])
@pytest.mark.parametrize("size", [None, 7])
def test_an_output_of_the_same_name_wins(text, size):
    def with_closures(rng, beds=1000):
        return {"census": rng.poisson(8, 7), "beds": rng.integers(6, 11, size)}

    result = distsim.run(with_closures, metrics=[text], **FEW)
    assert_agree(result, distsim.run(lambda rng: with_closures(rng), metrics=[text], **FEW))


@pytest.mark.parametrize("size", [None, 2])
def test_an_output_that_some_replications_lack_wins_in_all_of_them(size, tmp_path):
    def closing(rng, beds=1000):
        closed = {"beds": rng.uniform(6, 9, size)} if rng.replication % 20 == 19 else {}
        return {"busy": rng.poisson(8), **closed}

    options = {"metrics": ["mean(busy - beds)"], **FEW}
    expected = distsim.run(lambda rng: closing(rng), **options)
    assert expected.summary.n.item() == 3
    for _ in range(2):
        assert_agree(distsim.run(closing, store=tmp_path, **options), expected)
    assert_agree(distsim.load(tmp_path), expected)


class Kind(enum.Enum):
    ACUTE = 1
    PLANNED = 2


@pytest.mark.parametrize("limit", [datetime.timedelta(minutes=2), np.timedelta64(2, "m")])
def test_a_duration_and_an_enum_are_read_as_outputs_are(limit):
    def visits(rng, limit, wanted=Kind.ACUTE):
        kinds = [Kind.ACUTE if draw < 0.3 else Kind.PLANNED for draw in rng.random(5)]
        return {"kinds": kinds, "waits": rng.integers(0, 300, 5).astype("timedelta64[s]")}

    options = {"params": {"limit": limit}, **FEW}
    result = distsim.run(visits, metrics=["mean(waits > limit and kinds == wanted)"], **options)
    written = ['mean(waits > "2min" and kinds == "Kind.ACUTE")']
    assert_agree(result, distsim.run(visits, metrics=written, **options))


def test_an_empty_array_does_not_hide_a_parameter():
    def arrivals(rng, beds=0):
        return [1.0] * rng.poisson(0.5)

    result = distsim.run(arrivals, metrics=["count(value) > beds"], **FEW)
    assert_agree(result, distsim.run(arrivals, metrics=["count(value) > 0"], **FEW))
    assert result.summary.n.item() == 60


@dataclasses.dataclass
class Config:
    beds: int = 10


def test_a_path_leads_into_an_argument_and_any_keyword_is_a_parameter():
    def configured(rng, config: Config, **more):
        return {"census": rng.poisson(8, 7)}

    text = "mean(census > config.beds - spare)"
    sweep = [{"config.beds": 9}, {}]
    result = distsim.run(configured, params={"spare": 1}, sweep=sweep, metrics=[text], **FEW)
    expected = distsim.run(configured, metrics=["mean(census > 8)", "mean(census > 9)"], **FEW)
    assert_agree(result, expected)


@pytest.mark.slow
def test_a_factor_has_the_value_that_was_drawn_for_the_row():
    def hidden(rng, load=8.0, beds=10):
        return {"excess": ward(rng, load)["busy"] - beds}

    options = {"vary": {"load": (6.0, 9.0), "beds": (8, 12)}, **FEW, "replications": 200}
    result = distsim.sensitivity(ward, metrics=["busy - beds"], **options)
    assert_agree(result, distsim.sensitivity(hidden, **options))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["batch_means", "regenerative"])
@pytest.mark.parametrize("text", ["mean(wait > {})", "mean(wait) / {}", "median(wait) + {}"])
def test_a_long_run_knows_its_parameters(method, text):
    def line(rng, patience=2):
        wait = 0.0
        while True:
            if wait == 0:
                yield distsim.REGENERATION
            yield {"wait": wait}
            wait = max(wait + rng.exponential(0.6) - rng.exponential(1), 0.0)

    options = {"method": method, "observations": 4000, "seed": 1, "workers": 0}
    result = distsim.steady_state(line, metrics=[text.format("patience")], **options)
    assert_agree(result, distsim.steady_state(line, metrics=[text.format(2)], **options))


@pytest.mark.filterwarnings("ignore:Sweeping")
def test_select_best_weighs_a_cost_of_the_parameters():
    text = "beds + 8 * mean(census > beds)"
    sweep = {"beds": [2, 5, 30]}
    result = distsim.select_best(ward, sweep=sweep, metric=text, indifference=1, seed=1, workers=0)
    assert result.best == {"beds": 2}
    assert result.summary.estimate.sel(beds=30, metric=text).item() == 30


@pytest.mark.slow
@pytest.mark.parametrize("workers", [0, 2])
def test_compiled_and_built_in_models_have_them_too(workers):
    options = FEW | {"workers": workers}
    model = distsim.jit(type(numeric_ward)(numeric_ward.__code__, globals(), None, (8.0, 10)))
    result = distsim.run(model, metrics=["mean(census > beds)", "busy / load"], **options)
    expected = distsim.run(numeric_ward, metrics=["mean(census > 10)", "busy / 8"], **FEW)
    assert_agree(result, expected)

    queue = functools.partial(distsim.models.queue, arrival_rate=1, service_mean=1.5, servers=2)
    for study, size in [
        (distsim.run, {"params": {"customers": 50}, "replications": 60}),
        (distsim.steady_state, {"observations": 20_000}),
    ]:
        named = ["mean(waits > service_mean)", "mean(wait) * servers"]
        result = study(queue, metrics=named, seed=1, workers=workers, **size)
        written = ["mean(waits > 1.5)", "mean(wait) * 2"]
        assert_agree(result, study(queue, metrics=written, seed=1, workers=0, **size))


def test_a_store_serves_each_value_its_own_rows(tmp_path):
    options = {"metrics": ["mean(census > beds)", "quantile(census, p)"], **FEW}
    for sweep in ({"beds": [8]}, {"beds": [9, 8]}, {"p": [0.3, 0.5]}):
        with_store = distsim.run(ward, sweep=sweep, store=tmp_path, **options)
        assert with_store.summary.equals(distsim.run(ward, sweep=sweep, **options).summary)
        assert distsim.load(tmp_path).summary.equals(with_store.summary)


def test_rows_that_were_stored_while_the_name_was_unknown_do_not_serve(tmp_path, monkeypatch):
    options = {"metrics": ["mean(census > beds)"], **FEW}
    with monkeypatch.context() as as_released:
        as_released.setattr(bindings, "_arguments_among", lambda names, scenarios: {})
        with pytest.raises(InputError, match='"beds"'):
            distsim.run(ward, store=tmp_path, **options)
    assert (tmp_path / "distsim-rows.log").stat().st_size
    assert_agree(distsim.run(ward, store=tmp_path, **options), distsim.run(ward, **options))


@pytest.mark.parametrize(
    ("text", "options", "message"),
    [
        ("mean(census > bed)", {}, 'unknown name "bed".* Did you mean "beds"'),
        ("mean(census > beds)", {"params": {"beds": [1]}}, '"beds" holds no number or text'),
        ("mean(census > beds)", {"sweep": {"beds": [9, None]}}, "is None in one scenario"),
        ("mean(census > kind)", {}, "numbers are needed here"),
        ("quantile(census, q)", {}, "a plain number, or a parameter's name"),
        ("quantile(census, beds)", {}, "p must be above 0 and below 1.* make it 10"),
        ("census[beds]", {"params": {"beds": 1}}, "no parameter of the model"),
        ("curve(census, step=beds)", {"sweep": {"beds": [1, 2]}}, "cannot be swept"),
        ("quantile(census, p)", {"policies": {"a": {}, "b": {"p": 0.1}}}, "neither a policy"),
    ],
)
def test_a_parameter_that_cannot_serve_is_named(text, options, message):
    study = distsim.compare if "policies" in options else distsim.run
    with pytest.raises(InputError, match=message):
        study(ward, metrics=[text], **FEW, **options)
