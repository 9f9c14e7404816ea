"""Statistics that the package has never heard of, each added by one class and one line."""

import ast
import importlib
import re
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy import stats

import distsim
from distsim.expressions import statistics
from distsim.expressions.formulas import _cached_template
from distsim.expressions.functions import FUNCTIONS
from distsim.expressions.nodes import Function, Option
from distsim.expressions.operators import Subtract
from distsim.expressions.statistics.quantile import Quantile
from distsim.expressions.statistics.statistic import DistributionStatistic

ARCHITECTURE = Path(__file__).parents[2] / "docs" / "architecture.md"


def complaint_about_share(value):
    return None if isinstance(value, float) and 0 < value < 0.5 else "share must be below a half."


class TrimmedMean(DistributionStatistic):
    """The mean without the lowest and the highest `share` of the values."""

    symbol = "trimmed_mean"
    accepts = (Option("share", complaint_about_share, required=True),)

    def of_distribution(self, distribution, observations):
        share = self.number("share")
        low = distribution.value_at_rank(share * distribution.total)
        high = distribution.value_at_rank((1 - share) * distribution.total)
        excess, influence = distribution.influence(
            distribution.excess(low) - distribution.excess(high)
        )
        kept = 1 - 2 * share
        return low + (excess - share * (high - low)) / kept, influence / kept


class InterquartileRange(Function):
    @classmethod
    def called(cls, place, argument, options):
        quartiles = [Quantile(place, (argument,), {"p": p}) for p in (0.75, 0.25)]
        return Subtract(place, tuple(quartiles))


@pytest.fixture(autouse=True)
def added(tmp_path, monkeypatch):
    """Follow the manual to the letter for its example, and add the two above."""
    section = ARCHITECTURE.read_text(encoding="utf-8").partition("## Adding a statistic")[2]
    section = section.partition("\n## ")[0]
    source, line = re.findall(r"```py\n(.*?)```", section, re.DOTALL)
    (tmp_path / "harmonic.py").write_text(source, encoding="utf-8")
    monkeypatch.setattr(statistics, "__path__", [*statistics.__path__, str(tmp_path)])
    importlib.invalidate_caches()
    ((name, path),) = ast.literal_eval(f"{{{line}}}").items()
    monkeypatch.setitem(FUNCTIONS, name, path)
    monkeypatch.setitem(FUNCTIONS, "trimmed_mean", f"{__name__}.TrimmedMean")
    monkeypatch.setitem(FUNCTIONS, "iqr", f"{__name__}.InterquartileRange")
    yield
    _cached_template.cache_clear()
    sys.modules.pop(path.rpartition(".")[0], None)


def model(rng, scale=1.0):
    return {"x": scale * rng.gamma(5.0), "many": scale * rng.gamma(5.0, size=10)}


def run(metrics, **options):
    result = distsim.run(model, metrics=metrics, seed=1, workers=0, **options)
    return result, result.summary.sel(metric="it")


def test_the_manuals_statistic_has_the_right_value_and_error():
    result, it = run({"it": "harmonic_mean(x)", "x": "x"}, replications=1000)
    x = result.samples["x"].values.ravel()
    assert float(it.estimate) == pytest.approx(stats.hmean(x), rel=1e-12)
    stderr = stats.hmean(x) ** 2 * stats.sem(1 / x)
    assert float(it.half_width) == pytest.approx(stats.t.ppf(0.975, 999) * stderr, rel=0.02)


def test_a_statistic_of_the_distribution_has_the_right_value_and_error():
    result, it = run({"it": "trimmed_mean(x, 0.1)", "x": "x"}, replications=120)
    x = result.samples["x"].values.ravel()
    assert float(it.estimate) == pytest.approx(stats.trim_mean(x, 0.1), rel=1e-3)
    stderr = stats.mstats.trimmed_stde(x, (0.1, 0.1))  # Tukey and McLaughlin's
    assert float(it.half_width) == pytest.approx(stats.t.ppf(0.975, 119) * stderr, rel=0.03)


def test_a_formula_of_other_statistics_is_the_same_as_when_it_is_spelt_out():
    spelt_out = "quantile(many, 0.75) - quantile(many, 0.25)"
    result, it = run({"it": "iqr(many)", "spelt out": spelt_out}, replications=100)
    assert it.drop_vars("metric").equals(result.summary.sel(metric="spelt out", drop=True))
    assert abs(float(it.estimate) - np.ptp(stats.gamma(5).ppf([0.25, 0.75]))) < 2 * it.half_width


def test_they_pool_arrays_meet_a_target_and_join_in_arithmetic():
    _, it = run({"it": "harmonic_mean(many) / trimmed_mean(many, share=0.1)"}, rtol=0.005)
    low, high = stats.gamma(5).ppf([0.1, 0.9])
    exact = 4 / stats.gamma(5).expect(lb=low, ub=high, conditional=True)
    assert 0 < float(it.half_width) <= 0.005 * float(it.estimate)
    assert abs(float(it.estimate) - exact) < 2 * float(it.half_width)


def test_they_are_swept_and_served_from_a_store(tmp_path):
    options = {"sweep": {"scale": [1.0, 2.0]}, "replications": 50, "store": tmp_path / "store"}
    _, first = run({"it": "harmonic_mean(many)"}, **options)
    _, again = run({"it": "harmonic_mean(many)"}, **options)
    assert first.estimate[1] == pytest.approx(2 * first.estimate[0])
    np.testing.assert_array_equal(again.upper, first.upper)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("trimmed_mean(x)", r"something is missing: write trimmed_mean\(x, share, by=…\)"),
        ("trimmed_mean(x, 0.7)", "share must be below a half"),
        ("mean(harmonic_mean(x))", "a statistic cannot stand inside another"),
        ("harmonic_maen(x)", 'Did you mean "harmonic_mean"'),
    ],
)
def test_their_misuse_is_explained(text, message):
    with pytest.raises(distsim.InputError, match=message):
        run({"it": text}, replications=10)


@pytest.mark.parametrize("call", ["harmonic_mean({})", "trimmed_mean({}, 0.1)", "iqr({})"])
def test_a_new_statistic_takes_by_without_more_work(call):
    def model(rng):
        return {"x": 1 + rng.exponential(size=6), "g": np.arange(6) % 2}

    grouped = call.format("x").removesuffix(")") + ", by=g)"
    selected = call.format("x[g == 1]")
    result = distsim.run(model, metrics=[grouped, selected], replications=200, seed=1, workers=0)
    found = result.curves[grouped].sel(group=1)
    plain = result.summary.sel(metric=selected)
    assert found.estimate.item() == pytest.approx(plain.estimate.item())
    assert 0.7 < found.half_width / plain.half_width < 1.6
