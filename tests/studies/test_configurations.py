"""Models that take one configuration object, tables of scenarios, and outputs that only count."""

import collections
import dataclasses
import json
import time

import pandas as pd
import pydantic
import pytest

import distsim
from distsim import DistsimWarning, InputError


@dataclasses.dataclass(frozen=True)
class Ward:
    beds: int = 2
    stay: float = 1.0


@dataclasses.dataclass
class Config:
    ward: Ward = Ward()
    places: int = dataclasses.field(init=False)

    def __post_init__(self):
        self.places = 10 * self.ward.beds


class Checked(pydantic.BaseModel, frozen=True):
    beds: int = pydantic.Field(2, gt=0, alias="Beds")


class Plain:
    def __init__(self, beds=2):
        self.beds, self.stay = beds, 1.0


class Settings:
    beds = 2


class Slotted:
    __slots__ = ("beds",)

    def __init__(self):
        self.beds = 2


def run(model, **options):
    usual = {"seed": 1, "workers": 0, "replications": 2}
    return distsim.run(model, **usual | options)


def beds(rng, config):
    ward = config["ward"]
    return (ward["beds"] if isinstance(ward, dict) else ward.beds) + rng.random() / 10


def whole(result):
    return result.summary.estimate.round().values.ravel().tolist()


@pytest.mark.parametrize(
    "ward",
    [
        Ward(),
        Checked(),
        Plain(),
        Settings,
        Settings(),
        Slotted(),
        {"beds": 2},
        collections.namedtuple("W", "beds")(2),
    ],
)
def test_a_path_sets_a_field_in_a_copy(ward):
    params = {"config": {"ward": ward}}
    result = run(beds, params=params, sweep={"config.ward.beds": [3, 4]}, workers=2)
    assert whole(result) == [3, 4] and whole(run(beds, params=params)) == [2]
    assert result.summary["config.ward.beds"].values.tolist() == [3, 4]


def places(rng, config: Config):
    return config.places + rng.random() / 10


def test_paths_serve_params_policies_tables_and_replay(write):
    assert whole(run(places, params={"config.ward.beds": 3})) == [30]
    policies = {"now": {}, "more": {"config.ward.beds": 5}}
    result = distsim.compare(
        places, policies, params={"config": Config()}, crn=False, replications=2, workers=0
    )
    assert whole(result) == [20, 50]
    table = run(places, sweep=write("s.csv", "Config.Ward.Beds,config.ward.stay\n3,1\n,2\n"))
    assert whole(table) == [30, 20] and table.summary["config.ward.beds"].values.tolist() == [3, 2]
    own = {"params": {"config.ward.beds": 3}, "crn": False, "seed": 1}
    assert distsim.replay(places, 1, **own) == run(places, **own).samples.value[1]


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"config": {"ward": Ward()}, "config.ward.bed": 1}, 'no field "bed". Did you mean "beds"'),
        ({"config": {"ward": {"beds": 1}}, "config.ward.bed": 1}, 'no field "bed"'),
        ({"config": {"ward": Checked()}, "config.ward.beds": -1}, "cannot be set to -1"),
        ({"config.ward.beds": 1}, "needs a value too"),
        ({"config": {}, "confg.ward": 1}, 'Did you mean "config"'),
    ],
)
def test_a_wrong_path_is_named(params, message):
    with pytest.raises(InputError, match=message):
        run(beds, params=params)


def test_a_field_without_its_path_gets_that_suggested():
    with pytest.raises(InputError, match='Did you mean "config.ward.beds"'):
        run(lambda config=Config(): config.places, sweep={"beds": [1, 2]})  # noqa: B008


def test_paths_in_an_experiment_file_and_on_the_command_line(cli, write):
    write(
        "ward.py",
        """
        import dataclasses

        @dataclasses.dataclass
        class Config:
            beds: int = 1
            tens: int = 0

        def model(rng, config=Config(), extra={"a": 0, "b": 0}):
            return config.beds + 10 * config.tens + extra["a"] + extra["b"] + rng.random() / 10
        """,
    )
    write(
        "e.toml",
        'model = "ward.py:model"\nreplications = 2\nworkers = 0\n'
        "[params]\nconfig.tens = 1\n[sweep]\nconfig.beds = [2, 3]\n",
    )

    def means(*settings):
        done = cli("run", "e.toml", "--json", *(f"--set={each}" for each in settings))
        return [round(row["estimate"]) for row in json.loads(done.out)["summary"]]

    assert means() == [12, 13] and means("config.tens=2", "extra.a=100") == [122, 123]
    assert means("config.beds=5") == [15] and means("sweep.config.tens=[3]") == [32, 33]


@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_objects_and_unnamed_scenarios_are_labelled_by_what_differs():
    result = run(lambda rng, ward: rng.random(), sweep={"ward": [Plain(3), Plain(4)]})
    assert result.summary.ward.values.tolist() == ["beds=3", "beds=4"]
    sets = [{"a": 1, "b": 7}, {"a": 2, "b": 7}]
    ax = run(lambda rng, a, b: rng.random(), sweep=sets).plot("estimates")
    assert [each.get_text() for each in ax.get_yticklabels()] == ["a=1", "a=2"]


def shop(rng, service_mean, price=0, rule="5min"):
    return service_mean + price + len(rule) + rng.random() / 10


def test_a_table_as_people_type_it_gives_what_a_clean_one_does(write):
    clean = run(shop, sweep=write("a.csv", "service_mean,price,rule\n12,1200.5,5min\n1,3,1h\n"))
    text = (
        'Service\xa0Mean ,PRICE (USD),Remarks,Rule\n12 mins,"$1,200.50",as now,5min\n1 min,$3,,1h\n'
    )
    typed = run(shop, sweep=write("b.csv", text))
    assert typed.summary.equals(clean.summary) and '"Remarks"' in typed.notes[0]
    frame = pd.DataFrame({"Scenario": ["x"], "Service Mean": [1], "Notes": ["?"]})
    assert whole(run(shop, sweep=frame)) == [5]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("service_mean,rul\n1,fast\n", 'Did you mean "rule"'),
        ("service_mean,weight\n1,2\n", 'unknown parameter "weight"'),
        ("service_mean,Service Mean\n1,2\n", 'both stand for "service_mean"'),
        ("service_mean,price\n12 min,1\n2 h,1\n", "line 3, column 1 .*'2 h' .* is in min"),
        ("service_mean,price\n12 min,1\n2,1\n", "line 3, column 1 .*'2' .* is in min"),
    ],
)
def test_a_doubtful_table_is_refused(write, text, message):
    with pytest.raises(InputError, match=message):
        run(shop, sweep=write("s.csv", text))


def test_outputs_that_number_the_rows_neither_are_averaged_nor_hold_the_run():
    def model(rng, seed):
        own = {"run_number": rng.replication + 1, "id": rng.replication, "seed": seed}
        return own | {"x": 10 + rng.random(), "run": 100 + rng.poisson(9)}

    result = run(model, replications=None, rtol=0.01)
    assert result.summary.metric.values.tolist() == ["x", "run"] and (result.summary.n == 80).all()
    assert result.samples.run_number[-1] == 80 and '"run_number", "id", "seed"' in result.notes[0]
    assert run(model, metrics="id").summary.estimate == 0.5


def test_an_unfinished_run_says_what_holds_it_up():
    def model(rng):
        time.sleep(0.0005 * (rng.replication > 200))
        return {"easy": 100 + rng.random(), "hard": rng.normal(1, 1)}

    with pytest.warns(DistsimWarning, match='"hard" needs about [\\d,]+ more replications'):
        result = run(model, replications=None, rtol=0.002, max_time=1)
    assert result.summary.converged.values.tolist() == [True, False] and not result.converged
    assert 0.4 < result.summary.needed.sel(metric="hard") / (1.96 / 0.002) ** 2 < 2.5
