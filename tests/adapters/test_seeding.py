"""Every way of holding, copying, spawning and seeding a generator is sound, or draws a warning."""

import copy
import functools
import operator
import pickle
import random
import time
import warnings
from random import seed as python_seed

import numpy as np
import pytest
import scipy.stats
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.random import PCG64, Generator, RandomState, SeedSequence, default_rng
from numpy.random import seed as numpy_seed

import distsim
from distsim import DistsimWarning
from distsim.adapters.adapter import Adapter
from distsim.streams import Family, Stream

STAY, SOURCE, LEGACY = scipy.stats.expon(scale=2), default_rng(1), RandomState(1)
SEQUENCE = SeedSequence(7)


def run(model, **options):
    usual = {"seed": 1, "workers": 0, "replications": 40, "interval": "willink"}
    return distsim.run(model, **usual | options)


def restored(get, put, draw):
    state, value = get(), draw()
    put(state)
    return value


SOUND = {
    "a copied distribution": lambda rng: copy.deepcopy({"stay": STAY})["stay"].rvs(),
    "one made and copied inside": lambda rng: copy.deepcopy(scipy.stats.norm()).rvs(),
    "a pickled generator": lambda rng: pickle.loads(pickle.dumps(SOURCE)).random(),
    "a copied RandomState": lambda rng: copy.deepcopy(LEGACY).random(),
    "NumPy's, put back": lambda rng: restored(
        np.random.get_state, np.random.set_state, np.random.rand
    ),
    "Python's, put back": lambda rng: restored(random.getstate, random.setstate, random.random),
    "spawned from a global": lambda rng: SOURCE.spawn(2)[1].random(),
    "a global's sequence": lambda rng: default_rng(SOURCE.bit_generator.seed_seq).random(),
    "spawned from rng": lambda rng: rng.spawn(2)[1].random(),
    "jumped": lambda rng: Generator(rng.bit_generator.jumped(3)).random(),
    "spawned after a jump": lambda rng: Generator(rng.bit_generator.jumped()).spawn(1)[0].random(),
    "a copy, jumped": lambda rng: Generator(copy.deepcopy(rng.bit_generator).jumped()).random(),
    "rng's sequence": lambda rng: default_rng(rng.bit_generator.seed_seq).random(),
    "its entropy": lambda rng: default_rng(rng.stream("a").bit_generator.seed_seq.entropy).random(),
    "seeded from rng": lambda rng: RandomState(rng.integers(2**32)).random(),
    "Python's, from rng": lambda rng: random.Random(rng.random()).random(),
}
CONSTANT = {
    "default_rng": lambda rng: np.random.default_rng(42).exponential(10),
    "imported": lambda rng: default_rng(seed=42).random(),
    "a bit generator": lambda rng: Generator(PCG64([4, 2])).random(),
    "a sequence": lambda rng: default_rng(SEQUENCE).random(),
    "Random": lambda rng: random.Random(42).random(),
    "RandomState": lambda rng: RandomState(42).random(),
    "random.seed by name": lambda rng: python_seed(42) or random.random(),
    "numpy.random.seed by name": lambda rng: numpy_seed(42) or np.random.random(),
    "through a library": lambda rng: scipy.stats.norm.rvs(random_state=42),
    "through a frozen one": lambda rng: STAY.rvs(random_state=42),
    "late, and seldom": lambda rng: rng.replication % 17 == 16 and default_rng(42).random(),
}
FRESH = {
    "the system": lambda rng: default_rng().random(),
    "RandomState": lambda rng: RandomState().random(),
    "through a library": lambda rng: scipy.stats.qmc.Halton(1).random()[0, 0],
    "seconds": lambda rng: default_rng(int(time.time())).random(),
    "nanoseconds": lambda rng: RandomState(time.time_ns() % 2**32).random(),
}


@pytest.mark.parametrize("name", SOUND)
def test_rows_are_distinct_and_depend_only_on_the_seed(name):
    here, there = (run(SOUND[name], workers=workers).samples.value for workers in (0, 2))
    assert here.equals(there) and distsim.replay(SOUND[name], 39, seed=1) == here[39]
    assert len({*here.values, *run(SOUND[name], seed=2).samples.value.values}) == 80


def test_a_generator_among_the_parameters_spawns_reproducibly():
    source = default_rng(3)
    options = {"params": {"source": source}, "replications": 3000}
    a, b = (run(lambda source: source.spawn(2)[0].random(), workers=w, **options) for w in (0, 2))
    assert a.samples.equals(b.samples) and len(np.unique(a.samples.value)) == 3000
    assert source.bit_generator.seed_seq.n_children_spawned == 0


def test_jumps_meet_no_other_replication_and_add_up():
    def bits(replication):
        return Stream(Family(1), replication).bit_generator

    assert len({bits(r).jumped(k).random_raw() for r in range(30) for k in range(30)}) == 900
    assert bits(5).jumped().jumped().random_raw() == bits(5).advance(2 << 128).random_raw()
    assert bits(5).advance(3).random_raw() == bits(5).random_raw(13)[-1]


@pytest.mark.parametrize("name", CONSTANT)
def test_a_constant_seed_is_named_with_its_line(name):
    draw = CONSTANT[name]
    with pytest.warns(DistsimWarning):
        (warning,) = run(lambda rng: rng.random() + draw(rng)).warnings
    assert "in every replication" in warning
    assert f"test_seeding.py, line {draw.__code__.co_firstlineno}" in warning


@pytest.mark.parametrize(("is_replaced", "says"), [(True, "harmless if"), (False, "Remove that")])
def test_a_constant_seed_beside_varying_ones_may_be_a_default_that_is_replaced(is_replaced, says):
    def generators_of(seed):
        return [default_rng(child) for child in np.random.SeedSequence(seed).spawn(2)]

    def model(rng, seed):
        generators = generators_of(0)
        if is_replaced:
            generators = generators_of(seed)
        return generators[0].random() + rng.random()

    with pytest.warns(DistsimWarning):
        (warning,) = run(model).warnings
    assert "with the seed (0, 0)" in warning and says in warning


def test_a_partial_keeps_its_streams_once_it_has_been_looked_at(tmp_path):
    def model(rng, shift):
        return shift(rng.random())

    options = {"params": {"shift": functools.partial(operator.add, 1)}, "crn": False}
    for store in None, tmp_path, None:
        result = distsim.run(model, **options, replications=4, seed=1, workers=0, store=store)
        assert result.summary.estimate.item() == 1.5152899046465624  # as released


def test_a_partial_still_matches_the_digest_that_an_older_store_holds():
    adapter = Adapter(functools.partial(random.expovariate, 0.5))
    untouched = adapter.coarse_fingerprints()
    adapter.fingerprint()
    assert adapter.coarse_fingerprints() == untouched


def test_a_constant_seed_is_found_at_a_late_point_and_in_a_rare_branch():
    def late(seed, fixed):
        return default_rng(fixed or seed).random() + default_rng(seed).random()

    def rare(rng):
        return rng.random() + (rng.replication in (3000, 3001) and default_rng(7).random())

    for model, sweep in (late, {"fixed": [0, 7]}), (rare, None):
        with pytest.warns(DistsimWarning, match="in every replication with the seed 7"):
            run(model, sweep=sweep, replications=4000)


@pytest.mark.parametrize("name", FRESH)
def test_a_seed_that_does_not_repeat_is_named_with_its_line(name):
    line = FRESH[name].__code__.co_firstlineno
    with pytest.warns(DistsimWarning, match=rf"line {line}\).* cannot be reproduced"):
        assert len(run(lambda rng: rng.random() + FRESH[name](rng)).warnings) == 1


def test_seeding_by_the_replications_number_gets_a_note():
    assert (
        "another root seed" in run(lambda rng: default_rng(7 + rng.replication).random()).notes[0]
    )
    assert not run(lambda seed: default_rng(seed).random()).notes


WAYS = [*SOUND.values(), *CONSTANT.values(), *FRESH.values()]


@pytest.mark.slow
@settings(max_examples=30)
@given(
    st.lists(
        st.tuples(st.sampled_from(WAYS), st.sampled_from([0, 0, 11, 25])), min_size=1, max_size=3
    )
)
def test_any_mixture_is_sound_or_warns(parts):
    def model(rng):
        own = {f"x{i}": f(rng) for i, (f, start) in enumerate(parts) if rng.replication >= start}
        return own | {"rng": rng.stream("apart").random()}

    with warnings.catch_warnings(action="ignore", category=DistsimWarning):
        here, there = (run(model, workers=workers, replications=60) for workers in (0, 2))
    sound = all(way in SOUND.values() for way, _ in parts)
    assert bool(here.warnings) == bool(there.warnings) == (not sound)
    if sound:
        assert here.samples.equals(there.samples)
        assert all(
            len(np.unique(x.dropna("replication"))) == x.count() for x in here.samples.values()
        )


@pytest.mark.slow
def test_numbas_threads_and_constant_seeds_draw_warnings(python):
    done = python(
        "-W",
        "ignore",
        "-",
        env={"NUMBA_NUM_THREADS": "2"},
        stdin="""
        import numba, numpy as np, distsim

        @numba.njit(parallel=True)
        def threads():
            total = 0.0
            for _ in numba.prange(100):
                total += np.random.random()
            return total

        @numba.njit
        def constant():
            np.random.seed(1)
            return np.random.random()

        for each in (threads, threads, constant):
            model = lambda rng: rng.random() + each()
            result = distsim.run(model, seed=1, replications=20, workers=0, interval="willink")
            print(*result.warnings)
        """,
    )
    first, second, third = done.out.splitlines()
    assert done.status == 0 and first == second and "prange" in first and "alike" in third


@pytest.mark.slow
def test_a_set_of_strings_has_one_order_on_any_cluster(python, write, monkeypatch):
    monkeypatch.delenv("PYTHONHASHSEED", raising=False)
    script = """
        import distsim, distributed

        def wards(rng):
            return sum(rng.exponential(len(w)) for w in {"a", "bb", "ccc", "dddd", "eeeee"})

        def run(model=wards, **where):
            result = distsim.run(model, replications=5, seed=1, **where)
            print(result.summary.estimate.item(), *result.warnings)

        if __name__ == "__main__":
            run(workers=1)
            quiet = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
            with distributed.LocalCluster(n_workers=1, **quiet) as cluster:
                run(client=cluster)
            run(workers=2)
            run(workers=0)
            run(lambda rng: rng.random() + (rng.choice(["a", "b"]) in {"a", "c"}), workers=0)
        """
    *clusters, alone, member = python(write("sets.py", script)).out.splitlines()
    assert len(clusters) == 3 and len(set(clusters)) == 1 and " " not in clusters[0] + member
    assert "set of text (sets.py, line 5)" in alone


def test_a_model_that_takes_its_runs_number_is_offered_seed_and_the_replication():
    with pytest.raises(distsim.InputError, match=r'call it "seed".*rng\.replication'):
        run(lambda run: run)
