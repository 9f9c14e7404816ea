"""`max_time` with very many metrics, on a clock that only the test moves."""

import time

import pytest

import distsim
from distsim.execution import loop
from distsim.studies.arguments.metrics import Metrics

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
NAMES = [f"m{number}" for number in range(10_000)]
HERE = {"rtol": 1e-9, "seed": 1, "workers": 0}


class Clock:
    now = 0.0


@pytest.fixture
def clock(monkeypatch):
    """Puts `time.monotonic` ahead by `Clock.now`, as if that many more seconds had passed."""
    real = time.monotonic
    monkeypatch.setattr(Clock, "now", 0.0)
    monkeypatch.setattr(time, "monotonic", lambda: real() + Clock.now)


def numbers(rng):
    return dict(zip(NAMES, (1 + rng.random(len(NAMES))).tolist(), strict=True))


@pytest.mark.slow
@pytest.mark.parametrize("form", ["{}", "mean({}) / mean(m0)"])
def test_no_block_follows_the_time_limit_of_ten_thousand_metrics(clock, monkeypatch, form):
    def settle(self, block, reply):
        rows.append(sum(count for count, _ in reply.timings))
        Clock.now += 1000
        usual(self, block, reply)

    rows, usual = [], loop.Planner.settle
    monkeypatch.setattr(loop.Planner, "settle", settle)
    metrics = [form.format(name) for name in NAMES[1:]]
    result = distsim.run(numbers, metrics=metrics, max_time=1900, **HERE)
    assert result.ended == "max_time" and len(rows) == 2
    assert (result.summary.n == sum(rows)).all() and result.summary.estimate.notnull().all()


def test_reading_the_expressions_and_making_the_result_count_towards_the_limit(clock, monkeypatch):
    def read(*arguments, **options):
        Clock.now += 1000
        return usual(*arguments, **options)

    def sample(planner, prelude, executor, journal, deadline, hear, watch):
        deadlines.append(deadline)
        return "max_time"

    deadlines, usual = [], Metrics.read
    monkeypatch.setattr(Metrics, "read", read)
    monkeypatch.setattr(loop, "sample", sample)
    monkeypatch.setattr("distsim.studies.running.sampling._SECONDS_AN_ESTIMATE", 100)
    called = time.monotonic()
    distsim.run(numbers, metrics=["std(m0)", "std(m1)"], max_time=5000, **HERE)
    assert deadlines[0] - called == pytest.approx(5000 - 2 * 100, abs=50)
