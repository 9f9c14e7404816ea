"""A model's outputs in the forms that other libraries give them: labelled, typed, and timed."""

import datetime as dt
import enum
from decimal import Decimal

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
import xarray as xr

import distsim

# Many models here return one shared object, whose library fills its caches as it is read.
pytestmark = pytest.mark.filterwarnings(
    "ignore:No variation", "ignore:Every replication", "ignore:The model changes"
)


def run(output, text, **options):
    """Run a model that always returns this output, for one expression."""
    options = {"replications": 3, "seed": 1, "workers": 0} | options
    return distsim.run(lambda rng: output, metrics={"m": text}, **options)


def estimate(output, text):
    return run(output, text).summary.estimate.item()


def curve(output, text):
    return run(output, text).curves["m"].estimate.to_series().to_dict()


def kept(output):
    options = {"keep": ["out"], "replications": 1, "seed": 1, "workers": 0}
    table = distsim.run(lambda rng: {"out": output}, **options).tables["out"]
    return table.drop(columns="replication").to_dict("list")


# Labelled arrays and tables.

TIMES = [0, 10, 60]
ARRAY = xr.DataArray([1, 2, 3], coords={"time": TIMES})


@pytest.mark.parametrize(
    ("output", "name"),
    [
        ({"s": ARRAY}, "s"),
        (ARRAY, "value"),
        ({"s": xr.DataArray([1, 2, 3], dims="event", coords={"time": ("event", TIMES)})}, "s"),
        ({"s": ARRAY.assign_coords(ward="east")}, "s"),
        (ARRAY.to_dataset(name="s"), "s"),
        ({"data": ARRAY.to_dataset(name="s")}, "data.s"),
        ({"data": xr.Dataset({"s": ARRAY, "cost": 5.0})}, "data.s"),
        ({"s": pd.Series([1, 2, 3], pd.MultiIndex.from_arrays([TIMES]))}, "s"),
        ({"s": pd.Series([1, 2, 3], pd.CategoricalIndex(TIMES))}, "s"),
        ({"s": pd.Series([1, 2, 3], pd.Index(TIMES, dtype="Int64"), dtype="Int64")}, "s"),
        ({"s": pd.Series([1, 2, 3], pd.Index(TIMES, dtype=object), dtype="category")}, "s"),
        ({"s": pd.Series([1, 2, 2, 2, 2, 2, 3], pd.RangeIndex(0, 70, 10))}, "s"),
        ({"s": dict(zip(map(Decimal, TIMES), [1, 2, 3], strict=True))}, "s"),
    ],
)
def test_the_labels_of_an_array_are_the_times_of_its_curve(output, name):
    assert curve(output, f"curve({name}, step=30)") == {0: 1, 30: 2, 60: 3}


def test_a_dataset_of_two_dimensions_is_a_table_with_a_line_for_each_cell():
    wealth = xr.DataArray([[10, 20], [30, 40]], coords={"step": [1, 2], "agent": ["a", "b"]})
    output = {"agents": wealth.to_dataset(name="wealth")}
    assert estimate(output, 'mean(agents.wealth[agents.agent == "b"])') == 30
    assert curve(output, 'curve(agents.wealth, at=agents.step, ties="mean")') == {1: 15, 2: 35}


def test_a_data_array_labelled_with_names_is_a_record_and_an_array():
    output = xr.DataArray([1.0, 3.0], coords={"ward": ["east", "west"]})
    assert estimate(output, "west") == 3
    assert estimate(output, "mean(value)") == 2


@pytest.mark.parametrize(
    ("output", "table"),
    [
        (ARRAY, {"time": TIMES, "out": [1, 2, 3]}),
        (ARRAY.to_dataset(name="s"), {"time": TIMES, "s": [1, 2, 3]}),
        (xr.DataArray([1, 2]), {"out": [1, 2]}),
        (pa.table({"a": [1, 2], "b": ["x", "y"]}), {"a": [1, 2], "b": ["x", "y"]}),
        (
            pd.Series([5, 6], pd.MultiIndex.from_tuples([(1, "a"), (1, "b")], names=["t", "id"])),
            {"index": ["(1, 'a')", "(1, 'b')"], "t": [1, 1], "id": ["a", "b"], "out": [5, 6]},
        ),
    ],
)
def test_a_kept_output_keeps_its_labels(output, table):
    assert kept(output) == table


@pytest.mark.parametrize(
    "table",
    [
        pa.table({"wait": [1, None, 4, 9], "kind": ["a", "a", "a", None]}),
        pa.record_batch({"wait": [1, 4, 9], "kind": pa.array(["a", "a", "b"]).dictionary_encode()}),
        {"wait": pa.chunked_array([[1, None], [4, 9]]), "kind": pa.array(["a", "a", "a", "b"])},
        pd.DataFrame({"wait": [1, None, 4, 9], "kind": ["a", "a", "a", None]}).convert_dtypes(),
    ],
)
def test_tables_of_arrow_and_nullable_columns_are_read(table):
    assert estimate({"p": table}, 'mean(p.wait[p.kind == "a"])') == 2.5


# Text.


class Kind(str, enum.Enum):  # noqa: UP042, since this is the form that prints as "Kind.URGENT"
    URGENT = "urgent"
    ROUTINE = "routine"


Named = enum.StrEnum("Named", ["URGENT", "ROUTINE"])
Plain = enum.Enum("Plain", {"URGENT": "urgent", "ROUTINE": "routine"})
Numbered = enum.IntEnum("Numbered", ["URGENT", "ROUTINE"])
KINDS = ["urgent", "routine", "routine"]
WAITS = [1.0, 10.0, 20.0]


@pytest.mark.parametrize(
    "kinds",
    [
        [Kind(kind) for kind in KINDS],
        pd.Series([Kind(kind) for kind in KINDS], dtype=object),
        pd.Categorical(pd.Series([Kind(kind) for kind in KINDS], dtype=object)),
        [Named(kind) for kind in KINDS],
        [kind.encode() for kind in KINDS],
        np.array(KINDS, "S"),
        [np.str_(kind) for kind in KINDS],
        pd.Categorical(KINDS),
    ],
)
def test_any_kind_of_string_is_equal_to_its_text(kinds):
    output = {"p": {"wait": WAITS, "kind": kinds}}
    assert estimate(output, 'mean(p.wait[p.kind != "urgent"])') == 15


def test_an_enum_is_read_in_records_as_a_single_value_and_in_a_kept_table():
    records = [{"wait": wait, "kind": Kind(kind)} for wait, kind in zip(WAITS, KINDS, strict=True)]
    assert estimate({"p": records}, 'mean(p.wait[p.kind != "urgent"])') == 15
    assert estimate({"kind": Kind.URGENT}, 'mean(kind == "urgent")') == 1
    assert kept(records)["kind"] == KINDS


@pytest.mark.parametrize(
    ("members", "other"), [(Kind, '"Kind.URGENT"'), (Plain, '"Plain.URGENT"'), (Numbered, "1")]
)
def test_an_enums_member_is_equal_to_what_it_prints_as(members, other):
    output = {"wait": WAITS, "kind": [members[kind.upper()] for kind in KINDS]}
    assert estimate(output, f"mean(wait[kind != {other}])") == 15


def test_a_plain_enum_is_not_equal_to_its_value_and_a_warning_says_what_to_write():
    output = {"wait": WAITS, "kind": [Plain(kind) for kind in KINDS]}
    with pytest.warns(distsim.DistsimWarning, match='Did you mean "Plain.URGENT"'):
        assert estimate(output, 'mean(wait[kind != "urgent"])') == pytest.approx(np.mean(WAITS))


def sorted_patients(rng):
    urgent = [rng.random() < 0.3 for _ in range(rng.poisson(3))]
    return {
        "wait": rng.exponential(1.0, len(urgent)),
        "kind": [Kind.URGENT if flag else Kind.ROUTINE for flag in urgent],
        "plain": [Plain.URGENT if flag else None for flag in urgent],
        "word": ["urgent" if flag else "routine" for flag in urgent],
        "first": Kind.URGENT if urgent and urgent[0] else Kind.ROUTINE,
        "rank": [Numbered.URGENT if flag else Numbered.ROUTINE for flag in urgent],
    }


@pytest.mark.slow
def test_a_compiled_model_gives_its_text_and_enums_as_a_plain_one_does():
    alike = ['kind != "routine"', 'kind == "Kind.URGENT"', 'plain == "Plain.URGENT"']
    alike += ['word == "urgent"', "rank == 1"]
    metrics = [*(f"mean(wait[{condition}])" for condition in alike), 'first == "urgent"']
    options = {"metrics": metrics, "replications": 500, "seed": 1, "workers": 0, "verify": False}
    plain = distsim.run(sorted_patients, keep=["kind"], **options)
    assert len(set(plain.summary.estimate.values[: len(alike)])) == 1
    compiled = distsim.jit(sorted_patients)
    assert distsim.run(compiled, **options).summary.equals(plain.summary)
    assert (
        distsim.run(compiled, keep=["kind"], **options).tables["kind"].equals(plain.tables["kind"])
    )


def triage(rng, urgent=0.3):
    return {"wait": rng.exponential(), "kind": "urgent" if rng.random() < urgent else "routine"}


MISSPELT = (
    'No value of "kind" was equal to "urgnet". Its values were "routine", "urgent". '
    'Did you mean "urgent"?'
)


def warnings_of(model, text, **options):
    options = {"replications": 50, "seed": 1, "workers": 0} | options
    warnings = distsim.run(model, metrics=[text], **options).warnings
    return [warning for warning in warnings if warning.startswith("No value")]


@pytest.mark.filterwarnings("ignore:No value")
def test_a_text_that_matches_no_value_draws_a_warning_from_a_store_too(tmp_path):
    text = 'mean(wait[kind != "urgnet"])'
    assert warnings_of(triage, text, store=tmp_path) == [MISSPELT]
    assert warnings_of(triage, text, store=tmp_path, verify=False) == [MISSPELT]
    assert MISSPELT in distsim.load(tmp_path).warnings
    assert warnings_of(triage, 'mean(wait[kind != "urgent"])', store=tmp_path) == []


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No value")
@pytest.mark.parametrize(("compiled", "workers"), [(False, 2), (True, 0)])
def test_a_text_that_matches_no_value_draws_a_warning_on_workers_and_compiled(compiled, workers):
    def model(rng):
        return {"wait": rng.exponential(), "kind": "urgent" if rng.random() < 0.3 else "routine"}

    model = distsim.jit(model) if compiled else model
    text = 'mean(wait[kind != "urgnet"])'
    assert warnings_of(model, text, workers=workers, replications=5000) == [MISSPELT]


def test_a_text_that_matches_at_one_point_or_among_many_others_draws_no_warning():
    assert not warnings_of(triage, 'mean(wait[kind != "urgent"])', sweep={"urgent": [0, 0.5]})
    names = [f"agent {number}" for number in range(500)]
    assert not run({"name": names}, 'mean(name == "agent 499")').warnings[1:]
    with pytest.warns(distsim.DistsimWarning, match="over 100 other values"):
        run({"name": names}, 'mean(name == "agent 500")')


# Dates and durations.

MINUTES = [dt.timedelta(minutes=1), None, dt.timedelta(minutes=2)]


@pytest.mark.parametrize(
    "stay",
    [
        MINUTES,
        pd.Series(MINUTES),
        pd.to_timedelta(MINUTES),
        list(pd.to_timedelta(MINUTES)),
        np.array([1, "NaT", 2], "m8[m]"),
        np.ma.array(np.array([1, 9, 2], "m8[m]"), mask=[0, 1, 0]),
        pa.array(MINUTES),
        xr.DataArray(pd.to_timedelta(MINUTES).to_numpy()),
        dt.timedelta(seconds=90),
        pd.Timedelta("90s"),
        np.timedelta64(90_000, "ms"),
    ],
)
def test_durations_are_seconds_and_the_result_says_so(stay):
    result = run({"stay": stay}, "mean(stay)")
    assert result.summary.estimate.item() == 90
    assert 'The durations in "stay" are taken in seconds.' in str(result)


@pytest.mark.parametrize("wrap", [lambda stay: stay, lambda stay: {"stay": stay, "beds": 3}])
def test_a_duration_is_a_models_single_number(wrap):
    def minutes(rng):
        return int(rng.integers(100))

    options = {"replications": 20, "seed": 1, "workers": 0}
    result = distsim.run(lambda rng: wrap(dt.timedelta(minutes=minutes(rng))), **options)
    expected = 60 * distsim.run(minutes, **options).summary.estimate.item()
    assert result.summary.estimate.values[0] == pytest.approx(expected)
    assert "taken in seconds" in str(result)


def test_a_date_beside_numbers_counts_only_if_it_is_asked_for():
    output = {"end": dt.datetime(1970, 1, 2), "cost": 1.0}
    options = {"replications": 3, "workers": 0}
    assert distsim.run(lambda rng: output, **options).summary.metric.values.tolist() == ["cost"]
    result = distsim.run(lambda rng: output, metrics=["end"], **options)
    assert result.summary.estimate.item() == 86_400
    assert "seconds since the start of 1970" in str(result)


ARRIVED = pd.DatetimeIndex(["2021-03-28 01:30", "2021-03-28 12:00"], tz="Europe/Berlin")
LEFT = pd.DatetimeIndex(["2021-03-28 03:30", "2021-03-28 14:00"], tz="Europe/Berlin")


@pytest.mark.parametrize(
    "form",
    [
        pd.Series,
        list,
        pa.array,
        lambda dates: list(dates.to_pydatetime()),
        lambda dates: dates.tz_convert(None).to_numpy(),
        lambda dates: pd.Series(pa.array(dates), dtype=pd.ArrowDtype(pa.array(dates).type)),
    ],
)
def test_dates_differ_by_the_seconds_that_pass_though_the_clock_is_put_forward(form):
    def model(rng):
        stamps = ["01:30", "12:00", "03:30", "14:00"]
        dates = pd.DatetimeIndex([f"2021-03-28 {stamp}" for stamp in stamps], tz="Europe/Berlin")
        return {"arrived": form(dates[:2]), "left": form(dates[2:])}

    result = distsim.run(model, metrics=["mean(left - arrived)"], replications=3, workers=0)
    assert result.summary.estimate.item() == 5400


def test_a_string_beside_dates_or_durations_stands_for_one():
    output = {"arrived": ARRIVED, "left": LEFT, "day": [dt.date(2021, 3, 28)], "never": []}
    assert estimate(output, 'mean(left - arrived > "1h 30min")') == 0.5
    assert estimate(output, 'mean(arrived >= "2021-03-28 12:00")') == 0.5
    assert estimate(output, 'mean(day == "2021-03-28")') == 1
    assert estimate(output, 'sum(never > "1h")') == 0
    with pytest.raises(distsim.InputError, match="must be one date"):
        run(output, 'mean(arrived > "3/4/21")')


@pytest.mark.parametrize("values", [[0, MINUTES[0]], [ARRIVED[0], dt.datetime(2021, 1, 1)]])
def test_a_mixture_of_times_and_other_values_is_refused(values):
    with pytest.raises(distsim.InputError, match='"x" mixes'):
        run({"x": values}, "mean(x)")


def test_a_process_may_yield_durations_and_weigh_by_them():
    def machine(rng, as_time):
        while True:
            length = int(rng.integers(1, 9))
            yield {"up": distsim.Weighted(length % 2, as_time(length)), "length": as_time(length)}

    def means(as_time):
        options = {"params": {"as_time": as_time}, "observations": 500, "seed": 1}
        return distsim.replay(machine, 0, **options)

    expected = means(lambda minutes: 60.0 * minutes)
    assert means(lambda minutes: dt.timedelta(minutes=minutes)) == expected
    assert means(lambda minutes: np.timedelta64(minutes, "m")) == expected


@pytest.mark.slow
def test_a_long_run_compares_its_durations_and_its_text():
    def desk(rng):
        while True:
            yield {"stay": dt.timedelta(minutes=rng.uniform(0, 4)), "kind": Kind.URGENT}

    metrics = ['mean(stay > "1min")', 'mean(kind == "urgnet")']
    with pytest.warns(distsim.DistsimWarning, match='Did you mean "urgent"'):
        result = distsim.steady_state(desk, metrics=metrics, observations=20_000, seed=1, workers=0)
    assert result.summary.estimate.values == pytest.approx([0.75, 0], abs=0.02)


def test_a_datasets_variables_are_each_a_table_too_when_everything_is_kept():
    output = {"out": xr.Dataset({"u": ("t", [1.0, 2.0])}, coords={"t": [0, 5]})}
    tables = distsim.run(lambda rng: output, keep=True, replications=1, workers=0).tables
    assert tables["out.u"]["out.u"].tolist() == tables["out"]["u"].tolist() == [1, 2]
