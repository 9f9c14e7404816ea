"""The bootstrap of a band takes single precision for speed, and must give double's result."""

import numpy as np
import pytest

from distsim.stats import bands


@pytest.mark.parametrize(("units", "positions"), [(2, 2), (40, 300), (128, 30), (129, 7)])
def test_single_precision_gives_the_same_draws(units, positions):
    residuals = np.random.default_rng(units).exponential(size=(units, positions)).cumsum(axis=1)
    residuals -= residuals.mean(axis=0)
    normalised = residuals / np.linalg.norm(residuals, axis=0)
    quick = bands._greatest_t_in_single_precision(normalised)
    assert np.abs(quick - bands._greatest_t(normalised)).max() < bands._SINGLE_ERROR / 2


def test_double_precision_decides_next_to_where_the_rounding_turns(monkeypatch):
    normalised = np.eye(3)
    exact = bands._critical_value(normalised, 0.95)
    turn = np.full(4000, exact + 0.005 + bands._SINGLE_ERROR / 2)
    monkeypatch.setattr(bands, "_greatest_t_in_single_precision", lambda normalised: turn)
    assert bands._critical_value(normalised, 0.95) == exact == pytest.approx(2.39, abs=0.05)
