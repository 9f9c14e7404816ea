"""The forms of `uncertain`, and what is refused before work starts."""

import dataclasses

import numpy as np
import pandas as pd
import pytest
import xarray as xr
from scipy import stats

import distsim

HERE = {"seed": 1, "workers": 0}


def total(rng, rate=1.0, mean=1.0):
    return rate + mean


def never(rng, rate=1.0, mean=1.0):
    raise AssertionError("work has started")


@pytest.fixture(scope="module")
def posterior():
    """Draws whose sum has a standard deviation of 0.1, though each has one of about 1."""
    rate, error = np.random.default_rng(0).standard_normal((2, 2000))
    return pd.DataFrame({"rate": 5 + rate, "mean": 5 - rate + 0.1 * error})


@pytest.fixture(scope="module")
def expected(posterior):
    return distsim.run(total, uncertain=posterior, replications=1200, **HERE)


def test_the_columns_of_a_table_are_drawn_together(expected):
    cell = expected.summary
    assert [cell.lower.item(), cell.upper.item()] == pytest.approx([9.804, 10.196], abs=0.04)


def as_chains(frame):
    coords = {"chain": range(4), "draw": range(500)}
    return xr.Dataset(
        {n: (list(coords), c.values.reshape(4, 500)) for n, c in frame.items()}, coords
    )


@pytest.mark.parametrize(
    "form",
    [
        lambda frame: frame.sample(frac=1, random_state=0),
        lambda frame: frame.rename(columns=str.title),
        lambda frame: frame.assign(lp__=0.0, chain=1, draw=range(2000)),
        lambda frame: frame.assign(weight=0.25),
        lambda frame: (frame, np.full(2000, 3.0)),
        lambda frame: pd.concat([frame.assign(w=1), (frame + 9).assign(w=0)]),
        as_chains,
        lambda frame: as_chains(frame).to_dataframe(),
        lambda frame: as_chains(frame).stack(sample=("chain", "draw")),
        lambda frame: xr.DataTree.from_dict({"posterior": as_chains(frame)}),
    ],
)
def test_a_table_as_other_tools_leave_it_gives_the_same_result(posterior, expected, form):
    result = distsim.run(total, uncertain=form(posterior), replications=1200, **HERE)
    assert result.summary.equals(expected.summary)


@pytest.mark.parametrize(
    "save",
    [
        lambda frame, path: frame.to_csv(path),
        lambda frame, path: frame.to_csv(path, index=False, sep=";", decimal=","),
        lambda frame, path: as_chains(frame).to_dataframe().to_csv(path),
        lambda frame, path: frame.to_parquet(path),
    ],
)
def test_a_file_gives_the_same_result(posterior, expected, save, tmp_path):
    save(posterior, tmp_path / "draws")
    result = distsim.run(total, uncertain=tmp_path / "draws", replications=1200, **HERE)
    xr.testing.assert_allclose(result.summary, expected.summary, rtol=1e-9)


def test_weights_turn_a_grid_into_its_distribution():
    rates = np.linspace(-6, 6, 1201)
    table = pd.DataFrame({"rate": rates, "weight": stats.norm.pdf(rates)})
    cell = distsim.run(total, uncertain=table, params={"mean": 0}, **HERE).summary
    assert [cell.lower.item(), cell.upper.item()] == pytest.approx([-1.96, 1.96], abs=0.12)


def test_a_parameter_called_weight_is_drawn():
    table = pd.DataFrame({"weight": np.linspace(60, 80, 101)})
    result = distsim.run(lambda rng, weight: weight, uncertain=table, **HERE)
    assert result.summary.estimate.item() == pytest.approx(70, abs=0.05)


def test_a_table_and_a_mapping_go_together_and_text_and_whole_numbers_stay_so():
    def model(rng, beds, rule, rate):
        assert type(beds) is int
        return beds + {"slow": 0, "fast": 2}[rule] + 0 * rate

    table = pd.DataFrame({"beds": [3, 4] * 50, "rule": ["slow"] * 50 + ["fast"] * 50})
    result = distsim.run(model, uncertain=[table, {"rate": (0.0, 1.0)}], **HERE)
    assert result.details.input_share.values.ravel() == pytest.approx([0.2, 0.8, 0], abs=0.01)


@dataclasses.dataclass
class Ward:
    stay: float = 1.0


def test_a_path_reaches_into_an_object_and_an_expression_sees_the_draw():
    def model(rng, ward: Ward):
        return 2 * ward.stay

    options = {"uncertain": {"ward.stay": (1.0, 2.0)}, "metrics": "value - ward.stay"}
    cell = distsim.run(model, params={"ward": Ward()}, **options, **HERE).summary
    assert [cell.lower.item(), cell.upper.item()] == pytest.approx([1.025, 1.975], abs=0.01)


def test_a_drawn_object_that_the_model_alters_is_fresh_in_each_replication():
    def model(rng, queue):
        return queue.pop()

    cell = distsim.run(model, uncertain={"queue": [[1], [2], [3]]}, **HERE).summary
    assert (cell.lower, cell.upper) == (1, 3)


GOOD = {"rate": (1.0, 2.0)}
ROWS = np.linspace(1, 2, 50)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"uncertain": GOOD, "params": {"rate": 1}}, '"rate" is both in uncertain and in params'),
        (
            {"uncertain": GOOD, "sweep": {"rate": [1, 2]}},
            "both in uncertain and in params or sweep",
        ),
        ({"uncertain": GOOD, "sweep": [{"rate": 1}, {}]}, "both in uncertain and in the scenarios"),
        ({"uncertain": [GOOD, GOOD]}, '"rate" is in uncertain twice'),
        ({"uncertain": {"rat": (1, 2)}}, 'Did you mean "rate"'),
        ({"uncertain": {}}, "uncertain is empty"),
        ({"uncertain": 3}, "uncertain must be a mapping"),
        ({"uncertain": {"rate": 3}}, 'In uncertain, "rate" must be a fit'),
        ({"uncertain": {"rate": (2, 1)}}, "is reversed"),
        ({"uncertain": {"rate": [1, 2, np.nan]}}, "NaN or infinite"),
        ({"uncertain": "no such.csv"}, "no such.csv: cannot read it"),
        ({"uncertain": pd.DataFrame({"rates": ROWS})}, '"rates" is no parameter.*mean "rate"'),
        ({"uncertain": pd.DataFrame({"rate": ROWS, "sigma": ROWS})}, '"sigma" is no parameter'),
        ({"uncertain": pd.DataFrame({"rate": [1, None, 2]})}, '"rate" is empty in row 2'),
        ({"uncertain": pd.DataFrame({"rate": [1, 2, np.inf]})}, '"rate" is inf in row 3'),
        ({"uncertain": pd.DataFrame({"rate": [1, "two", 3]})}, "the text 'two' in row 2"),
        ({"uncertain": pd.DataFrame({"rate": [1.0]})}, "needs many rows"),
        ({"uncertain": pd.DataFrame({"chain": ROWS})}, "no column for a parameter"),
        ({"uncertain": pd.DataFrame({"rate": ROWS, "w": -ROWS})}, "weight of row 1 is -1"),
        ({"uncertain": pd.DataFrame({"rate": ROWS, "w": 0})}, "all the weights"),
        ({"uncertain": (pd.DataFrame({"rate": ROWS}), [1, 2])}, "50 rows and 2 weights"),
        ({"uncertain": xr.Dataset({"rate": (("draw", "ward"), np.eye(3))})}, 'dimension "ward"'),
        ({"uncertain": GOOD, "antithetic": True}, "cannot go with antithetic"),
        ({"uncertain": GOOD, "controls": {"value": 1}}, "cannot go with controls"),
        ({"uncertain": GOOD, "crn": False}, "cannot go with crn=False"),
        ({"uncertain": GOOD, "interval": "t"}, "cannot go with interval"),
    ],
)
def test_bad_input_is_named_before_work_starts(options, message):
    with pytest.raises(distsim.InputError, match=message):
        distsim.run(never, **options, **HERE)


def test_a_policy_cannot_set_an_uncertain_input():
    with pytest.raises(distsim.InputError, match='"rate" is both in uncertain and in a policy'):
        distsim.compare(never, {"a": {}, "b": {"rate": 2}}, uncertain=GOOD)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"assurance": 0.9}, "assurance goes with uncertain"),
        ({"assurance": 90, "uncertain": GOOD}, "write 0.9"),
        ({"cost": "rate * mean", "uncertain": GOOD}, '"rate" is uncertain'),
    ],
)
def test_a_decision_refuses_what_it_cannot_assure(options, message):
    with pytest.raises(distsim.InputError, match=message):
        distsim.select_cheapest(
            never, sweep={"mean": [1, 2]}, require="value <= 1", tolerance=1, **options
        )


def test_a_built_in_model_refuses_a_distribution_that_leaves_its_range():
    params = {"arrival_rate": 1, "customers": 5}
    with pytest.raises(distsim.InputError, match="service_mean"):
        distsim.run(distsim.models.queue, params=params, uncertain={"service_mean": stats.norm(1)})


@pytest.mark.parametrize(
    ("uncertain", "message"),
    [
        (pd.DataFrame({"rate": ROWS[:10]}), "only 10 rows"),
        (pd.DataFrame({"rate": ROWS, "w": ROWS**30}), "50 weighted rows, worth"),
        ({"rate": ROWS, "mean": ROWS}, "drawn independently of each other"),
    ],
)
def test_draws_that_may_mislead_get_a_warning(uncertain, message):
    with pytest.warns(distsim.DistsimWarning, match=message):
        distsim.run(total, uncertain=uncertain, replications=200, **HERE)
