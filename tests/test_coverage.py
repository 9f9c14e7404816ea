"""Quick versions of the studies in experiments/coverage, with bounds that allow for their size."""

import importlib
from functools import partial

import pytest
import scipy.stats

import distsim

pytestmark = pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")


@pytest.fixture
def studies(monkeypatch, pytestconfig):
    monkeypatch.syspath_prepend(pytestconfig.rootpath / "experiments/coverage")
    return importlib.import_module


def plausible(successes, trials, rate):
    return successes >= scipy.stats.binom.ppf(1e-4, trials, rate)


def covers(study, truth, trials, rate):
    cells = [study(seed=seed, workers=0).summary for seed in range(trials)]
    return plausible(
        sum((each.lower.item() <= truth <= each.upper.item()) for each in cells), trials, rate
    )


@pytest.mark.slow
@pytest.mark.parametrize("case", [0, 3, 4, 5, 6, 7])
def test_the_stopping_rule(studies, case):
    model, truth, rtol, ideal, rate = [*studies("stopping").CASES.values()][case]
    trials = 100 if ideal > 1000 else 250
    options = {"sweep": {"trial": range(trials)}, "crn": False, "seed": 1, "workers": 0}
    summary = distsim.run(lambda rng, trial: model(rng), rtol=rtol, **options).summary
    assert plausible(((summary.lower <= truth) & (truth <= summary.upper)).sum(), trials, rate)
    assert summary.n.mean() <= 1.35 * max(ideal, 60)


@pytest.mark.slow
@pytest.mark.parametrize("case", [0, 2])
def test_what_a_search_says_of_its_winner(studies, case):
    module, trials = studies("optimisation"), 30
    outcomes = [module.trial([*module.CASES][case], seed) for seed in range(trials)]
    for statement in zip(*outcomes, strict=True):
        made = [is_true for is_true in statement if is_true == is_true]
        assert not made or plausible(sum(made), len(made), 0.95)


def test_pairs_with_controls(studies):
    module = studies("variance_reduction")
    options = {"params": module.PARAMS, "metrics": "wait", **module.CASES["pairs and two controls"]}
    assert covers(partial(distsim.run, distsim.models.queue, **options), 4.134185, 100, 0.93)


@pytest.mark.slow
@pytest.mark.parametrize(
    "case", ["first 25 waits", "a probability of 0.502, of one draw", "a jump beside a smooth cost"]
)
def test_quasi_monte_carlo(studies, case):
    module = studies("quasi_monte_carlo")
    share, _ = module.coverage(module.CASES[case], module.CASES[case].targets[0], 100)
    assert plausible(round(100 * share), 100, module.LEAST)


@pytest.mark.slow
@pytest.mark.parametrize("method", ["replications", "batch_means", "regenerative"])
def test_the_steady_state(studies, method):
    options = {"method": method, "metrics": "wait", "rtol": 0.15}
    assert covers(partial(distsim.steady_state, studies("steady_state").MM1, **options), 9, 25, 0.9)


@pytest.mark.slow
def test_uncertain_inputs(studies):
    module = studies("uncertain")
    assert module.exact_wait(0.8) == pytest.approx(
        distsim.models.exact.mm1_first(1, 0.8, 25)["wait"]
    )
    outcomes = [outcome for seed in range(4) for outcome in module.trial(100, seed).values()]
    assert max(outcome[-1] for outcome in outcomes) <= 5000
    # The five cases of one trial share their data, and so mostly cover or miss together.
    assert plausible(sum(outcome[0] for outcome in outcomes) // 5, 4, 0.95)
    held, _, _ = studies("uncertain_shapes").trial("skewed", 0)
    assert held > 0.9


@pytest.mark.slow
def test_the_steady_state_over_cycles(studies):
    module = studies("cycles")
    model = partial(module.CENTRE, step=10)
    study = partial(distsim.steady_state, model, metrics="in_system", rtol=0.02)
    assert covers(study, module.MEAN_PRESENT, 25, 0.93)


@pytest.mark.slow
def test_selection(studies):
    module = studies("selection")
    hard, spread = module.CASES.values()
    assert plausible(sum(module.trial(hard, 1, seed)[0] for seed in range(30)), 30, 0.95)
    _, ours, rinott = module.trial(spread, module.rinott_constant(100, 19), 1)
    assert ours < rinott / 3


@pytest.mark.slow
@pytest.mark.parametrize("case", ["24 groups, 30 replications", "1,000 groups, 30 replications"])
def test_bands_by_group(studies, case):
    bands = studies("groups").outcomes(case, 0)[:, :, 0]  # over (trial, statistic)
    assert plausible(bands.sum(), bands.size, 0.95)


@pytest.mark.slow
@pytest.mark.parametrize("case", ["M/M/1 at 0.9, 200 waits", "lognormal claims, 2 metrics"])
def test_validation(studies, case):
    module = studies("validation")
    rejected, _, _ = module.shares(module.CASES[case], 60)
    assert plausible(round(60 * (1 - rejected)), 60, 0.95)
    if case.startswith("M/M/1"):
        found, _, _ = module.shares(module.CASES[case], 20, factor=0.85)
        assert plausible(round(20 * found), 20, 0.95)


@pytest.mark.slow
def test_fits(studies):
    module = studies("fits")
    within = [module.tail_trial(name, seed)[1] for name in module.FAMILIES for seed in range(2)]
    assert plausible(sum(within), len(within), 0.95)
    handled = [module.awkward_trial(name, seed)[2] for name in module.AWKWARD for seed in range(2)]
    assert plausible(sum(handled), len(handled), 0.95)
    covered = [module.small_trial(name, 30, seed)[0] for name in module.SMALL for seed in range(8)]
    assert plausible(sum(covered), len(covered), 0.94)
