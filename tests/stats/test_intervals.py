import numpy as np
import pytest
import scipy.stats
from hypothesis import given
from hypothesis import strategies as st

from distsim import InputError, stats
from distsim.stats.intervals import arms
from distsim.stats.sums import moments_of

FIRST = [1.051, 6.438, 2.646, 0.805, 1.505, 0.546, 2.281, 2.822, 0.414, 1.307]
SECOND = [3.25, 17.83, 15.43, 7.71, 3.11, 4.91, 9.45, 5.27, 6.24, 11.83]


@pytest.mark.parametrize(("x", "mean", "half"), [(FIRST, 1.9815, 1.2741), (SECOND, 8.503, 3.6377)])
def test_t_intervals_match_the_worked_examples_and_scipy(x, mean, half):
    interval = stats.mean_interval(x)
    assert (round(interval.estimate, 4), round(interval.half_width, 4)) == (mean, half)
    theirs = scipy.stats.ttest_1samp(x, 0).confidence_interval()
    assert (interval.lower, interval.upper) == pytest.approx(tuple(theirs))


def test_a_known_sigma_gives_the_z_interval():
    assert stats.mean_interval([1, 2, 3, 4], 0.9, sigma=2).half_width == pytest.approx(1.644853627)


def test_required_replications_uses_the_exact_t_quantile():
    assert stats.required_replications(5.03, 2, 0.9) == 20


@given(st.floats(0.01, 300), st.floats(0.5, 0.999))
def test_required_replications_is_the_least_that_will_do(ratio, confidence):
    def enough(r):
        return r >= (scipy.stats.t.ppf(0.5 + confidence / 2, r - 1) * ratio) ** 2

    r = stats.required_replications(ratio, 1, confidence)
    assert enough(r) and (r == 2 or not enough(r - 1))


def test_paired_differences_match_scipy_and_drop_broken_pairs():
    paired = stats.paired_difference([*SECOND, np.nan], [*FIRST, 1.0])
    theirs = scipy.stats.ttest_rel(SECOND, FIRST).confidence_interval()
    assert (paired.lower, paired.upper, paired.n) == pytest.approx((*theirs, 10))
    apart = np.var(FIRST) + np.var(SECOND)
    assert paired.variance_ratio == pytest.approx(apart / np.var(np.subtract(SECOND, FIRST)))


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.mean_interval([1.0]), "at least 2"),
        (lambda: stats.mean_interval([1, np.inf]), r"x\[1\] is infinite"),
        (lambda: stats.mean_interval([[1, 2], [3, 4]]), "one dimension"),
        (lambda: stats.mean_interval([1, 2], 95), "write 0.95"),
        (lambda: stats.paired_difference([1, 2], [1, 2, 3]), "equal lengths"),
        (lambda: stats.required_replications(1, 0), "half_width must be above zero"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()


def test_the_skewed_interval_is_willinks():
    below, above = arms(moments_of(np.array([SECOND])), 0.95, skewed=True)
    a, t = scipy.stats.skew(SECOND, bias=False) / (6 * 10**0.5), scipy.stats.t.ppf(0.975, 9)
    reach = (np.cbrt(1 + 6 * a * (np.array([t, -t]) - a)) - 1) / (2 * a) * scipy.stats.sem(SECOND)
    assert (below[0], -above[0]) == pytest.approx(tuple(reach))
