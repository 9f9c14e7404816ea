"""Compiled code rounds `a * b + c` as this machine's NumPy does, function by function."""

from fractions import Fraction
from types import SimpleNamespace

import numpy as np
import pytest

import distsim
from distsim.compiler.runtime import fusing, protocol

FLAGS = {
    "uniform": protocol.FUSED_UNIFORM,
    "normal": protocol.FUSED_NORMAL,
    "arange": protocol.FUSED_ARANGE,
    "interp": protocol.FUSED_INTERP,
}


@np.vectorize
def rounded_once(a, b, c):
    return float(Fraction(float(a)) * Fraction(float(b)) + Fraction(float(c)))


def rounded_twice(a, b, c):
    return a * b + c


def numpy_that_fuses(names):
    """Stands in for NumPy. With all the names, it rounds as the wheel for Apple Silicon does."""
    multiply_add = {name: rounded_once if name in names else rounded_twice for name in FLAGS}

    def generator_from(rng):
        def uniform(low, high, size=None):
            return multiply_add["uniform"](high - low, rng.random(size), low)

        def normal(loc, scale, size=None):
            return multiply_add["normal"](scale, rng.standard_normal(size), loc)

        return SimpleNamespace(
            uniform=uniform, normal=normal, random=rng.random, standard_normal=rng.standard_normal
        )

    def arange(start, stop, step):
        items = np.arange(start, stop, step)
        items[2:] = multiply_add["arange"](np.arange(2, len(items)), items[1] - start, start)
        return items

    def interp(x, points, values):  # between two points
        slope = (values[1] - values[0]) / (points[1] - points[0])
        return multiply_add["interp"](slope, x - points[0], values[0])

    def generator(bits):
        return generator_from(np.random.Generator(bits))

    return SimpleNamespace(
        random=SimpleNamespace(Generator=generator, Philox=np.random.Philox),
        generator_from=generator_from,
        arange=arange,
        interp=interp,
        array=np.array,
        array_equal=np.array_equal,
    )


@pytest.fixture
def install(monkeypatch):
    """Has the compiler find a NumPy that fuses in the functions of these names, and returns it."""

    def install(names):
        monkeypatch.setattr(fusing, "np", numpy_that_fuses(names))
        fusing.fused_functions.cache_clear()
        return fusing.np

    yield install
    fusing.fused_functions.cache_clear()


@pytest.mark.parametrize("names", [[], *([name] for name in FLAGS), list(FLAGS)], ids=str)
def test_each_function_that_fuses_is_found(install, names):
    install(names)
    assert fusing.fused_functions() == sum(FLAGS[name] for name in names)


@distsim.jit
def compiled_model(rng):
    x = rng.random()
    return {
        "uniform": rng.uniform(x, 3.3),
        "normal": rng.normal(x, 3.3),
        "last of many": rng.normal(x, 3.3, 4)[-1],
        "arange": np.arange(x, 9.0, 0.7)[-1],
        "interp": np.interp(x, np.array([-0.1, 1.3]), np.array([x, 3.3])),
    }


@pytest.mark.slow
def test_one_binary_follows_the_numpy_that_it_is_loaded_beside(install):
    def rows(model):
        options = {"replications": 200, "seed": 1, "workers": 0, "progress": False}
        return distsim.run(model, verify=False, **options).samples

    def plain_rows(numpy):
        def model(rng):
            rng = numpy.generator_from(rng)
            x = rng.random()
            return {
                "uniform": float(rng.uniform(x, 3.3)),
                "normal": float(rng.normal(x, 3.3)),
                "last of many": rng.normal(x, 3.3, 4)[-1],
                "arange": numpy.arange(x, 9.0, 0.7)[-1],
                "interp": float(numpy.interp(x, [-0.1, 1.3], [x, 3.3])),
            }

        return rows(model)

    fused = plain_rows(install(FLAGS))
    assert rows(compiled_model).equals(fused)
    unfused = plain_rows(install([]))
    assert rows(compiled_model).equals(unfused)
    assert not [name for name in fused if fused[name].equals(unfused[name])]
