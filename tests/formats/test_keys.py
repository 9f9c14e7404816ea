"""Stores of a user's own model. Version 2 filed its rows under coarser keys than version 3."""

import json
import shutil
import warnings
from pathlib import Path

import pytest

import distsim
from distsim import DistsimWarning, InputError

HERE = Path(__file__).parent
LOG = "distsim-rows.log"
SHARES = {"day": 0.75, "night": 0.25}
MEMO = {}
pytestmark = pytest.mark.filterwarnings("ignore:The store was begun with")


def wards(rng, beds, scale=1.0):
    return scale * sum(rng.exponential(count * SHARES["day"]) for count in beds.values())


def remembering(rng):
    return MEMO.setdefault("mean", 2) + rng.random()


class Service:
    def __init__(self, mean=1.0):
        self.mean = mean
        self.rate = 1 / mean


def served(rng, service: Service):
    return rng.exponential(1 / service.rate)


def own(beds=None, **options):
    params = {"beds": beds or {"B": 7, "A": 8}}
    return distsim.run(wards, params=params, sweep={"scale": [0.5, 2.0]}, crn=False, **options)


def mixed(**options):
    policies = {"a": {"beds": {"A": 8, "B": 7}}, "b": {"beds": {"B": 7, "A": 8}}}
    return distsim.compare(wards, policies, **options)


def memo(**options):
    return distsim.run(remembering, **options)


def derived(**options):
    return distsim.run(served, sweep={"service.mean": [1.0, 10.0]}, **options)


OPTIONS = {"seed": 1, "workers": 0, "replications": 6}


@pytest.fixture
def copied(tmp_path):
    return lambda name: shutil.copytree(HERE / name, tmp_path / "store")


@pytest.mark.parametrize("version", [2, 3])
def test_it_opens_is_reused_and_extends(version, copied):
    store = copied(f"{version}/own")
    rows = (store / LOG).read_bytes()
    fresh = own(**OPTIONS)
    assert distsim.load(store).samples.equals(fresh.samples)
    for _ in range(2):
        assert own(store=store, **OPTIONS).samples.equals(fresh.samples)
        assert (store / LOG).read_bytes() == rows
    assert json.loads((store / "distsim-study.json").read_text())["format"] == 3
    more = OPTIONS | {"replications": 9}
    assert own(store=store, **more).samples.equals(own(**more).samples)
    assert distsim.load(store).samples.equals(own(**more).samples)


@pytest.mark.parametrize("version", [2, 3])
def test_it_still_refuses_an_edit(version, copied, monkeypatch):
    monkeypatch.setitem(SHARES, "day", 0.5)
    with pytest.raises(InputError, match='"SHARES", which the model uses, has changed'):
        own(store=copied(f"{version}/own"), **OPTIONS)


@pytest.mark.parametrize("upgraded", [False, True])
def test_the_rows_of_version_2_serve_only_the_order_that_gave_them(upgraded, copied):
    store = copied("2/own")
    if upgraded:
        own(store=store, **OPTIONS)
    for beds in ({"A": 8, "B": 7}, {"B": 7, "A": 8}):
        stored = own(beds, store=store, verify=False, **OPTIONS)
        assert stored.samples.equals(own(beds, **OPTIONS).samples)


def test_rows_that_version_2_mixed_are_not_served(copied):
    store = copied("2/mixed")
    loaded = distsim.load(store)
    assert not loaded.converged and any("as if they were one" in text for text in loaded.warnings)
    with warnings.catch_warnings(action="ignore", category=DistsimWarning):
        again, fresh = mixed(store=store, verify=False, **OPTIONS), mixed(**OPTIONS)
    assert again.differences.equals(fresh.differences) and fresh.differences.estimate != 0
    assert distsim.load(store).differences.equals(fresh.differences)


@pytest.mark.filterwarnings('ignore:The model changes "MEMO"')
@pytest.mark.parametrize("edited", [False, True])
def test_what_version_2_exempted_counts_again(edited, copied):
    store = copied("2/memo")
    rows = (store / LOG).read_bytes()
    MEMO.clear()
    if edited:
        MEMO["mean"] = 9
        with pytest.warns(DistsimWarning, match='"MEMO" in another state'):
            assert memo(store=store, verify=False, **OPTIONS).summary.estimate > 9
    else:
        assert memo(store=store, **OPTIONS).summary.estimate < 3
        assert (store / LOG).read_bytes() == rows


def test_rows_from_objects_that_were_not_built_anew_are_not_served(copied):
    stored = derived(store=copied("2/derived"), verify=False, **OPTIONS)
    low, high = stored.summary.estimate.values.ravel()
    assert high == pytest.approx(10 * low)
