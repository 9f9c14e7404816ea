"""The bootstrap of a band takes single precision for speed, and must give double's result."""

import numpy as np
import pytest
from scipy.special import ndtr

from distsim.stats import bands


@pytest.mark.parametrize(("units", "positions"), [(2, 2), (40, 300), (128, 30), (129, 7)])
def test_single_precision_gives_the_same_draws(units, positions):
    residuals = np.random.default_rng(units).exponential(size=(units, positions)).cumsum(axis=1)
    residuals -= residuals.mean(axis=0)
    normalised = residuals / np.linalg.norm(residuals, axis=0)
    (quick,) = bands._greatest_t_in_single_precision(normalised[None])
    assert np.abs(quick - bands._greatest_t(normalised)).max() < bands._SINGLE_ERROR / 2


def test_double_precision_decides_next_to_where_the_rounding_turns(monkeypatch):
    normalised, confidences = np.eye(3)[None], np.array([0.95])
    (exact,) = bands._critical_values(normalised, confidences)
    turn = np.full((1, 4000), exact + 0.005 + bands._SINGLE_ERROR / 2)
    monkeypatch.setattr(bands, "_greatest_t_in_single_precision", lambda normalised: turn)
    assert bands._critical_values(normalised, confidences) == [exact]
    assert exact == pytest.approx(2.39, abs=0.05)


@pytest.mark.parametrize(("units", "positions"), [(5, 40), (128, 100), (20, 300), (1025, 2)])
def test_samples_that_go_together_get_the_levels_of_a_plain_bootstrap_of_each(units, positions):
    rng = np.random.default_rng(units)
    residuals = rng.normal(size=(4, units, positions)).cumsum(axis=2)
    varying = np.arange(positions) < np.array([positions, 1, 2, positions // 2 + 1])[:, None]
    confidences = np.array([0.95, 0.9, 0.975, 0.5])
    levels = bands.joint_levels(residuals * varying[:, None], confidences)
    assert levels[1] == 0.9  # one position needs no more than its own
    for sample in (0, 2, 3):
        kept = residuals[sample][:, varying[sample]]
        greatest = bands._greatest_t(kept / np.linalg.norm(kept, axis=0))
        critical_value = round(np.quantile(greatest, confidences[sample]), 2)
        assert levels[sample] == 2 * ndtr(critical_value) - 1
