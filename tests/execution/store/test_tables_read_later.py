"""A result reads its tables from the store when asked, and never another study's."""

import shutil

import pandas as pd
import pytest

import distsim


def model(rng, scale=1.0):
    return {"x": rng.random(), "draws": scale * rng.random(3)}


def study(store, **options):
    options = {"seed": 1, "replications": 20, "keep": ["draws"], "workers": 0} | options
    return distsim.run(model, store=store, **options)


@pytest.mark.parametrize("other", [{"seed": 2}, {"params": {"scale": 9.0}}, {"replications": 5}])
def test_a_folder_that_another_study_has_taken_is_refused(tmp_path, other):
    store = tmp_path / "store"
    results = [study(store), study(store), distsim.load(store)]
    shutil.rmtree(store)
    study(store, **other)
    for result in results:
        with pytest.raises(distsim.DistsimError, match="no longer in the store"):
            result.tables["draws"]
        with pytest.raises(distsim.DistsimError, match="no longer in the store"):
            result.save(tmp_path / "result.nc")


def test_a_log_that_has_lost_its_end_is_refused(tmp_path):
    study(tmp_path, replications=10)
    result, log = study(tmp_path), tmp_path / "distsim-rows.log"
    log.write_bytes(log.read_bytes()[:-1])
    with pytest.raises(distsim.DistsimError, match="no longer in the store"):
        result.tables["draws"]


def test_a_store_that_has_only_grown_gives_the_same_table(tmp_path):
    results = [study(tmp_path), distsim.load(tmp_path)]
    study(tmp_path, replications=50, sweep={"scale": [1.0, 2.0]})
    for result in results:
        pd.testing.assert_frame_equal(result.tables["draws"], study(None).tables["draws"])
