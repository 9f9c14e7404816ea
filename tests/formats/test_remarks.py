"""A stored study whose warnings rest on remarks in its log. Its files stay as they are."""

import shutil
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
import xarray as xr

import distsim

HERE = Path(__file__).parent


def desk(rng):
    wait = rng.random() if rng.random() < 0.5 else np.nan
    counts = Counter(["served"] + ["left"] * rng.poisson(1))
    return {"wait": wait, "urgent": rng.random() < 0.5, "counts": counts}


def remarked(**options):
    metrics = {"left": "counts.left", "late": "mean(urgent and wait > 0.5)"}
    return distsim.run(desk, metrics=metrics, replications=20, workers=0, **options)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_counter_and_a_half_known_condition_are_still_warned_of(tmp_path):
    store = shutil.copytree(HERE / "3/remarked", tmp_path / "store")
    fresh = remarked(seed=1)
    for result in (distsim.load(HERE / "2/remarked.nc"), distsim.load(store)):
        xr.testing.assert_allclose(result.summary, fresh.summary)
        warnings = " ".join(result.warnings)
        assert 'no "left", and were left out. It comes from a Counter' in warnings
        assert 'A part of the condition in "late" was sometimes missing' in warnings
