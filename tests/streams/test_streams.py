import copy
import hashlib
import pickle
import random

import numpy as np
import pytest
from scipy.stats import qmc

import distsim
from distsim.streams import Family, Stream


def documented(seed, scope, path, replication):
    """The derivation as docs/streams.md gives it, written apart from the package."""
    digest = hashlib.sha256(f"distsim\nstream\n{seed}\n{scope}\n{path}".encode()).digest()
    key = np.frombuffer(digest[:16], "<u8")
    return np.random.Generator(np.random.Philox(key=key, counter=[0, 0, replication, 0]))


def draws(rng, seed, load=1):
    return {"root": rng.random(), "named": rng.stream("arrivals").random(), "seed": seed}


def test_known_answers_never_change():
    assert distsim.replay(draws, 0, seed=1) == {
        "root": 0.9698429929820163,
        "named": 0.36351705477308227,
        "seed": 2694692519,
    }
    assert distsim.replay(draws, 2**32 - 1, seed=2**100) == {
        "root": 0.2500361780194835,
        "named": 0.4459965736564876,
        "seed": 2892623647,
    }
    assert distsim.replay(draws, 3, seed=1, params={"load": 0.5}, crn=False) == {
        "root": 0.8957655899732042,
        "named": 0.8039312949431973,
        "seed": 4166739453,
    }


def test_the_global_generators_seeds_never_change():
    assert distsim.replay(lambda: (random.random(), np.random.random()), 5, seed=1) == (
        0.501103321683649,
        0.5401916706566653,
    )


def test_streams_are_as_documented():
    got = distsim.replay(draws, 7, seed=42, params={"load": 2.0}, crn=False)
    assert got["root"] == documented(42, "(load=2)", "", 7).random()
    assert got["named"] == documented(42, "(load=2)", "/arrivals", 7).random()


def test_a_stream_does_not_depend_on_the_others_or_on_their_order():
    first, second = Stream(Family(1), 3), Stream(Family(1), 3)
    first.random(100), first.stream("a").random(5)
    assert first.stream("b").random() == second.stream("b").random()
    assert first.stream("b") is first.stream("b")
    assert first.stream("a/b").random() != first.stream("a").stream("b").random()


def test_no_two_replications_share_an_integer_seed():
    family = Family(1)
    seeds = [family.integer_seed(i) for i in range(300_000)]
    assert len(set(seeds)) == len(seeds)
    assert all(type(each) is int and 0 <= each < 2**32 for each in seeds)


@pytest.mark.parametrize("clone", [copy.deepcopy, lambda rng: pickle.loads(pickle.dumps(rng))])
def test_a_copy_goes_on_where_the_original_stands(clone):
    rng = Stream(Family(1), 2)
    rng.random(3), rng.stream("a").random(3)
    twin = clone(rng)
    assert (twin.random(), twin.stream("a").random()) == (rng.random(), rng.stream("a").random())


def test_libraries_that_spawn_are_reproducible_and_differ_by_replication():
    def model(rng):
        return qmc.LatinHypercube(1, seed=rng).random(2)[0, 0] + rng.spawn(2)[1].random()

    values = distsim.run(model, replications=4, seed=1, workers=0).samples["value"].values
    assert len(set(values)) == 4
    assert distsim.replay(model, 3, seed=1) == values[3]
