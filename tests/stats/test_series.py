import numpy as np
import pytest
import scipy.signal

from distsim import DistsimWarning, InputError, stats


def ar1(count, phi=0.9, runs=None, seed=1):
    noise = np.random.default_rng(seed).normal(size=count if runs is None else (runs, count))
    return 10 + scipy.signal.lfilter([1], [1, -phi], noise)


def test_autocorrelation_is_the_textbook_sum():
    x = ar1(300)
    centred = x - x.mean()
    expected = [centred[k:] @ centred[: 300 - k] / (centred @ centred) for k in range(6)]
    assert stats.autocorrelation(x, 5) == pytest.approx(expected)


def test_the_effective_sample_size_and_the_interval_of_an_ar1_process():
    x = ar1(400_000)
    assert stats.effective_sample_size(x) == pytest.approx(400_000 / 19, rel=0.1)
    assert stats.correlated_interval(x).stderr == pytest.approx(10 / 400_000**0.5, rel=0.05)


def test_mser_5_minimises_the_marginal_standard_error():
    x = ar1(2000) + 30 * np.exp(-np.arange(2000) / 60)
    fives = x.reshape(-1, 5).mean(axis=1)
    assert stats.warmup_length(x) == 5 * np.argmin(
        [fives[d:].var() / (400 - d) for d in range(300)]
    )


@pytest.mark.parametrize("method", ["mser", "welch", "deletion"])
def test_each_rule_cuts_the_transient_and_little_else(method):
    x = ar1(5000, runs=20) - 20 * np.exp(-np.arange(5000) / 100)
    assert 300 <= stats.warmup_length(x, method) <= 2000


def test_a_cut_beyond_half_says_to_run_longer():
    with pytest.warns(DistsimWarning, match="Run longer"):
        stats.warmup_length(np.arange(1000.0))


def test_the_curves():
    assert stats.moving_average([[0, 2, 4, 12, 2], [2, 2, 2, 2, 2]], 1) == pytest.approx(
        [1, 2, 4, 4]
    )
    assert stats.deletion_curve([9, 1, 2]) == pytest.approx([4, 1.5, 2])


@pytest.mark.filterwarnings("ignore:The interval cannot be trusted")
def test_batch_means_and_deletion_cover():
    start = 40 * np.exp(-np.arange(40_000) / 50)
    one = [stats.batch_means(ar1(40_000, seed=seed) + start) for seed in range(300)]
    many = [
        stats.replication_deletion(ar1(4000, runs=10, seed=seed) + start[:4000])
        for seed in range(300)
    ]
    for found in (one, many):
        assert np.mean([each.lower <= 10 <= each.upper for each in found]) > 0.95 - 3.1 * 0.0126
        assert np.mean([each.settled for each in found]) > 0.9
        assert np.mean([each.half_width for each in found]) < 1.4 * 1.96 * 10 / 200


def test_batch_means_over_time_and_after_a_given_cut():
    x, weights = ar1(6400, 0), np.random.default_rng(2).random(6400)
    found = stats.batch_means(x, warmup=100, weights=weights)
    assert (found.warmup, found.n) == (100, 32)
    assert found.estimate == pytest.approx(np.average(x[100:], weights=weights[100:]))


def test_a_series_too_short_for_its_correlation_is_not_settled():
    with pytest.warns(DistsimWarning, match="cannot be trusted"):
        assert not stats.batch_means(ar1(2000, 0.999)).settled


def test_the_ratio_estimator_and_its_bias():
    rng = np.random.default_rng(1)
    lengths = rng.exponential(size=(3000, 12))
    sums = lengths**2  # their ratio is 2
    found = stats.ratio_interval(sums[0], lengths[0])
    plain = sums.sum(axis=1) / lengths.sum(axis=1)
    assert found.stderr == pytest.approx(
        np.std(sums[0] - plain[0] * lengths[0], ddof=1) / lengths[0].mean() / 12**0.5
    )
    corrected = np.mean(
        [stats.ratio_interval(*each).estimate for each in zip(sums, lengths, strict=True)]
    )
    assert abs(corrected - 2) < abs(plain.mean() - 2) / 2


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: stats.batch_means(range(10)), "needs 64"),
        (lambda: stats.batch_means([*range(99), np.nan]), "99 is NaN"),
        (lambda: stats.replication_deletion(range(99)), "a row for each run"),
        (lambda: stats.autocorrelation([1, 1, 1]), "constant"),
        (lambda: stats.ratio_interval([1, 2], [0, 0]), "sum to zero"),
    ],
)
def test_bad_input_is_named(call, message):
    with pytest.raises(InputError, match=message):
        call()
