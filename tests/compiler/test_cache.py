"""A model is compiled once, and again whenever anything that it reads has changed."""

import functools

import numpy as np
import pytest

from distsim.compiler.cache.identity import Reach

MODEL = """
    import sys
    import distsim, helpers

    SCALE = {scale}

    @distsim.jit
    def model(rng):
        return SCALE * helpers.level() + {shift} + 1e-9 * rng.random()

    result = distsim.run(model, seed=1, replications=100, workers=int(sys.argv[1]))
    print(round(result.summary.estimate.item()), "numba" in sys.modules)
"""


@pytest.fixture
def project(write, tmp_path):
    def project(scale=1, shift=0, level=2, above=""):
        write("helpers.py", f"def level():\n    return {level}\n")
        return write("script.py", above + MODEL.format(scale=scale, shift=shift))

    project.env = {"NUMBA_CACHE_DIR": str(tmp_path / "cache"), "PYTHONDONTWRITEBYTECODE": "1"}
    return project


@pytest.mark.slow
def test_two_at_once_compile_once_and_an_edit_is_never_missed(project, launch, python, tmp_path):
    both = [launch(project(), 0, env=project.env) for _ in range(2)]
    outs, errs = zip(*(each.communicate() for each in both), strict=True)
    assert sorted(outs) == ["2 False\n", "2 True\n"]
    assert "".join(errs).count("Compiling model()") == 1

    moved = python(project(above="\n    # A comment."), 0, env=project.env)
    assert (moved.out, moved.err) == ("2 False\n", "")
    assert python(project(level=3), 0, env=project.env).out == "3 True\n"

    for each in tmp_path.glob("cache/distsim/*/*.bin"):
        each.write_bytes(each.read_bytes()[:-9])
    assert python(project(level=3), 0, env=project.env).out == "3 True\n"


@pytest.mark.slow
@pytest.mark.skip_on("win32", reason="any folder can be made under /dev/null")
def test_with_no_folder_to_write_to_workers_are_sent_the_code(project, python):
    nowhere = dict.fromkeys(("HOME", "XDG_CACHE_HOME", "NUMBA_CACHE_DIR"), "/dev/null/home")
    done = python(project(), 2, env=nowhere)
    assert done.out == "2 True\n"
    assert done.err.count("Compiling") == 1


@pytest.mark.slow
def test_another_processor_gets_its_own_code(project, python):
    python(project(), 0, env=project.env)
    other = python(project(), 0, env=project.env | {"NUMBA_CPU_NAME": "generic"})
    assert (other.out, other.err) == ("2 False\n", "")


@pytest.mark.slow
def test_a_file_that_changed_after_its_import_is_not_compiled(project, python, write):
    edit = "\n    import helpers; open('helpers.py', 'w').write('def level():\\n    return 5')"
    done = python(project(above=edit), 0, env=project.env)
    assert done.out.startswith("2 ")
    assert "has changed since level() was imported" in " ".join(done.err.split())
    write("script.py", MODEL.format(scale=1, shift=0))
    assert python("script.py", 0, env=project.env).out.startswith("5 ")


def digest(source):
    exec(source, namespace := {"np": np, "functools": functools, "__name__": "edited"})
    return Reach(namespace["model"]).digest


@pytest.mark.parametrize(
    ("source", "before", "after"),
    [
        ("def model(): return {}", "1", "1.0"),
        ("X = {}\ndef model(): return X", "2", "2.0"),
        ("X = {}\ndef model(): return [X for _ in ()]", "[1]", "(1,)"),
        ("X = {}\ndef model(): return X", "dict(a=1, b=2)", "dict(b=2, a=1)"),
        ("X = np.zeros(10**5); X[5000] = {}\ndef model(): return X", "1", "2"),
        ("def helper(x={}): return x\ndef model(): return helper()", "1", "2"),
        ("def made(x): return lambda: x\nmodel = made({})", "1", "2"),
        ("class Base: X = {}\nclass model(Base): pass", "1", "2"),
        ("class model:\n @property\n def x(self): return {}", "1", "2"),
        ("class model:\n @staticmethod\n def x(): return {}", "1", "2"),
        ("class C: pass\nc = C(); c.x = {}\ndef model(): return c.x", "1", "2"),
        ("from math import {} as f\ndef model(): return f(1)", "sin", "cos"),
        ("f = np.{}\ndef model(): return f(1)", "sum", "mean"),
        ("model = functools.partial(max, {})", "1", "2"),
    ],
)
def test_the_key_tells_apart_whatever_could_change_the_code(source, before, after):
    assert digest(source.format(before)) == digest("\n\n" + source.format(before))
    assert digest(source.format(before)) != digest(source.format(after))
