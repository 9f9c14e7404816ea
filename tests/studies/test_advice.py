"""A study's warnings and notes advise only options that the same call would take."""

import inspect
import re

import pytest

import distsim

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
HERE = {"seed": 1, "workers": 0}
# A name counts as an option where it cannot be a plain word.
OPTION = re.compile(r"\b(?:[a-z_]+(?==)|[a-z]+_[a-z]+|[ar]tol|(?<=[Rr]aise )[a-z_]+)\b")
STUDIES = "run compare select_best select_cheapest optimize validate sensitivity steady_state"
ALL_OPTIONS = {
    option
    for study in STUDIES.split()
    for option in inspect.signature(getattr(distsim, study)).parameters
}
SWEEP = {"size": [1, 2]}
OBSERVED = {"skewed": [1, 2, 9, 0.5], "never": [0, 0, 0, 0], "zero": [0.1, -0.2, 0.3, 0]}
LIMIT = {"require": "skewed <= 30", "tolerance": 5}


def awkward(rng, size=1, other=0):
    return {"skewed": size * rng.exponential() ** 3, "never": 0, "zero": rng.normal() + 0 * other}


def drifting(rng):
    level = 0
    while True:
        level += 1
        yield {"level": level + rng.random(), "never": 0}


def advised(result):
    return set(OPTION.findall(" ".join([*result.warnings, *result.notes]))) & ALL_OPTIONS


@pytest.mark.parametrize(
    ("study", "options"),
    [
        ("run", {"replications": 60}),
        ("run", {"max_replications": 200}),
        ("run", {"uncertain": {"size": (1, 2)}, "replications": 400}),
        ("compare", {"policies": {"a": {}, "b": {"size": 2}}, "replications": 60}),
        ("validate", {"observed": OBSERVED, "replications": 60}),
        ("validate", {"observed": OBSERVED, "min_replications": 40, "max_replications": 60}),
        ("select_best", {"sweep": SWEEP, "metric": "skewed", "indifference": 9}),
        ("select_cheapest", {"sweep": SWEEP, "metrics": ["never"], **LIMIT}),
        ("optimize", {"vary": {"size": (1, 3)}, "metric": "skewed", "budget": 400}),
        ("sensitivity", {"vary": {"size": (1.0, 2.0), "other": (0.0, 1.0)}, "replications": 60}),
        pytest.param("steady_state", {"observations": 20_000}, marks=pytest.mark.slow),
        pytest.param("steady_state", {"max_observations": 20_000}, marks=pytest.mark.slow),
    ],
)
def test_no_advice_names_an_option_that_the_call_would_refuse(study, options):
    function = getattr(distsim, study)
    result = function(drifting if study == "steady_state" else awkward, **options, **HERE)
    taken = set(inspect.signature(function).parameters)
    if "replications" in options or "observations" in options:
        taken -= {"rtol", "atol", "min_replications", "max_replications", "max_observations"}
    else:
        taken -= {"replications", "observations"}
    if "uncertain" in options:
        taken.remove("interval")
    assert result.warnings
    assert advised(result) <= taken


def test_skewness_is_a_warning_of_run_and_only_a_note_of_validate():
    options = {"metrics": ["skewed"], "replications": 200, **HERE}
    assert advised(distsim.run(awkward, **options)) == {"interval"}
    validated = distsim.validate(awkward, OBSERVED, **options)
    assert not any("too skewed" in warning for warning in validated.warnings)
    assert any(note.endswith("The verdict allows for skewness.") for note in validated.notes)
