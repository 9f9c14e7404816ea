"""A parameter reaches the model with all that is derived from it, or the result says otherwise."""

import dataclasses
import functools
import itertools
import random
import typing
import warnings

import attrs
import ciw
import numpy as np
import pydantic
import pytest

import distsim
from distsim import DistsimWarning, InputError
from distsim.models import queue

OPTIONS = {"seed": 1, "workers": 0, "replications": 6}


class Service:
    def __init__(self, mean=1.0, shift=0):
        self.mean = mean
        self.shift = shift
        self.rate = 1 / mean


class Subclass(Service):
    def __init__(self, name="a", **options):
        super().__init__(**options)
        self.name = name


class Slotted:
    __slots__ = ("mean", "rate")

    def __init__(self, mean=1.0):
        self.mean, self.rate = mean, 1 / mean


class Private:
    def __init__(self, mean=1.0):
        self._mean, self.rate = mean, 1 / mean

    mean = property(lambda self: self._mean, lambda self, mean: setattr(self, "_mean", mean))


class Renamed:
    def __init__(self, m=1.0, /):
        self.mean = m
        self.rate = 1 / m


class Keywords:
    def __init__(self, **settings):
        self.mean = 1.0
        vars(self).update(settings)
        self.derive()

    def derive(self):
        self.rate = 1 / self.mean


class FromClass:
    mean = 1.0

    def __init__(self):
        self.rate = 1 / self.mean


class New:
    def __new__(cls, mean=1.0):
        self = super().__new__(cls)
        self.mean, self.rate = mean, 1 / mean
        return self


class Factory(pydantic.BaseModel):
    mean: float = 1.0
    rate: float = pydantic.Field(default_factory=lambda fields: 1 / fields["mean"])


class Closure:
    def __init__(self, mean=1.0):
        self.mean = mean
        self._rate = lambda: 1 / self.mean

    rate = property(lambda self: self._rate())


class Numbered(Service):
    numbers = itertools.count()

    def __init__(self, mean=1.0):
        super().__init__(mean)
        self.number = next(self.numbers)


@attrs.define
class Attrs:
    mean: float = 1.0
    rate: float = attrs.field(init=False)

    def __attrs_post_init__(self):
        self.rate = 1 / self.mean


class Lazy:
    mean = 1.0

    @functools.cached_property
    def rate(self):
        return 1 / self.mean


@dataclasses.dataclass
class LazyRecord(Lazy):
    mean: float = 1.0


class LazyChecked(pydantic.BaseModel, extra="forbid"):
    mean: float = 1.0
    rate: typing.ClassVar = functools.cached_property(lambda self: 1 / self.mean)


def served(rng, s):
    return rng.exponential(1 / s.rate)


def means(result):
    return result.summary.estimate.values.ravel()


@pytest.mark.parametrize(
    "kind",
    [
        *(Service, Subclass, Slotted, Private, Renamed, Keywords, FromClass, New, Closure),
        *(Numbered, Attrs, Factory, Lazy, LazyRecord, LazyChecked),
    ],
)
def test_what_a_constructor_derives_follows_the_path(kind):
    given = kind()
    assert given.rate == 1
    low, high = means(distsim.run(served, params={"s": given}, sweep={"s.mean": [1, 8]}, **OPTIONS))
    assert high == pytest.approx(8 * low) and (given.mean, given.rate) == (1, 1)


class Clinic:
    def __init__(self, service, low=0, high=1):
        if low >= high:
            raise ValueError("low must be below high")
        self.service, self.low, self.high = service, low, high
        self.capacity = (high - low) * service.rate
        self.stay = ciw.dists.Deterministic(high)


def seen(params, read):
    """Return what a model reads from the argument that these parameters give it."""
    return distsim.replay(lambda c: read(c), 0, seed=1, params=params)


def test_objects_within_objects_and_fields_that_are_checked_together():
    params = {"c": Clinic(Service()), "c.service.mean": 4, "c.low": 5, "c.high": 7}
    assert seen(params, lambda c: (c.capacity, c.stay.value)) == (0.5, 7)
    assert seen(params | {"c.stay.value": 3}, lambda c: (c.capacity, c.stay.value)) == (0.5, 3)
    assert seen(params | {"c.capacity": 9}, lambda c: (c.capacity, c.stay.value)) == (9, 7)
    with pytest.raises(InputError, match='"c.low" cannot be set to 5: low must be below high'):
        seen({"c": Clinic(Service()), "c.low": 5}, vars)


def test_what_was_changed_after_building_is_kept():
    clinic = Clinic(Service())
    clinic.stay, clinic.name = ciw.dists.Deterministic(30), "east"
    found = seen({"c": clinic, "c.low": -1}, lambda c: (c.capacity, c.stay.value, c.name))
    assert found == (2, 30, "east")


class Hourly:
    def __init__(self, mean=60.0):
        self.mean = mean / 60
        self.rate = 1 / self.mean


class Forgetful:
    def __init__(self, factor, mean=1.0):
        self.mean, self.rate = mean, factor / mean


@dataclasses.dataclass
class Optional:
    mean: float = 1.0
    rate: float | None = None

    def __post_init__(self):
        self.rate = self.rate or 1 / self.mean


class Settings:
    mean = 1.0
    rate = 1 / mean


class Converted:
    def __init__(self):
        self.mean = 60.0
        self.rate = 1 / self.mean
        self.mean /= 60


def overridden():
    service = Service()
    service.rate = 3
    return service


@pytest.mark.parametrize(
    "given", [Hourly(), Forgetful(2), Optional(), overridden(), Settings, Settings(), Converted()]
)
def test_where_building_anew_is_unsound_the_field_is_set_with_a_warning(given):
    def model(rng, s):
        return s.mean + 100 * s.rate + rng.random() / 10

    with pytest.warns(DistsimWarning, match='(?=.*"s.mean").*"rate"'):
        result = distsim.run(model, params={"s": given}, sweep={"s.mean": [1, 8]}, **OPTIONS)
    assert (means(result) - 100 * given.rate).round().tolist() == [1, 8]


def test_a_path_sets_just_one_of_two_attributes_that_an_argument_fills():
    class Ward:
        def __init__(self, n=5):
            self.free = n
            self.beds = n

    assert seen({"c": Ward(), "c.free": 2}, vars) == {"free": 2, "beds": 5}


def test_a_constructor_never_gets_to_alter_a_value_that_it_does_not_take():
    class Ward:
        def __init__(self):
            self.beds = []
            self.beds.append(1)
            self.count = len(self.beds)

    beds = [2, 3]
    with pytest.warns(DistsimWarning, match='gets "c.beds". If its constructor derived "count"'):
        assert seen({"c": Ward(), "c.beds": beds}, vars) == {"beds": [2, 3], "count": 1}
    assert beds == [2, 3]


@dataclasses.dataclass
class Minutes:
    mean: float = 1.0
    shift: float = 120.0

    def __post_init__(self):
        self.shift /= 60


class CheckedMinutes(pydantic.BaseModel):
    mean: float = 1.0
    shift: typing.Annotated[float, pydantic.AfterValidator(lambda minutes: minutes / 60)]


@pytest.mark.parametrize("given", [Minutes(), CheckedMinutes(shift=120)])
def test_a_record_that_converts_a_field_at_each_build_draws_a_warning(given):
    with pytest.warns(DistsimWarning, match='to set "c.mean", and that alone changes "shift"'):
        seen({"c": given, "c.mean": 2}, vars)
    assert seen({"c": given, "c.shift": 180}, lambda c: c.shift) == 3


class Seeded:
    def __init__(self, mean=1.0):
        self.mean = mean
        self.draw = functools.partial(np.random.default_rng(42).exponential, mean)
        self.layout = random.random()


def test_a_factor_is_built_anew_in_each_row_and_its_generators_are_seeded():
    def built_inside(s):
        return s.draw.func(s.mean) + random.random()

    def derived(s):
        return s.draw() + random.random()

    options = OPTIONS | {"params": {"s": Seeded()}, "vary": {"s.mean": (1.0, 9.0)}}
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "The variance of")
        expected = distsim.sensitivity(built_inside, **options)
        for workers in (0, 2):
            result = distsim.sensitivity(derived, **options | {"workers": workers})
            assert result.samples.equals(expected.samples)
    assert len(set(expected.samples.value.values)) == 6


def annotated(rng: "Undefined", s: "None | Service"):  # noqa: F821, RUF036
    return served(rng, s)


def test_an_annotation_supplies_an_argument_wherever_nothing_else_does():
    usual = distsim.run(annotated, **OPTIONS)
    policies = {"usual": {}, "path": {"s.mean": 2}, "whole": {"s": Service(4)}}
    ratios = means(distsim.compare(annotated, policies, **OPTIONS)) / means(usual)
    assert ratios == pytest.approx([1, 2, 4])
    listed = distsim.run(annotated, sweep=[{"s.mean": 2}, {}], **OPTIONS | {"workers": 2})
    assert means(listed) / means(usual) == pytest.approx([2, 1])
    assert listed.summary["s.mean"].values.tolist() == [2, 1]
    assert distsim.replay(annotated, 3, seed=1) == usual.samples.value[3]


def test_so_it_does_a_class_without_fields():
    class Rule:
        def beds(self):
            return 3

    def model(rule: Rule):
        return rule.beds()

    assert distsim.replay(model, 0, seed=1) == 3


def test_an_annotation_does_not_replace_a_default_of_none_or_invent_a_number():
    def optional(rng, s: Service | None = None):
        return s.mean + rng.random() / 10 if s else 0

    def plain(rng, beds: int):
        return beds

    result = distsim.compare(optional, {"none": {}, "some": {"s.mean": 2}}, **OPTIONS)
    assert means(result).round().tolist() == [0, 2]
    with pytest.raises(InputError, match='needs a value for its parameter "beds"'):
        distsim.run(plain, **OPTIONS)


def idle(rng, used=1, unused=0):
    return {"x": used * rng.exponential(), "waits": used * rng.exponential(size=5)}


def complaints(study, *arguments, **options):
    with warnings.catch_warnings(action="ignore", category=DistsimWarning):
        result = study(*arguments, **OPTIONS | options)
    cut = " changed no sample"
    return [text.partition(cut)[0] for text in result.warnings if cut in text]


GRID = {"used": [1, 2], "unused": [0, 1, 2]}


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"keep_samples": False},
        {"antithetic": True},
        {"keep": ["waits"]},
        {"keep": ["waits"], "antithetic": True},
        {"replications": None, "rtol": 0.2},
        {"metrics": ["quantile(waits, 0.5)"]},
        {"metrics": ["curve(waits)"]},
        {"sweep": {"used": range(1, 41), "unused": range(30)}, "keep_samples": False},
        {"sweep": [{"used": 1, "unused": 0}, {"used": 2, "unused": 0}, {"used": 1, "unused": 1}]},
        {"sweep": [{"unused": 0}, {"unused": 1}]},
    ],
    ids=str,
)
def test_a_swept_parameter_that_changes_nothing_is_named(options):
    assert complaints(distsim.run, idle, **{"sweep": GRID} | options) == ['Sweeping "unused"']


def test_so_it_is_in_a_loaded_store_and_in_other_studies(tmp_path):
    def process(rng, used=1, unused=0):
        while True:
            yield used * rng.random()

    complaints(distsim.run, idle, sweep=GRID, store=tmp_path)
    assert 'Sweeping "unused" changed no sample of "x"' in " ".join(distsim.load(tmp_path).warnings)
    decision = {"sweep": GRID, "replications": None}
    for keep in (True, False):
        best = {"metrics": ["x"], "indifference": 0.3, "keep_samples": keep}
        assert complaints(distsim.select_best, idle, **decision | best) == ['Sweeping "unused"']
    cheapest = {"require": "mean(x) >= 1.5", "tolerance": 0.2, "cost": "used + unused / 9"}
    assert complaints(distsim.select_cheapest, idle, **decision | cheapest) == ['Sweeping "unused"']
    steady = {"sweep": GRID, "observations": 2000}
    assert complaints(distsim.steady_state, process, **steady) == ['Sweeping "unused"']
    vary = {"used": (1.0, 2.0), "unused": (0.0, 1.0)}
    assert complaints(distsim.sensitivity, idle, vary=vary) == ['Varying "unused"']


@pytest.mark.parametrize("options", [{}, {"keep_samples": False}, {"sweep": {"used": [1, 2]}}])
def test_a_policy_that_changes_nothing_is_named_unless_it_repeats_the_first(options):
    def model(rng, used=1, unused=0, shift=0):
        return shift + used * rng.integers(9)

    policies = {"now": {}, "idle": {"unused": 1}, "shifted": {"shift": 1}, "same": {"unused": 0}}
    assert complaints(distsim.compare, model, policies, **options) == ['The policy "idle"']


def test_an_effect_somewhere_or_a_model_that_is_not_random_draws_no_such_warning():
    def late(rng, size):
        return rng.random() + (size == 1500)

    def mirrored(rng, sign):
        return sign * (-1) ** rng.replication

    assert not complaints(distsim.run, late, sweep={"size": range(2000)})
    assert not complaints(distsim.run, mirrored, sweep={"sign": [1, -1]})
    assert not complaints(distsim.run, lambda size: 1, sweep={"size": [1, 2]})
    assert not complaints(distsim.run, idle, sweep={"unused": [1]})
    params = {"arrival_rate": 1, "service_mean": 1, "customers": 5}
    assert not complaints(distsim.run, queue, params=params, sweep={"servers": [1, 8, 9]})


@pytest.mark.parametrize("stored", [False, True])
def test_an_effect_on_a_kept_table_alone_is_an_effect(stored, tmp_path):
    def model(rng, scale=1, unused=0):
        return {"x": rng.random(), "draws": scale * rng.random(3)}

    options = {"keep": ["draws"], "store": tmp_path if stored else None}
    sweep = {"scale": [1, 2], "unused": [0, 1]}
    assert complaints(distsim.run, model, sweep=sweep, **options) == ['Sweeping "unused"']
    policies = {"now": {}, "scaled": {"scale": 2}, "idle": {"unused": 1}}
    assert complaints(distsim.compare, model, policies, **options) == ['The policy "idle"']


def test_a_scenario_that_leaves_out_what_a_partial_binds_gets_the_bound_value():
    model = functools.partial(queue, arrival_rate=1, service_mean=2, customers=9, servers=3)
    listed = distsim.run(model, sweep=[{"servers": 2}, {}], **OPTIONS)
    assert (means(listed) == means(distsim.run(model, sweep={"servers": [2, 3]}, **OPTIONS))).all()
