"""A rule that the package has never heard of, which proposes points from the results so far."""

import os
from dataclasses import dataclass, replace

import numpy as np
import pytest

import distsim
from distsim.estimators.mean import Mean
from distsim.execution.store import manifest
from distsim.rules.rounds import Rounds
from distsim.rules.rule import Proposal, Rule
from distsim.studies.arguments.setup import Setup
from distsim.studies.running.driver import run_study
from distsim.studies.running.replications import prepare_replications

ROWS = 40


@dataclass(frozen=True)
class Zoom(Rule):
    """Tries a point on each side of the least so far, at half the distance in each round."""

    metric: str
    parameter: str
    rounds: int
    judges_alike = False
    proposes_points = True

    def referee(self, sweep):
        return ZoomReferee(self, sweep)


class ZoomReferee(Rounds):
    def __init__(self, rule, sweep):
        self.rule = rule
        self.best = None
        super().__init__(sweep)

    def play(self):
        name, new_points, distance = self.rule.parameter, list(self.points), 4.0
        for round in range(self.rule.rounds + 1):
            yield dict.fromkeys(new_points, ROWS)
            estimates = self.sweep.estimate(self.points, [self.rule.metric], None)
            self.best = int(estimates.value[0, 0].argmin())
            if round < self.rule.rounds:
                distance /= 2
                centre = self.sweep.values(self.points[self.best])[name]
                new_points = self.propose(
                    [Proposal({name: centre + side * distance}) for side in (-1, 1)]
                )

    def amend(self, findings):
        findings.best = self.best


@pytest.fixture(autouse=True)
def _stores_know_the_rule(monkeypatch):
    monkeypatch.setitem(manifest.PARTS, "zoom", Zoom)


def zoom(model, rounds=4, metric="loss", parameter="x", policies=None, **options):
    first = [{parameter: 0.0}, {parameter: 8.0}]
    options = {"sweep": first, "replications": ROWS, "seed": 1, "workers": 0, **options}
    setup = replace(Setup.checked(model, options), policies=policies)
    sampler, particulars = prepare_replications(setup)
    rule = Zoom(setup.target, metric, parameter, rounds)
    return run_study(setup, setup.study("zoom", sampler, Mean(), rule, particulars))


def bowl(rng, x, shift=0.0):
    if "BOWL_LOG" in os.environ:
        with open(os.environ["BOWL_LOG"], "a") as file:
            file.write(f"{os.getpid()} {x}\n")
    if os.environ.get("BOWL_BREAKS_AT") == f"{x} {rng.replication}":
        raise OSError("the licence server is down")
    return {"loss": (x - 2.7) ** 2 + shift + rng.normal(0, 0.01), "draws": rng.random(3) + x}


PATH = [0.0, 8.0, -2.0, 2.0, 1.0, 3.0, 2.5, 3.5, 2.25, 2.75]
LOSS = {"metrics": ["loss"]}


def same(a, b):
    return a.summary.identical(b.summary) and a.samples.identical(b.samples)


def test_it_runs_on_workers_with_a_store_and_a_resume(tmp_path, monkeypatch):
    log, store = tmp_path / "log", tmp_path / "store"
    alone = zoom(bowl, **LOSS)
    assert alone.summary.x.values.tolist() == PATH and alone.best == {"x": 2.75}
    monkeypatch.setenv("BOWL_LOG", str(log))

    def computed():
        """The processes and the points of the rows since the last call."""
        lines = [line.split() for line in log.read_text().splitlines()]
        log.write_text("")
        return {int(pid) for pid, _ in lines}, {float(x) for _, x in lines}

    with monkeypatch.context() as patch, pytest.raises(distsim.ModelError) as caught:
        patch.setenv("BOWL_BREAKS_AT", "3.5 17")
        zoom(bowl, workers=2, store=store, **LOSS)
    assert (caught.value.params, caught.value.replication) == ({"x": 3.5}, 17)
    assert os.getpid() not in computed()[0]
    unfinished = distsim.load(store)
    assert unfinished.ended == "unfinished" and unfinished.summary.x.values.tolist() == PATH[:8]

    resumed = zoom(bowl, workers=2, store=store, verify=False, **LOSS)
    processes, points = computed()
    assert same(resumed, alone) and same(distsim.load(store), alone)
    assert os.getpid() not in processes and {3.5, 2.25, 2.75} <= points <= {*PATH[6:]}

    further = zoom(bowl, rounds=5, workers=2, store=store, verify=False, **LOSS)
    assert computed()[1] == {2.625, 2.875} and same(further, zoom(bowl, rounds=5, **LOSS))
    computed()
    checked = zoom(bowl, workers=2, store=store, **LOSS)
    assert same(checked, alone) and "in 10 scenarios" in checked.metadata.checks[0]


@distsim.jit
def compiled_bowl(rng, x):
    return {"loss": (x - 2.7) ** 2 + rng.normal(0, 0.01)}


@dataclass
class Config:
    x: float = 0.0


def configured_bowl(rng, config: Config):
    return bowl(rng, config.x)["loss"]


@pytest.mark.parametrize(
    ("model", "how", "options"),
    [
        (bowl, {}, {"crn": False, **LOSS}),
        (bowl, {}, {"antithetic": True, **LOSS}),
        (bowl, {}, {"metrics": ["loss", "median(draws)"], "keep": ["draws"]}),
        (bowl, {"policies": {"a": {}, "b": {"shift": 1.0}}}, {"crn": False, **LOSS}),
        (compiled_bowl, {}, {}),
        (configured_bowl, {"parameter": "config.x", "metric": "value"}, {}),
    ],
    ids=["independent", "antithetic", "quantiles", "policies", "compiled", "paths"],
)
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_added_points_get_the_rows_that_listed_ones_would(model, how, options, tmp_path):
    found = zoom(model, workers=2, store=tmp_path, **how, **options)
    listed = {"sweep": [{how.get("parameter", "x"): x} for x in PATH], "replications": ROWS}
    listed |= {"seed": 1, "workers": 0, **options}
    if "policies" in how:
        expected = distsim.compare(model, how["policies"], **listed)
    else:
        expected = distsim.run(model, **listed)
    for result in (found, distsim.load(tmp_path), zoom(model, store=tmp_path, **how, **options)):
        assert result.samples.equals(expected.samples)
        np.testing.assert_array_equal(result.summary.estimate, expected.summary.estimate)
        assert all(result.tables[name].equals(expected.tables[name]) for name in expected.tables)


def test_a_grid_has_no_room_for_a_point():
    def model(rng, x):
        return {"loss": rng.random()}

    class Blind(ZoomReferee):
        def play(self):
            yield dict.fromkeys(self.propose([Proposal({"x": 1.0})]), ROWS)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Zoom, "referee", lambda rule, sweep: Blind(rule, sweep))
        with pytest.raises(distsim.InputError, match="a list of scenarios"):
            zoom(model, sweep={"x": [0.0, 8.0]})
        with pytest.raises(distsim.InputError, match='must set "x", "shift"'):
            zoom(bowl, sweep=[{"x": 0.0, "shift": 1.0}])
