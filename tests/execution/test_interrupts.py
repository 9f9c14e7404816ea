"""An interruption ends one call, and leaves the process fit for the next."""

import importlib
import signal
import sys
import time

import pytest

import distsim

QUIETLY = {"seed": 1, "workers": 0, "progress": False}

# A package that, like most large ones, cannot be imported again if it is stopped halfway.
FRAGILE = """
    import signal, time
    import fragile.part
    {interruption}
    time.sleep(0.3)
    VALUE = fragile.part.VALUE
"""

# Sends a signal at the moment that one module is about to be imported.
TRIPWIRE = """
import signal, sys, time, warnings
import distsim
from distsim.execution.cluster.local import Local
from distsim.models import queue

warnings.simplefilter("ignore")

class Tripwire:
    tripped = False

    def find_spec(self, name, path=None, target=None):
        if name == {module!r} and not self.tripped:
            self.tripped = True
            {interruption}

def slow(rng, x=0):
    time.sleep(0.02)
    return rng.random() + x

LOAD = dict(arrival_rate=1, service_mean=0.5, customers=9)
Local.cold = False  # so that Dask is wanted at once
tripwire = Tripwire()
sys.meta_path.insert(0, tripwire)

def work(**options):
    return {work}

try:
    ended = work({options}).ended
except KeyboardInterrupt:
    ended = "interrupted"
print(tripwire.tripped, ended)
work()
print("well")
"""
CTRL_C = "signal.raise_signal(signal.SIGINT); time.sleep(0.05)"
ON_DASK = "distsim.run(slow, replications=10**6 if options else 4, seed=1, workers=2, **options)"


@pytest.fixture
def fragile(write, tmp_path, monkeypatch):
    """Writes the package, with a statement in the midst of its import."""

    def fragile(interruption):
        write("site-packages/fragile/__init__.py", FRAGILE.format(interruption=interruption))
        write("site-packages/fragile/part.py", "VALUE = 1")
        monkeypatch.syspath_prepend(tmp_path / "site-packages")

    yield fragile
    sys.modules.pop("fragile", None)
    sys.modules.pop("fragile.part", None)


def importing(rng):
    time.sleep(0.001)
    return importlib.import_module("fragile").VALUE + rng.random()


@pytest.mark.parametrize(
    ("interruption", "options", "ended"),
    [
        ("signal.raise_signal(signal.SIGINT)", {}, "interrupted"),
        ("signal.raise_signal(signal.SIGINT); signal.raise_signal(2)", {}, "interrupted"),
        ("time.sleep(0.3)", {"max_time": 0.4}, "max_time"),
    ],
)
def test_an_import_within_the_model_ends_before_the_run_does(fragile, interruption, options, ended):
    fragile(interruption)
    handler = signal.getsignal(signal.SIGINT)
    with pytest.warns(distsim.DistsimWarning):
        assert distsim.run(importing, replications=10**6, **options, **QUIETLY).ended == ended
    assert distsim.run(importing, replications=5, **QUIETLY).converged
    assert signal.getsignal(signal.SIGINT) is handler


def test_a_study_that_runs_while_its_own_module_is_imported_can_be_interrupted(write, monkeypatch):
    script = write(
        "studying.py",
        """
        import signal, distsim

        reached = []

        def model(rng):
            signal.raise_signal(signal.SIGINT)
            reached.append("the next line")

        result = distsim.run(model, replications=2, seed=1, workers=0)
        """,
    )
    monkeypatch.syspath_prepend(script.parent)
    with pytest.warns(distsim.DistsimWarning, match="interrupted"):
        assert importlib.import_module("studying").reached == []


@pytest.mark.slow
@pytest.mark.parametrize(
    ("module", "work", "options", "interruption", "ended"),
    [
        ("distributed.worker", ON_DASK, "max_time=2", "time.sleep(2)", "max_time"),
        ("distributed.worker", ON_DASK, "progress=False", CTRL_C, "interrupted"),
        (
            "numba.core.dispatcher",
            "distsim.run(queue, params=LOAD, replications=9, seed=1, workers=0)",
            "",
            CTRL_C,
            "interrupted",
        ),
        (
            "pandas.core.frame",
            "distsim.run(slow, replications=2, seed=1, workers=0).summary",
            "",
            CTRL_C,
            "interrupted",
        ),
    ],
    ids=["max_time in Dask", "Ctrl-C in Dask", "Ctrl-C in Numba", "Ctrl-C in pandas"],
)
def test_later_runs_work_after_an_interruption_in_the_midst_of_a_librarys_import(
    python, module, work, options, interruption, ended
):
    script = TRIPWIRE.format(module=module, work=work, options=options, interruption=interruption)
    outcome = python(stdin=script)
    assert outcome.out.split() == ["True", ended, "well"], outcome.err
