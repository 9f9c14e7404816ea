"""Both forms of the compiled generator against NumPy, whichever this processor would choose."""

import importlib.util

import numba
import numpy as np
import pytest

from distsim.models.kernels import jit, philox
from distsim.models.kernels.layout import BUFFER, CHUNK
from distsim.streams import Family
from distsim.streams.quasi.points import Points

KEY = [0x0123456789ABCDEF, 0xFEDCBA9876543210]


@pytest.fixture(scope="module", params=[False, True], ids=["narrow", "wide"])
def fill(request):
    spec = importlib.util.spec_from_file_location(philox.__name__, philox.__file__)
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jit, "WIDE_VECTORS", request.param)
        spec.loader.exec_module(module)
    uniforms, exponentials = module.uniforms, module.exponentials

    @numba.njit
    def both(out, count, key, replication, drawn):
        uniforms(out[0].ctypes, count, key, replication, drawn, 1.0)
        exponentials(out[1].ctypes, count, key, replication, drawn, 2.0)

    def fill(count, replication, drawn, mirror=0, points=(0, 0, 0, 0)):
        out = np.full((2, count + CHUNK), -1.0)
        both(out, count, np.array([*KEY, mirror, *points], np.uint64), replication, drawn)
        assert (out[:, count:] == -1).all()
        return out[:, :count]

    return fill


def expected(count, replication, drawn):
    key, counter = np.array(KEY, np.uint64), [drawn // 4, 0, replication, 0]
    return np.random.Generator(np.random.Philox(key=key, counter=counter)).random(count)


def assert_variates(got, u):
    np.testing.assert_array_equal(got[0], u)
    np.testing.assert_array_max_ulp(got[1], -2 * np.log1p(-u), 4)


@pytest.mark.parametrize("count", [CHUNK, 5 * CHUNK, 1000 * BUFFER])
@pytest.mark.parametrize(("replication", "drawn"), [(0, 0), (2**40, 2**34 - CHUNK)])
def test_a_stream_and_its_twin(fill, count, replication, drawn):
    u = expected(count, replication, drawn)
    assert_variates(fill(count, replication, drawn), u)
    assert_variates(fill(count, replication, drawn, mirror=2**64 - 1), 1 - 2**-53 - u)


@pytest.mark.parametrize("each", [1, 4, 25, CHUNK])
@pytest.mark.parametrize("replications", [1, 5, BUFFER // CHUNK])
def test_the_first_variates_of_several_replications(fill, each, replications):
    got = fill(replications * CHUNK, 7, -each).reshape(2, replications, CHUNK)[..., :each]
    assert_variates(got, np.array([expected(each, 7 + i, 0) for i in range(replications)]))


@pytest.mark.parametrize("lane", [0, 3, 200])  # of 1,024 draws, 128 and 8
@pytest.mark.parametrize("run", [0, 1234, 2**32 - 16])
def test_a_lanes_points_come_first_and_then_the_streams_own_words(fill, lane, run):
    points = Points(Family(5, listed=("",)), lane)
    first = run - run % 16
    of_runs = points.uniforms(first, 16, points.length)[run - first :]

    def whole(offset):
        u = expected(3 * BUFFER, run + offset, 0)
        u[: points.length] = of_runs[offset]
        return u

    for drawn, count in [
        (0, CHUNK),
        (CHUNK, BUFFER),
        (BUFFER + CHUNK, BUFFER),
        (2 * BUFFER, CHUNK),
    ]:
        got = fill(count, run, drawn, points=points.description)
        assert_variates(got, whole(0)[drawn : drawn + count])
    for wanted in (3, 25):
        got = fill(5 * CHUNK, run, -wanted, points=points.description).reshape(2, 5, CHUNK)
        assert_variates(got[..., :wanted], np.array([whole(i)[:wanted] for i in range(5)]))
