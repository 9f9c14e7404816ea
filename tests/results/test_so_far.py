"""What is shown of a study on its way, and of one that has a single replication at each point."""

import math
import re

import numpy as np
import pytest

import distsim
from distsim.execution.monitoring.progress import Progress
from distsim.rules.rounds import has_enough_rows

HERE = {"seed": 1, "workers": 0}
SWEEP = {"a": range(21)}


def model(rng, a, b=0, count=1):
    return {f"metric_{i}": a + b + rng.normal() for i in range(count)}


@pytest.fixture
def lines(monkeypatch):
    """The share done and the line of progress at each turn of the loop, whenever that may be."""
    seen = []
    monkeypatch.setattr(Progress, "update", lambda self, describe: seen.append(describe()))
    return seen


def test_a_race_tells_of_its_round_and_of_the_points_in_play(lines):
    distsim.select_best(model, sweep=SWEEP, metric="metric_0", indifference=0.1, crn=False, **HERE)
    pattern = r"(\d+) replications · (\d+) more this round · 21 of 21 points in play"
    first_round = list(filter(None, (re.match(pattern, line) for _, line in lines)))
    assert first_round and all(int(match[1]) + int(match[2]) == 420 for match in first_round)
    # How many rounds will follow is unknown, so there is no share done and no forecast.
    assert all(math.isnan(share) and "about" not in line for share, line in lines)


def test_a_fixed_count_is_shown_against_its_total(lines, tmp_path):
    distsim.run(model, sweep=SWEEP, replications=20, store=tmp_path, **HERE)
    begun = [(share, line) for share, line in lines if share]
    assert begun
    for share, line in begun:
        assert line.startswith(f"{round(420 * share)} of 420 replications")


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize("calls", [1, 3, 30, 150, 400])
def test_the_best_so_far_never_rests_on_a_replication_or_two(calls):
    made = []

    def failing(rng, a):
        made.append(a)
        if len(made) > calls:
            raise RuntimeError("the run is cut short here")
        return a + rng.normal()

    with pytest.raises(distsim.ModelError) as failure:
        distsim.select_best(failing, sweep=SWEEP, metric="value", indifference=0.1, **HERE)
    result = failure.value.result
    counts = result.summary.n.values.ravel()
    text = " ".join(str(result).split())
    if counts.max() < 2:
        assert result.best is None and "Best so far" not in text
    else:
        count = counts[result.best["a"]]
        assert count >= max(counts.max() / 2, 2) and f"It has had {count} replications" in text


def test_a_leader_needs_half_the_rows_of_the_others_or_ten():
    assert has_enough_rows(np.array([1, 9, 10, 20, 500])).tolist() == [0, 0, 1, 1, 1]
    assert has_enough_rows(np.array([0, 1, 2, 3])).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize(("points", "metrics"), [(3, 2), (400, 3), (400, 30), (5000, 1)])
def test_a_sweep_of_single_replications_prints_one_screen_and_no_warning(points, metrics):
    options = {"sweep": {"a": range(points)}, "params": {"count": metrics}, "replications": 1}
    result = distsim.run(model, **options, **HERE)
    text = str(result)
    assert result.converged and not result.warnings and "±" not in text
    assert len(text.splitlines()) <= 24 and max(map(len, text.splitlines())) <= 100
    assert f"{result.summary.estimate.values[0, 0]:.5g}" in text


def test_one_replication_of_one_scenario_still_gets_its_warning():
    with pytest.warns(distsim.DistsimWarning, match="no interval"):
        distsim.run(model, params={"a": 1}, replications=1, **HERE)
