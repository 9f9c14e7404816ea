import collections
import dataclasses
import decimal
import functools
import os
import random
import threading
import tracemalloc
from random import expovariate

import ciw
import numpy as np
import pandas as pd
import pytest
import scipy.stats
from numpy.random import exponential

import distsim
from distsim import DistsimWarning

FROZEN = scipy.stats.expon()
HELD, HELD_PYTHON = np.random.default_rng(5), random.Random(5)
Pair = collections.namedtuple("Pair", "a b")


@dataclasses.dataclass
class Outcome:
    a: float
    b: int


def run(model, **options):
    return distsim.run(model, **{"seed": 1, "workers": 0, "replications": 12, **options})


@pytest.mark.parametrize(
    "wrap",
    [
        lambda a, b: {"a": a, "b": b},
        lambda a, b: collections.Counter(a=np.float64(a), b=np.array(b)),
        lambda a, b: {"a": decimal.Decimal(a), "b": np.int8(b)},
        Pair,
        Outcome,
        lambda a, b: pd.Series({"a": a, "b": b}),
        lambda a, b: pd.DataFrame([{"a": a, "b": b}]),
    ],
)
def test_every_return_type_gives_the_same_samples(wrap):
    plain = run(lambda rng: {"a": rng.random(), "b": float(rng.replication)})
    assert run(lambda rng: wrap(rng.random(), rng.replication)).samples.equals(plain.samples)


def test_missing_keys_and_none_are_nan_and_text_gets_one_note():
    def model(rng):
        odd = {"odd": rng.random()} if rng.replication % 2 else {}
        return odd | {"some": rng.random() if rng.replication > 2 else None, "s": "x", "l": [1]}

    result = run(model)
    assert result.summary.n.to_series().to_dict() == {"some": 9, "odd": 6}
    assert [note for note in result.notes if "Left out" in note] == [
        'Left out, for not being single numbers: "l", "s". To use a list or a table, name a '
        "statistic of it in metrics."
    ]


@pytest.mark.parametrize(
    ("model", "message"),
    [
        (lambda: [1, 2], "returned a list"),
        (lambda: "1", "returned a str"),
        (lambda: None, "no number"),
    ],
)
def test_an_output_that_is_no_metric_is_explained(model, message):
    with pytest.raises(distsim.DistsimError, match=message):
        run(model)


def all_globals():
    return {
        "random": random.random(),
        "imported": expovariate(1),
        "numpy": np.random.random(),
        "numpy imported": exponential(),
        "scipy": FROZEN.rvs(),
        "ciw": ciw.rng.random(),
        "held": HELD.random(),
        "held python": HELD_PYTHON.random(),
    }


@pytest.mark.slow
def test_global_generators_give_distinct_reproducible_replications():
    here, there = (run(all_globals, replications=300, workers=workers) for workers in (0, 2))
    assert here.samples.equals(there.samples)
    assert len(np.unique(here.samples.to_array())) == 300 * 8
    assert distsim.replay(all_globals, 299, seed=1)["scipy"] == here.samples.scipy[299]


def test_a_global_generator_that_is_first_used_late_is_still_seeded():
    def model(rng):
        return random.random() if rng.replication % 100 == 99 else rng.random()

    assert run(model, replications=200).samples.value[199] == distsim.replay(model, 199, seed=1)


@pytest.mark.slow
def test_numbas_own_generator_is_seeded(python):
    done = python(
        "-",
        stdin="""
        import numba, numpy as np, distsim
        draw = numba.njit(lambda: np.random.random())
        a, b = (distsim.run(lambda: draw(), replications=50, seed=1, workers=w) for w in (0, 1))
        print(a.samples.equals(b.samples), len(np.unique(a.samples.value)))
        """,
    )
    assert (done.out, done.err) == ("True 50\n", "")


@pytest.mark.parametrize("workers", [0, 2])
def test_the_callers_generators_and_environment_are_left_alone(workers):
    def state():
        generators = np.random.get_state()[1].tolist(), HELD.bit_generator.state
        return random.getstate(), generators, ciw.rng.bit_generator.state, dict(os.environ)

    before = state()
    run(all_globals, workers=workers)
    assert state() == before


@pytest.mark.parametrize(
    "draw", [lambda: np.random.default_rng().random(), lambda: random.Random().random()]
)
def test_a_generator_seeded_from_the_system_draws_a_warning(draw):
    with pytest.warns(DistsimWarning, match="cannot be reproduced"):
        assert run(draw).warnings


def test_randomness_that_cannot_be_seeded_draws_a_warning():
    with pytest.warns(DistsimWarning, match="cannot be reproduced"):
        run(lambda: random.SystemRandom().random())


def bank(rng, servers=3):
    network = ciw.create_network(
        arrival_distributions=[ciw.dists.Exponential(rate=0.2)],
        service_distributions=[ciw.dists.Exponential(rate=0.1)],
        number_of_servers=[servers],
    )
    ciw.seed(rng.replication)
    simulation = ciw.Simulation(network)
    simulation.simulate_until_max_time(1640)
    records = simulation.get_all_records()
    return np.mean([each.waiting_time for each in records if 100 < each.arrival_date < 1540])


def test_ciws_tutorial_bank_gives_its_published_waits():
    summary = run(bank, sweep={"servers": [3, 4]}, replications=10, workers=2).summary
    assert summary.estimate.values.ravel() == pytest.approx([5.62649, 0.79868], abs=1e-5)


@pytest.mark.slow
def test_salabim_does_not_reseed_every_replication_alike(python):
    done = python(
        "-",
        stdin="""
        import distsim, numpy as np, salabim as sim

        class Customer(sim.Component):
            def process(self):
                self.hold(sim.Exponential(1).sample())

        def model():
            env = sim.Environment()
            Customer()
            env.run()
            return env.now()

        options = {"replications": 30, "seed": 1, "interval": "willink"}
        a, b = (distsim.run(model, workers=w, **options) for w in (0, 1))
        print(a.samples.equals(b.samples), len(np.unique(a.samples.value)))
        """,
    )
    assert (done.out, done.err) == ("True 30\n", "")


class Shop:
    def __init__(self):
        self.seen = []

    def day(self, rng, scale=1):
        self.seen.append(1)
        return len(self.seen) + scale * rng.random()

    __call__ = day


@pytest.mark.parametrize("workers", [0, 2])
@pytest.mark.parametrize("kind", ["object", "method", "partial"])
def test_a_model_that_changes_itself_starts_afresh_each_time(kind, workers):
    shop = Shop()
    model = {"object": shop, "method": shop.day, "partial": functools.partial(shop.day, scale=1)}
    assert run(model[kind], workers=workers).samples.value.max() < 2 and not shop.seen


@pytest.mark.parametrize("size", [10, 100_000])
def test_no_change_to_a_parameter_leaks(size):
    def model(rng, log, table):
        log["seen"].append(1)
        table += 1
        return len(log["seen"]) + table[0] + rng.random()

    params = {"log": {"seen": []}, "table": np.zeros(size)}
    assert run(model, params=params).samples.value.max() < 3
    assert not params["log"]["seen"] and not params["table"].any()


@pytest.mark.parametrize(
    "wrap", [lambda a: a, lambda a: {"in": [a]}, lambda a: pd.DataFrame({"a": a})]
)
def test_a_large_array_is_not_copied_for_each_replication(wrap):
    def model(rng, table):
        return {
            "x": rng.random(),
            "megabytes": tracemalloc.get_traced_memory()[0] / 1e6 + rng.random(),
        }

    params = {"table": wrap(np.zeros(12_500_000))}
    tracemalloc.start()
    try:
        assert run(model, params=params).samples.megabytes.max() < 50
    finally:
        tracemalloc.stop()


LOG = []


def test_state_that_outlives_a_replication_draws_a_warning():
    def model(rng):
        LOG.append(rng.random())
        return sum(LOG)

    with pytest.warns(DistsimWarning, match='changes "LOG"'):
        run(model)


class Ward:
    seen = 0
    waits = ()


def admit(rng):
    Ward.seen += 1
    Ward.waits = [*Ward.waits, rng.random()]
    return sum(Ward.waits)


def resets_both(rng, first=0):
    ward = Ward
    ward.seen = first
    ward.waits = list(np.zeros(2))
    return admit(rng)


def resets_one(rng):
    Ward.seen = 0
    return admit(rng)


def resets_too_late(rng):
    total = admit(rng)
    Ward.seen = -1
    Ward.waits = [total]
    return total


def resets_from_the_old_values(rng):
    Ward.seen = Ward.seen + 1
    Ward.waits = list(Ward.waits)
    return admit(rng)


def resets_only_sometimes(rng):
    if rng.replication == 0:
        Ward.seen = 0
        Ward.waits = []
    return admit(rng)


@pytest.mark.parametrize(
    ("model", "named"),
    [
        (resets_both, None),
        (resets_one, '"Ward.waits", a variable that outlives'),
        (admit, '"Ward.seen", "Ward.waits", variables that outlive'),
        (resets_too_late, '"Ward.seen", "Ward.waits", variables'),
        (resets_from_the_old_values, '"Ward.seen", "Ward.waits", variables'),
        (resets_only_sometimes, '"Ward.seen", "Ward.waits", variables'),
    ],
)
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_one_warning_names_the_variables_that_are_not_reset_first(model, named, monkeypatch):
    monkeypatch.setattr(Ward, "seen", 0)
    monkeypatch.setattr(Ward, "waits", ())
    warnings = [text for text in run(model).warnings if text.startswith("The model changes")]
    assert [named in text for text in warnings] == ([True] if named else [])


def test_a_reset_does_not_excuse_another_modules_variable_of_the_same_name():
    theirs = {"waits": []}
    exec("def admit(rng):\n waits.append(rng.random())\n return sum(waits)", theirs)
    ours = {"admit": theirs["admit"], "waits": []}
    exec("def model(rng):\n global waits\n waits = []\n return admit(rng)", ours)
    with pytest.warns(DistsimWarning, match='changes "waits"'):
        run(ours["model"])


def test_what_cannot_travel_is_named():
    with pytest.raises(distsim.InputError, match='parameter "lock" cannot be sent'):
        run(lambda rng, lock: rng.random(), params={"lock": threading.Lock()}, workers=2)


@pytest.mark.slow
def test_a_partial_of_a_built_in_model_stays_compiled():
    model = functools.partial(distsim.models.queue, arrival_rate=1, service_mean=0.9, customers=25)
    assert run(model, metrics="wait").summary.exact.item() == pytest.approx(2.124489)


@pytest.mark.parametrize("module", [random, np.random, ciw])
def test_a_leftover_constant_seed_draws_a_warning_and_a_varying_one_does_not(module):
    def model(rng, seed, constant, point=0):
        module.seed(42 if constant else seed)
        return point + rng.random() + random.random()

    run(model, params={"constant": False}, sweep={"point": range(4)})
    with pytest.warns(DistsimWarning, match=r"random.seed\(42\) in every replication"):
        run(model, params={"constant": True})


def test_a_metric_that_is_sometimes_no_number_draws_a_warning():
    with pytest.warns(DistsimWarning, match='Some values of "x" were not single numbers'):
        run(lambda rng: {"x": rng.random(1) if rng.replication % 2 else rng.random()})


@pytest.mark.parametrize("workers", [0, 2])
def test_a_second_global_generator_that_is_first_used_late_is_seeded_too(workers):
    def model(rng):
        return random.random() + (np.random.random() if rng.replication % 100 == 99 else 0)

    samples = run(model, replications=300, workers=workers).samples["value"]
    for replication in (98, 99, 199, 299):
        assert distsim.replay(model, replication, seed=1) == samples[replication]
