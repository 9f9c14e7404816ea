"""The functions of single values, and positions in brackets, against NumPy."""

import numpy as np
import pytest

import distsim

N = 40


def shop(rng):
    count = rng.poisson(3)
    return {
        "x": rng.normal(1, 2, count),
        "kind": rng.choice(["new", "old"], count),
        "a": rng.gamma(9),
        "b": rng.gamma(4),
        "zero": 0.0,
        "log": rng.random(),
    }


@pytest.fixture(scope="module")
def outputs():
    replications = [distsim.replay(shop, index, seed=1) for index in range(N)]
    return {name: [output[name] for output in replications] for name in replications[0]}


def summary_of(texts, model=shop, **options):
    options = {"replications": N, "seed": 1, "workers": 0, "interval": "t"} | options
    return distsim.run(model, metrics=list(texts), **options).summary


def assert_estimates(expected):
    estimates = summary_of(expected).estimate.to_series().to_dict()
    assert estimates == pytest.approx(expected, rel=1e-12)


def test_a_function_inside_a_statistic_applies_to_each_observation(outputs):
    x = np.concatenate(outputs["x"])
    assert_estimates(
        {
            "mean(abs(x))": np.abs(x).mean(),
            "mean(floor(x))": np.floor(x).mean(),
            "mean(ceil(x / 2))": np.ceil(x / 2).mean(),
            "mean(exp(-x))": np.exp(-x).mean(),
            "mean(sqrt(x[x > 0]))": np.sqrt(x[x > 0]).mean(),
            "mean((2 * log(x))[x > 0])": 2 * np.log(x[x > 0]).mean(),
            "log(log)": np.log(outputs["log"]).mean(),
            "floor(2.5) * mean(x)": 2 * x.mean(),
            "sqrt(mean(x**2))": np.sqrt((x**2).mean()),
        }
    )


def test_a_function_around_statistics_has_the_error_of_the_delta_method(outputs):
    a, b = np.array(outputs["a"]), np.array(outputs["b"])
    values_and_influences = {
        "log(mean(a) / mean(b))": (np.log(a.mean() / b.mean()), a / a.mean() - b / b.mean()),
        "sqrt(mean(a))": (np.sqrt(a.mean()), a / (2 * np.sqrt(a.mean()))),
        "exp(mean(b))": (np.exp(b.mean()), b * np.exp(b.mean())),
        "abs(mean(b) - mean(a)) + mean(b)": (a.mean(), a),
    }
    summary = summary_of(values_and_influences)
    for text, (value, influence) in values_and_influences.items():
        row = summary.sel(metric=text)
        assert row.estimate.item() == pytest.approx(value)
        assert row.stderr.item() == pytest.approx(influence.std(ddof=1) / np.sqrt(N))


def test_a_position_picks_one_value_and_an_array_too_short_is_unobserved(outputs):
    arrays = outputs["x"]
    assert_estimates(
        {
            "x[0]": np.mean([x[0] for x in arrays if len(x)]),
            "mean(x[-1])": np.mean([x[-1] for x in arrays if len(x)]),
            "x[2] - x[-3]": np.mean([x[2] - x[-3] for x in arrays if len(x) > 2]),
            "x[2 - 1]": np.mean([x[1] for x in arrays if len(x) > 1]),
            "x[x > 0][0]": np.mean([x[x > 0][0] for x in arrays if (x > 0).any()]),
            "mean(x - x[0])": np.concatenate([x - x[:1] for x in arrays]).mean(),
            'kind[-1] == "new"': np.mean([k[-1] == "new" for k in outputs["kind"] if len(k)]),
        }
    )


@pytest.mark.parametrize("text", ["sqrt(mean(zero))", "mean(zero) ** 0.5", "std(zero) ** 0.5"])
def test_the_root_of_a_statistic_that_is_always_zero_is_zero(text):
    with pytest.warns(distsim.DistsimWarning) as caught:
        summary = summary_of([text])
    assert (summary.estimate.item(), summary.half_width.item()) == (0, 0)
    assert [str(warning.message)[:21] for warning in caught] == ["No variation was seen"]


@pytest.mark.parametrize(
    ("text", "cause"),
    [("log(mean(zero))", "takes the logarithm of"), ("sqrt(mean(-a))", "takes a root of")],
)
def test_a_statistic_at_which_a_function_has_no_value_is_named_as_the_cause(text, cause):
    with pytest.warns(distsim.DistsimWarning) as caught:
        summary = summary_of([text])
    assert np.isnan(summary.estimate.item())
    (warning,) = caught
    assert cause in str(warning.message)


@pytest.mark.parametrize("text", ["mean(log(x))", "mean(sqrt(x) > 1)"])
def test_a_value_at_which_a_function_has_none_fails_its_replication(text):
    with pytest.raises(distsim.ModelError, match='has no value, since "x" is -'):
        summary_of([text])


@pytest.mark.parametrize("name", ["x[0]", "log(x)"])
@pytest.mark.parametrize("others", [{}, {"x": [5.0]}])
def test_an_array_whose_name_reads_as_an_expression_wins(name, others):
    def model(rng):
        return {name: rng.random(3), **others}

    result = distsim.run(model, metrics={"m": name}, replications=N, seed=1, workers=0)
    values = [distsim.replay(model, index, seed=1)[name] for index in range(N)]
    assert result.summary.estimate.item() == pytest.approx(np.mean(values))


def test_abs_around_a_statistic_that_may_be_zero_draws_a_warning():
    with pytest.warns(distsim.DistsimWarning, match="abs has a corner"):
        summary_of(["abs(mean(value))"], lambda rng: rng.normal(), confidence=0.999)
