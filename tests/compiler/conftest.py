import warnings

import pytest
import xarray as xr

import distsim
from distsim.compiler import marking
from distsim.compiler.cache.builds import Builds


@pytest.fixture
def both(monkeypatch):
    """Runs a study plainly and compiled, checks that all is the same, and gives the result."""

    prepare, built = Builds.prepare, []
    monkeypatch.setattr(Builds, "prepare", lambda *given: built.append(prepare(*given)))

    def run(model, study=distsim.run, marked=None, compiled=(), **options):
        marked, options = marked or model, {"seed": 5, "workers": 0, "progress": False} | options
        with warnings.catch_warnings(record=True) as heard:
            warnings.simplefilter("always")
            marking._marked.discard(marked)
            plain = study(model, **options)
            built.clear()
            distsim.jit(marked)
            fast = study(model, **options | dict(compiled))
        assert built
        assert not [each for each in heard if "plain Python" in str(each.message)]
        assert fast.warnings == plain.warnings
        assert fast.summary.metric.values.tolist() == plain.summary.metric.values.tolist()
        if plain.samples is not None:
            for name in plain.samples:
                xr.testing.assert_equal(fast.samples[name], plain.samples[name])
        xr.testing.assert_equal(fast.summary, plain.summary)
        return fast, plain

    return run
