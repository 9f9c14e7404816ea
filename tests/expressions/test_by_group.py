"""Statistics by group: what `by=` may say, and that each group gets the statistic of its values."""

import enum
import re

import numpy as np
import pandas as pd
import pytest

import distsim
from distsim.expressions.formulas import formula

pytestmark = pytest.mark.filterwarnings("ignore:.* groups? ")


class Kind(str, enum.Enum):  # noqa: UP042
    ROUTINE = "routine"
    URGENT = "urgent"


def clinic(rng):
    count = rng.poisson(8)
    hour = rng.integers(-1, 3, count)
    wait = rng.exponential(2 + hour)
    wait[rng.random(count) < 0.1] = np.nan
    kind = [list(Kind)[index] for index in rng.integers(2, size=count)]
    return {
        "p": {"wait": wait, "hour": hour, "kind": kind, "served": rng.random(count) < 0.8},
        "cost": 1e6 + rng.gamma(2),
        "day": ["mon", "tue"][rng.integers(2)],
    }


def run(model, metrics, replications=40, **options):
    options = {"seed": 1, "workers": 0, "replications": replications} | options
    return distsim.run(model, metrics=metrics, **options)


def estimates(result, label):
    return result.curves[label].estimate.to_series()


def quantile(p):
    return lambda values: np.quantile(values.dropna(), p, method="inverted_cdf")


def tail_mean(values):
    limit = quantile(0.75)(values)
    return limit + (values - limit).clip(lower=0).mean() / 0.25


def by_hour(lines):
    return lines.groupby("hour").wait


def per_replication(lines):
    return lines.dropna().groupby(["hour", "replication"]).wait


EXPECTED = {
    "mean(p.wait, by=p.hour)": lambda p: by_hour(p).mean(),
    "std(p.wait, by=p.hour)": lambda p: by_hour(p).std(),
    "median(p.wait, by=p.hour)": lambda p: by_hour(p).agg(quantile(0.5)),
    "quantile(p.wait, 0.9, by=p.hour)": lambda p: by_hour(p).agg(quantile(0.9)),
    "cvar(p.wait, 0.75, by=p.hour)": lambda p: by_hour(p).agg(tail_mean),
    "mean(p.wait > 2, by=p.hour)": lambda p: by_hour(p).agg(lambda x: (x.dropna() > 2).mean()),
    "mean(p.wait, by=floor(p.hour / 2))": lambda p: p.groupby(p.hour // 2).wait.mean(),
    "mean(p.wait, by=p.hour / 4)": lambda p: p.groupby(p.hour / 4).wait.mean(),
    "mean(p.wait, by=p.served)": lambda p: p.groupby(p.served.astype(int)).wait.mean(),
    "mean(p.wait[p.served], by=p.hour[p.served])": lambda p: by_hour(p[p.served]).mean(),
    "mean(p.wait[p.served], by=p.hour)": lambda p: by_hour(p[p.served]).mean(),
    "mean(p.wait, by=p.hour[p.served])": lambda p: by_hour(p[p.served]).mean(),
    "mean(2 * p.wait[p.served], by=p.hour)": lambda p: 2 * by_hour(p[p.served]).mean(),
    "60 * mean(p.wait, by=p.hour)": lambda p: 60 * by_hour(p).mean(),
    "std(p.wait, by=p.hour) / mean(p.wait, by=p.hour)": (
        lambda p: by_hour(p).std() / by_hour(p).mean()
    ),
    "mean(p.wait, by=p.hour) - median(p.wait)": (
        lambda p: by_hour(p).mean() - quantile(0.5)(p.wait)
    ),
    "count(p.wait, by=p.hour)": lambda p: by_hour(p).count() / 40,
    "mean(sum(p.wait, by=p.hour) / 60)": lambda p: by_hour(p).sum() / 40 / 60,
    "max(p.wait, by=p.hour)": lambda p: per_replication(p).max().groupby("hour").mean(),
}


@pytest.fixture(scope="module")
def clinics():
    with pytest.warns(distsim.DistsimWarning):
        others = ["mean(p.wait, by=p.kind)", "mean(p.wait, by=day)", "std(cost, by=day)"]
        return run(clinic, [*EXPECTED, *others], keep=["p", "day", "cost"])


@pytest.mark.parametrize("text", EXPECTED)
def test_each_group_has_the_statistic_of_its_own_values(clinics, text):
    expected = EXPECTED[text](clinics.tables["p"].astype({"served": bool}))
    found = estimates(clinics, text)
    assert found.index.tolist() == expected.index.tolist()
    assert found.to_numpy() == pytest.approx(expected.to_numpy(), rel=1e-12)


def test_groups_may_be_text_or_one_value_for_each_replication(clinics):
    tables = clinics.tables
    days = tables["day"].merge(tables["cost"])
    patients = tables["p"].merge(days)
    assert estimates(clinics, "mean(p.wait, by=p.kind)").index.tolist() == ["routine", "urgent"]
    waits = patients.groupby("day").wait.mean().to_dict()
    assert estimates(clinics, "mean(p.wait, by=day)").to_dict() == pytest.approx(waits)
    spreads = days.groupby("day").cost.std().to_dict()
    assert estimates(clinics, "std(cost, by=day)").to_dict() == pytest.approx(spreads)


def test_n_counts_the_replications_that_had_the_group(clinics):
    observed = clinics.tables["p"].dropna().groupby("hour").replication.nunique()
    assert clinics.curves["mean(p.wait, by=p.hour)"].n.values.tolist() == observed.tolist()
    assert clinics.summary.n.sel(metric="std(cost, by=day)") == 40


def test_groups_that_are_dates_are_labelled_with_them():
    def week(rng):
        days = pd.date_range("2025-03-29", periods=3, tz="Europe/Oslo")
        return pd.DataFrame({"day": days, "sales": rng.normal([1, 2, 3], 0.01)})

    sales = estimates(run(week, {"x": "mean(sales, by=day)"}, replications=6), "x")
    assert (
        sales.round().to_dict()
        == week(np.random.default_rng()).set_index("day").sales.round().to_dict()
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("curve(x, by=g)", "Make a metric for each group"),
        ("histogram(x, by=g)", "Make a metric for each group"),
        ("mean(x, by=g) * curve(x)", "must stand alone"),
        ("floor(x, by=g)", "by belongs to a statistic"),
        ('mean(x, by="g")', "without quotes"),
        ("mean(x, g)", "write mean(x, by=…)"),
        ("mean(x, by=mean(g))", "cannot hold a statistic"),
        ("mean(sum(x, by=g), by=g)", "by is given twice"),
        ("mean(x, by=g) / mean(x, by=h)", "must have the same groups"),
        ("mean(x, by=g) > 2", "Put the rest inside it"),
        ("sum(x, by=g) / count(x, by=g)", "mean(sum(x, by=g)) / mean(count(x, by=g))"),
        ("median(count(x, by=g))", "only the mean is known"),
        ("mean(count(x, by=g) > 3)", "only the mean is known"),
    ],
)
def test_what_has_no_meaning_by_group_is_refused_when_it_is_read(text, message):
    with pytest.raises(distsim.InputError, match=re.escape(message)):
        formula(text)


def odd(rng):
    first = rng.replication * 6000
    return {
        "x": rng.random(6000),
        "id": np.arange(first, first + 6000),
        "short": np.zeros(3),
        "time": rng.random(60),
        "one": 1.0,
        "mixed": "a" if rng.replication else 1,
    }


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("mean(x, by=id)", "over 10,000 groups, which is the limit. Make wider groups"),
        ("mean(time, by=time)", "a group of every observation"),
        ("mean(x, by=short)", "different lengths"),
        ("mean(one, by=short)", "write sum(x, by=g) or count(x, by=g)"),
        ("mean(one, by=mixed)", "text in some replications, and numbers in others"),
    ],
)
def test_groups_that_do_not_fit_the_values_are_refused(text, message):
    with pytest.raises(distsim.InputError, match=re.escape(message)):
        run(odd, [text], replications=2)
