"""Stored studies with uncertain inputs, and stored validations. Their files stay as they are."""

import shutil
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import distsim
from distsim.models import queue

HERE = Path(__file__).parent
SERVICES = [0.3, 1.9, 0.8, 0.1, 1.2, 0.5, 2.7, 0.2, 0.9, 0.6, 1.5, 0.4]
DAYS = {"wait": [0.4, 1.1, 0.2, 0.7, 0.3, 1.6, 0.5, 0.9]}


def uncertain(**options):
    return distsim.compare(
        queue,
        {"one": {}, "two": {"servers": 2}},
        params={"customers": 5},
        uncertain={
            "arrival_rate": (0.4, 0.6),
            "service": distsim.fit(SERVICES, families="exponential"),
        },
        metrics=["wait"],
        replications=160,
        workers=0,
        **options,
    )


def validated(**options):
    params = {"arrival_rate": 0.5, "service_mean": 1, "customers": 10}
    return distsim.validate(
        queue, observed=DAYS, params=params, replications=200, workers=0, **options
    )


@pytest.mark.parametrize("study", [uncertain, validated])
@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_the_result_and_the_store_open_whole_and_the_store_is_reused(study, tmp_path):
    name = study.__name__
    store = shutil.copytree(HERE / "3" / name, tmp_path / "store")
    fresh = study(seed=1)
    assert np.isfinite(fresh.differences.upper).all()
    for result in (distsim.load(HERE / f"2/{name}.nc"), distsim.load(store), study(store=store)):
        for part in ("summary", "differences", "details"):
            xr.testing.assert_allclose(getattr(result, part), getattr(fresh, part))
    log = "distsim-rows.log"
    assert (store / log).read_bytes() == (HERE / "3" / name / log).read_bytes()
