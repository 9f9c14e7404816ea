"""Each study lists its options in its signature, and still explains a wrong one."""

import inspect

import pytest

import distsim
from distsim.studies.arguments.options import OPTION_NAMES
from distsim.studies.arguments.setup import Setup

# What each study cannot be called without.
REQUIRED = {
    "run": {},
    "compare": {"policies": {"a": {}, "b": {"scale": 2}}},
    "select_best": {"indifference": 1},
    "select_cheapest": {"require": "value <= 1", "tolerance": 1},
    "sensitivity": {"vary": {"scale": (1, 2)}},
    "validate": {"observed": {"value": [4.5, 5.5, 5.0]}},
    "steady_state": {},
    "restart": {"level": 5},
}
each_study = pytest.mark.parametrize("name", REQUIRED)


def model(rng, scale=1.0):
    return rng.normal(5, scale)


def call(name, **options):
    return getattr(distsim, name)(model, **REQUIRED[name], **options)


def parameters(name):
    return inspect.signature(getattr(distsim, name)).parameters


def documented(name):
    section = inspect.getdoc(getattr(distsim, name)).partition("Returns\n---")[0]
    return [line.partition(" : ")[0] for line in section.splitlines() if " : " in line]


def test_run_lists_and_describes_every_option():
    assert list(parameters("run")) == documented("run") == ["model", *OPTION_NAMES]


@pytest.mark.parametrize("name", [*list(REQUIRED)[1:], "replay", "load"])
def test_the_others_describe_what_run_does_not(name):
    shared = OPTION_NAMES if name in REQUIRED else ()
    assert documented(name) == [option for option in parameters(name) if option not in shared]


@each_study
def test_a_shared_option_is_written_as_in_run(name):
    listed = parameters(name)
    assert all(p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL) for p in listed.values())
    for option in listed.keys() & OPTION_NAMES:
        assert listed[option] == parameters("run")[option]
        assert listed[option].kind is inspect.Parameter.KEYWORD_ONLY
        assert listed[option].annotation is not inspect.Parameter.empty


@each_study
@pytest.mark.parametrize("option", OPTION_NAMES)
def test_an_option_is_listed_unless_it_is_refused(name, option):
    # The wrong `params` or `seed` ends the call before any work, but after the refusals.
    with pytest.raises(distsim.InputError) as raised:
        call(name, **{"params": "wrong", "seed": "wrong", option: "wrong"})
    is_refused = f"{name} does not take {option}:" in str(raised.value)
    assert is_refused == (option not in parameters(name))


def test_the_listed_defaults_are_those_that_apply():
    defaults = {option: parameters("run")[option].default for option in OPTION_NAMES}
    companion = {"controls": {"value": 5}}  # without which a coefficient may not be given
    explicit = vars(Setup.checked(model, defaults | companion))
    implicit = vars(Setup.checked(model, companion))
    for settings in (explicit, implicit):
        del settings["adapter"], settings["started"]  # which are no options
    assert explicit == implicit


@each_study
def test_an_unknown_option_gets_a_hint(name):
    with pytest.raises(distsim.InputError, match='unknown option "sed". Did you mean "seed"'):
        call(name, sed=1)
    with pytest.raises(distsim.InputError, match="It is a parameter of the model"):
        call(name, scale=1)


def test_none_stands_for_a_default_and_false_for_an_option_that_is_not_taken():
    options = {"replications": 300, "seed": 1, "workers": 0}
    usual = call("sensitivity", **options)
    spelt_out = call("sensitivity", crn=None, verify=None, rtol=None, antithetic=False, **options)
    assert spelt_out.summary.equals(usual.summary)


def test_an_option_that_is_given_its_default_counts_as_given():
    with pytest.raises(distsim.InputError, match="coefficient goes with controls"):
        call("run", coefficient="regression")


def test_a_warning_points_at_the_users_line():
    with pytest.warns(distsim.DistsimWarning) as caught:
        distsim.run(lambda rng: 1.0, replications=20, seed=1, workers=0)
    assert {warning.filename for warning in caught} == {__file__}
