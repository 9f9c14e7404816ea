"""Compiled code has this system's bits, whichever C library and build of NumPy the system has.

`make test-windows` and `make test-arm` run these on other systems.
"""

import json

import pytest

pytestmark = pytest.mark.slow

# It prints the outputs in which compiled rows differ from plain ones. The check is off, since it
# would have such a model run as Python.
COMPARISON = """
    import json, math, sys, warnings
    import numpy as np
    import distsim

    def model(rng):
        x, share = rng.random() * 6 - 3, rng.random()
        size = share * 9 + 1
        return {
            "sin": math.sin(x), "cos": math.cos(x), "tan": math.tan(x),
            "sin of a constant": math.sin(2.7) * x, "far sin": math.sin(1e15 * x),
            "asin": math.asin(share), "acos": math.acos(share), "atan": math.atan(x),
            "sinh": math.sinh(x), "cosh": math.cosh(x), "tanh": math.tanh(x),
            "asinh": math.asinh(x), "acosh": math.acosh(size), "atanh": math.atanh(share),
            "exp": math.exp(x), "expm1": math.expm1(x), "log": math.log(size),
            "log1p": math.log1p(share), "log2": math.log2(size), "log10": math.log10(size),
            "erf": math.erf(x), "erfc": math.erfc(x), "atan2": math.atan2(x, size),
            "power": size**x, "power of 2": 2.0**x, "power of 10": 10.0**x, "root": size**0.5,
            "whole power": 2.0 ** int(size), "modulo": 1e9 * x % size, "floor": 1e9 * x // size,
            "round": round(x, 3), "degrees": math.degrees(x), "product and sum": x * size + share,
            "uniform": rng.uniform(x, 3 + size), "normal": rng.normal(x, size),
            "exponential": rng.exponential(size), "poisson": rng.poisson(size),
            "lognormal": rng.lognormal(x, share), "gamma": rng.gamma(size, share),
            "binomial": rng.binomial(2**40, share), "integers": rng.integers(2**40),
            "arange": np.arange(x, 40, 0.1 + share)[-1],
            "interp": np.interp(share, np.array([0.0, 1.0]), np.array([x, size])),
        }

    def rows(workers):
        options = dict(replications=2000, seed=1, verify=False, progress=False)
        result = distsim.run(model, workers=workers, **options)
        assert not [text for text in result.warnings if "plain Python" in text], result.warnings
        return result.samples

    warnings.simplefilter("ignore")
    from distsim.execution.cluster.local import Local
    Local.cold = False  # or else so small a study would not wait for its workers
    plain = rows(workers=0)
    distsim.jit(model)
    compiled = rows(workers=int(sys.argv[1]))
    differing = [name for name in plain if not plain[name].equals(compiled[name])]
    print(json.dumps({"differing": differing, "used Numba": "numba" in sys.modules}))
"""

# These may differ from NumPy's in their last bits, but not from one process to another. LLVM may
# join the first two into a call of `sincos`.
UFUNCS = """
    import hashlib, json, sys
    import numpy as np
    import distsim

    @distsim.jit
    def model(rng):
        x = rng.random()
        return {
            "sin and cos": np.sin(x) + np.cos(x), "tan": np.tan(x), "arcsin": np.arcsin(x),
            "arccos": np.arccos(x), "arctan": np.arctan(x), "arctan2": np.arctan2(x, 0.3),
            "sinh": np.sinh(x), "cosh": np.cosh(x), "tanh": np.tanh(x), "exp": np.exp(x),
            "log": np.log(x), "log10": np.log10(x), "expm1": np.expm1(x), "log1p": np.log1p(x),
            "power of 2": 2.0 ** np.float64(x), "whole power": 2.0 ** rng.integers(9),
        }

    result = distsim.run(model, replications=2000, seed=1, verify=False, workers=0, progress=False)
    digest = hashlib.sha256(result.samples.to_dataarray().values).hexdigest()
    print(json.dumps({"digest": digest, "used Numba": "numba" in sys.modules}))
"""


@pytest.fixture(scope="module")
def cache(tmp_path_factory):
    """The environment of processes that share a cache, which is empty at first."""
    return {"NUMBA_CACHE_DIR": str(tmp_path_factory.mktemp("cache"))}


@pytest.fixture
def run(launch, write, cache):
    """Runs a script in a new process, and returns the JSON that it prints."""

    def run(script, *arguments):
        process = launch(write("script.py", script), *arguments, env=cache)
        out, err = process.communicate(timeout=1800)  # under qemu, compiling takes minutes
        assert process.returncode == 0, err
        return json.loads(out)

    return run


def test_a_model_has_pythons_bits_when_fresh_and_when_cached(run):
    assert run(COMPARISON, 0)["differing"] == []
    assert run(COMPARISON, 0) == {"differing": [], "used Numba": False}


def test_a_model_has_pythons_bits_on_workers(run):
    assert run(COMPARISON, 2)["differing"] == []


def test_numpys_functions_have_the_same_bits_when_fresh_and_when_cached(run):
    fresh = run(UFUNCS)
    assert fresh["used Numba"]
    assert run(UFUNCS) == {"digest": fresh["digest"], "used Numba": False}
