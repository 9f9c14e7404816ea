"""A stored optimisation, finished and unfinished. Their files stay as they are."""

import shutil
from pathlib import Path

import pytest
import xarray as xr

import distsim
from distsim.models import queue

HERE = Path(__file__).parent


def searched(**options):
    return distsim.optimize(
        queue,
        params={"arrival_rate": 1, "customers": 10},
        vary={"servers": (1, 4), "service_mean": (0.5, 3.0)},
        metric="servers - service_mean",
        require="wait <= 0.5",
        tolerance=0.3,
        metrics=["wait"],
        budget=200,
        workers=0,
        **options,
    )


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_the_result_and_the_store_open_whole(tmp_path):
    saved = distsim.load(HERE / "2/searched.nc")
    stored = distsim.load(shutil.copytree(HERE / "3/searched", tmp_path / "store"))
    assert saved.best == stored.best == {"servers": 3, "service_mean": 2.3732} and saved.converged
    assert saved.history.equals(stored.history) and saved.history.n.sum() == 200
    # A store's intervals are computed anew, and their last bits depend on SciPy's version.
    xr.testing.assert_allclose(saved.summary, stored.summary, rtol=1e-12, atol=0)

    params = {"arrival_rate": 1, "customers": 10, **saved.best}
    again = distsim.run(
        queue, params=params, replications=saved.summary.n.item(), seed=1, workers=0
    )
    assert saved.summary.estimate.item() == pytest.approx(again.summary.estimate.sel(metric="wait"))


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_an_unfinished_store_shows_its_rounds_and_goes_on(tmp_path):
    store = shutil.copytree(HERE / "3/searching", tmp_path / "store")
    so_far = distsim.load(store)
    whole = distsim.load(HERE / "2/searched.nc").history
    assert so_far.ended == "unfinished" and len(so_far.history) > 20
    assert so_far.history[:20].equals(whole[:20])
    assert searched(store=store).history.equals(searched(seed=1).history)


def test_one_under_uncertain_inputs_opens_whole(tmp_path):
    saved = distsim.load(HERE / "2/assured.nc")
    stored = distsim.load(shutil.copytree(HERE / "3/assured", tmp_path / "store"))
    assert saved.best == stored.best == {"servers": 3} and saved.converged
    assert saved.history.equals(stored.history)
    assert 0.9 <= saved.summary.p_meets.item() <= 1
    xr.testing.assert_allclose(saved.summary, stored.summary, rtol=1e-6, atol=0)
