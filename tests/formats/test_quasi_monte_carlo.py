"""Stored studies of quasi-Monte Carlo. Their files stay as they are."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import distsim
from distsim.models import queue

HERE = Path(__file__).parent
PARAMS = {"arrival_rate": 0.5, "service_mean": 1, "customers": 4}


def quasi(**options):
    metrics = ["wait", "quantile(sojourn, 0.8)"]
    return distsim.run(
        queue, params=PARAMS, metrics=metrics, qmc=True, rtol=0.3, workers=0, **options
    )


def quasi_design(**options):
    vary = {"service_mean": (0.5, 1.5)}
    params = {"arrival_rate": 0.5, "customers": 4}
    options |= {"metrics": ["wait"], "replications": 32, "workers": 0}
    return distsim.sensitivity(queue, vary=vary, params=params, qmc=True, **options)


@pytest.mark.parametrize("study", [quasi, quasi_design])
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_the_store_opens_whole_and_is_reused_and_its_seed_gives_the_same_numbers(study, tmp_path):
    original = HERE / "3" / study.__name__
    store = shutil.copytree(original, tmp_path / "store")
    fresh = study(seed=1)
    for result in (distsim.load(store), study(store=store)):
        xr.testing.assert_allclose(result.summary, fresh.summary)
        xr.testing.assert_allclose(result.samples, fresh.samples)
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (original / log).read_bytes()
