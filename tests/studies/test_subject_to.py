"""`subject_to` and `cost` in the studies that choose among the points of a sweep."""

import itertools
from dataclasses import dataclass, field

import pytest

import distsim

QUIET = {"seed": 1, "workers": 0}
GRID = {"nurses": range(1, 7), "doctors": range(1, 5)}
BUDGET = "2 * nurses + 5 * doctors <= 17"
WITHIN_BUDGET = [
    {"nurses": nurses, "doctors": doctors}
    for nurses, doctors in itertools.product(*GRID.values())
    if 2 * nurses + 5 * doctors <= 17
]


def clinic(rng, nurses, doctors, wage=2.0, rule="fifo"):
    assert 2 * nurses + 5 * doctors <= 17, "a point beyond the budget was simulated"
    return {"wait": 6 / nurses + 9 / doctors + rng.normal(0, 0.3)}


def best(sweep=GRID, **options):
    return distsim.select_best(clinic, sweep=sweep, indifference=0.1, **QUIET, **options)


@pytest.mark.parametrize(
    "subject_to",
    [
        BUDGET,
        ["wage * nurses <= 17 - 5 * doctors", 'rule == "fifo"'],
        lambda nurses, doctors: 2 * nurses + 5 * doctors <= 17,
        [lambda params: params["nurses"] > 0, f"0 < {BUDGET}"],
    ],
    ids=["text", "list", "function", "both"],
)
def test_a_grid_under_a_budget_is_the_list_that_one_would_make(subject_to):
    result = best(subject_to=subject_to)
    assert result.best == {"nurses": 3, "doctors": 2}
    assert result.summary.identical(best(WITHIN_BUDGET).summary)


def test_the_cheapest_is_among_the_allowed_points():
    options = {"require": "wait <= 8", "tolerance": 0.1, "cost": "nurses + doctors", **QUIET}
    result = distsim.select_cheapest(clinic, sweep=GRID, subject_to=BUDGET, **options)
    listed = distsim.select_cheapest(clinic, sweep=WITHIN_BUDGET, **options)
    assert result.best == {"nurses": 2, "doctors": 2} and result.summary.identical(listed.summary)
    assert result.options["subject_to"] == [BUDGET]


def test_a_list_keeps_its_names_and_may_leave_a_parameter_out():
    scenarios = [
        {"scenario": "lean", "nurses": 1, "doctors": 1},
        {"scenario": "rich", "nurses": 6, "doctors": 4},
        {"scenario": "fair", "nurses": 3, "doctors": 2, "wage": 1.0},
    ]
    result = best(scenarios, subject_to="wage * nurses <= 5")
    assert result.summary.scenario.values.tolist() == ["lean", "fair"]


def test_a_grid_far_past_the_limit_may_be_cut_down():
    def line(rng, a, b, c):
        return abs(a - 70) + abs(b - 60) + rng.normal(0, 0.01)

    sweep = dict.fromkeys("abc", range(130))
    result = distsim.select_best(
        line, sweep=sweep, subject_to=["a + b + c == 140", "c == 10"], indifference=0.5, **QUIET
    )
    assert result.best == {"a": 70, "b": 60, "c": 10} and result.summary.scenario.size == 129


def test_an_equality_allows_for_rounding():
    def mix(rng, a, b):
        return a + rng.normal(0, 0.01)

    sweep = {"a": [0.1, 0.2], "b": [0.1, 0.2]}
    result = distsim.select_best(
        mix, sweep=sweep, subject_to="a + b == 0.3", indifference=0.05, **QUIET
    )
    assert result.summary.a.values.tolist() == [0.1, 0.2]


@dataclass
class Ward:
    bays: int = 2
    beds: int = field(init=False)

    def __post_init__(self):
        self.beds = 6 * self.bays


def test_a_condition_sees_what_is_derived_from_a_swept_field_and_the_items_of_a_list():
    def model(rng, ward: Ward, shifts=(1, 1, 1)):
        return rng.normal(0, 0.01) - ward.beds - sum(shifts)

    result = distsim.select_best(
        model,
        sweep={"ward.bays": [1, 2, 3], "shifts.1": [1, 2, 3]},
        subject_to="ward.beds <= 12 and sum(shifts) <= 4",
        indifference=0.5,
        **QUIET,
    )
    assert result.best == {"ward.bays": 2, "shifts.1": 2}


def test_the_best_shows_a_cost_that_does_not_change_the_choice(tmp_path):
    result = best(WITHIN_BUDGET, cost="wage * nurses + 5 * doctors", store=tmp_path)
    costs = [2 * point["nurses"] + 5 * point["doctors"] for point in WITHIN_BUDGET]
    assert result.summary.cost.values.ravel().tolist() == costs
    assert result.summary.drop_vars("cost").identical(best(WITHIN_BUDGET).summary)
    assert distsim.load(tmp_path).summary.identical(result.summary)


@pytest.mark.parametrize(
    ("subject_to", "message"),
    [
        ("nurses > 6", "none of the sweep's 24 points has nurses > 6"),
        ("nurse <= 3", 'Did you mean "nurses"'),
        ("mean(wait) <= 3", "Put it in require"),
        ("nurses + doctors", "must compare parameters"),
        (3, "must be a condition"),
        (lambda nurses: nurses - 3, "must return True or False, not -2"),
        (lambda nurse: nurse < 3, "subject_to failed"),
    ],
)
def test_a_bad_condition_is_refused_before_any_work(subject_to, message):
    with pytest.raises(distsim.InputError, match=message):
        best(subject_to=subject_to)
