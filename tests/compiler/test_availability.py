"""Where NumPy, Numba or llvmlite lacks a private part, a model runs as Python, with a warning."""

import pytest

SCRIPT = """
    import sys
    import distsim
    {before}

    def plain(rng):
        return rng.stream("a").gamma(2.5) + rng.exponential()

    @{decorator}
    def model(rng):
        return rng.stream("a").gamma(2.5) + rng.exponential()

    options = dict(seed=1, replications=500, workers=0, progress=False)
    expected = distsim.run(plain, **options).samples
    {hide}
    result = distsim.run(model, **options)
    print(result.samples.equals(expected), *result.warnings)
"""
OTHER_LIBRARY = "import numpy.random as r; r._generator.__file__ = r._pcg64.__file__"
HIDINGS = {
    "a module of Numba's": "sys.modules['numba.np.random._constants'] = None",
    "a table of Numba's": "import numba.np.random._constants as c; del c.ke_double",
    "a method of Numba's": ("from numba.core import base; del base.BaseContext.push_code_library"),
    "all of Numba": "sys.modules['numba'] = None",
    "all of llvmlite": "sys.modules['llvmlite'] = None",
    "NumPy's C functions": OTHER_LIBRARY,
    "NumPy's module": "import numpy.random; del numpy.random._generator",
}


@pytest.fixture
def run(python, write, tmp_path):
    def run(hide, decorator="distsim.jit", before=""):
        script = write("script.py", SCRIPT.format(hide=hide, decorator=decorator, before=before))
        done = python(script, env={"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
        assert done.status == 0, done.err
        return done.out

    return run


@pytest.mark.slow
@pytest.mark.parametrize("part", HIDINGS)
def test_without_a_private_part_the_model_runs_as_python(run, part):
    assert run(HIDINGS[part]).startswith("True model() runs as plain Python")


@pytest.mark.slow
def test_a_lack_is_not_remembered_and_is_noticed_in_cached_code(run):
    assert "lacks a part" in run(HIDINGS["a module of Numba's"])
    assert run("") == "True\n"
    assert "the C function random_" in run(OTHER_LIBRARY)


@pytest.mark.slow
def test_a_numba_model_runs_as_python_too(run):
    out = run(OTHER_LIBRARY, "numba.njit", "import numba")
    assert out.startswith("True model() runs as plain Python")
