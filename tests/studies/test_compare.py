import pytest
import scipy.stats

import distsim
from distsim import DistsimWarning
from distsim.models import parallel_queues


def compare(model, policies, **options):
    return distsim.compare(model, policies, **{"seed": 1, "workers": 0, **options})


def noisy(rng, shift=0.0, sign=1):
    return 10 + shift + sign * rng.normal() + 0.1 * shift * rng.normal()


def test_identical_policies_differ_by_exactly_zero():
    result = compare(noisy, {"a": {}, "b": {"shift": 0}})
    cell = result.differences.sel(policy="b", metric="value")
    assert (cell.estimate, cell.half_width, cell.n, cell.converged) == (0, 0, 80, True)


def test_without_common_numbers_identical_policies_are_independent_and_can_be_replayed():
    result = compare(noisy, {"a": {}, "b": {}}, crn=False, replications=500)
    assert result.differences.variance_ratio.item() == pytest.approx(1, abs=0.2)
    again = distsim.replay(noisy, 4, seed=1, crn=False, twin="b")
    assert again == result.samples["value"].sel(policy="b")[4]


def test_the_routing_difference_is_covered_and_its_gain_is_real(agrees):
    policies = {"alternate": {"routing": "alternate"}, "random": {"routing": "random"}}
    params = {"arrival_rate": 1.6, "service_mean": 1, "customers": 50_000}
    paired, apart = (
        compare(
            parallel_queues, policies, params=params, metrics=["wait"], replications=200, crn=crn
        )
        for crn in (True, False)
    )
    assert agrees(paired.differences, 4 - 2.843980) and agrees(apart.differences, 4 - 2.843980)
    assert paired.differences.steady_state.item() == pytest.approx(4 - 2.843980, abs=1e-6)
    measured = (apart.differences.stderr / paired.differences.stderr).item() ** 2
    assert measured > 2 and 0.6 < paired.differences.variance_ratio.item() / measured < 1.6
    assert "variance ratio" in str(paired)


def test_the_target_is_on_the_difference_at_each_point():
    def model(rng, shift, scale):
        return 100 + shift * (1 + scale * rng.normal())

    policies = {"a": {"shift": 0.1}, "b": {"shift": 1}}
    differences = compare(model, policies, sweep={"scale": [0.1, 2]}).differences
    assert differences.n.dims == ("scale", "policy", "metric")
    assert (differences.half_width <= 0.05 * differences.estimate).all()
    assert differences.n[0] == 80 and differences.n[1] > 4000


def test_the_intervals_of_several_policies_hold_jointly():
    policies = {"a": {}, "b": {"shift": 1}, "c": {"shift": 2}, "d": {"shift": 3}}
    differences = compare(noisy, policies, replications=30).differences
    quantile = scipy.stats.t.ppf(1 - 0.05 / 6, 29)
    assert (differences.half_width / differences.stderr).values == pytest.approx(quantile)


def test_common_numbers_that_do_harm_draw_a_warning():
    with pytest.warns(DistsimWarning, match="made the difference.*worse.*ratio is 0.5"):
        compare(noisy, {"a": {}, "b": {"sign": -1}}, replications=100)


@pytest.mark.filterwarnings("ignore:The policy .* changed no sample")
def test_policies_that_never_differ_may_differ_rarely():
    with pytest.warns(DistsimWarning, match="No variation was seen in the difference"):
        result = compare(lambda rng, k: rng.random(), {"a": {"k": 1}, "b": {"k": 2}})
    assert not result.converged
