"""Fits as the parameters and globals of plain and compiled models."""

import dataclasses

import numpy as np
import pytest
import simpy
import xarray as xr

import distsim
from distsim.compiler import marking
from distsim.compiler.cache.builds import Builds
from distsim.compiler.dynamic import running

SEEDED = {"seed": 1, "workers": 0, "replications": 20}
DATA = np.random.default_rng(0).gamma(2.0, size=40)


@pytest.fixture(scope="module")
def service():
    return distsim.fit(DATA)


@pytest.fixture(scope="module")
def kinds(service):
    """Fits with polynomials, with zeros, with steps and with ints, each with some redrawn forms."""
    rng = np.random.default_rng(1)
    fits = [
        service,
        distsim.fit(np.where(rng.random(40) < 0.3, 0, DATA)),
        distsim.fit(DATA, families="empirical"),
        distsim.fit(rng.poisson(3, 40)),
    ]
    return [[fit, *(fit.redrawn(rng) for _ in range(8))] for fit in fits]


def total(rng, service, scale=1.0):
    return {"total": scale * service.sample(rng.stream("service"), 5).sum()}


@pytest.mark.slow
def test_a_result_names_its_fits_and_describes_them_in_its_methods(service, tmp_path):
    other = distsim.fit(DATA, families="empirical")
    result = distsim.run(total, sweep={"service": [service, other]}, **SEEDED)
    assert result.summary.service.values.tolist() == [repr(service), repr(other)]
    assert repr(other) == f"empirical(n=40, mean={DATA.mean():.4g})"
    result.save(tmp_path / "result.nc")
    distsim.load(tmp_path / "result.nc").report(tmp_path / "page.html")
    page = (tmp_path / "page.html").read_text(encoding="utf-8")
    assert f"The input service was {service!r}, fitted by maximum likelihood to 40 obs" in page
    assert "; or drawn from 40 observations." in page


def test_a_fit_within_a_configuration_is_described_and_its_warning_is_noted():
    @dataclasses.dataclass
    class Config:
        service: object

    with pytest.warns(distsim.DistsimWarning):
        doubtful = distsim.fit([*DATA, 900.0], families="empirical")
    params = {"config": Config(doubtful)}
    result = distsim.run(lambda rng, config: config.service.sample(rng), params=params, **SEEDED)
    assert result.options["fitted"] == {"config.service": "drawn from 41 observations"}
    assert 'The fit of "config.service" had a warning: The value 900 is' in result.notes[0]


@pytest.mark.slow
def test_policies_workers_and_replay_agree(service, kinds):
    options = {**SEEDED, "policies": {"now": {"service": service}, "new": {"service": kinds[2][0]}}}
    here = distsim.compare(total, **options)
    xr.testing.assert_equal(
        distsim.compare(total, **options | {"workers": 2}).samples, here.samples
    )
    again = distsim.replay(total, replication=7, seed=1, params={"service": service})
    assert again["total"] == here.samples["total"].sel(policy="now", replication=7)


def test_all_replications_share_one_fit(service):
    def is_shared(rng, fits):
        return rng.random() + (fits[0] is service)

    assert distsim.run(is_shared, params={"fits": [service]}, **SEEDED).samples["value"].min() >= 1


def test_the_twins_of_an_antithetic_pair_draw_opposite_quantiles(service):
    def draws(rng):
        return {"x": service.sample(rng), "y": service.sample(rng, 3)}

    first, twin = (distsim.replay(draws, replication=0, seed=1, mirrored=m) for m in (False, True))
    for name in "xy":
        shares = service.distribution.cdf([first[name], twin[name]])
        np.testing.assert_allclose(shares.sum(axis=0), 1, atol=1e-6)


@pytest.mark.parametrize("is_global", [False, True])
def test_a_store_serves_the_same_data_fitted_again_and_notices_other_data(is_global, tmp_path):
    def run(data):
        fit = distsim.fit(data, families="exponential")
        if is_global:
            return distsim.run(lambda rng: fit.sample(rng), store=tmp_path, **SEEDED)
        return distsim.run(total, params={"service": fit}, store=tmp_path, **SEEDED)

    first = run(DATA)
    size = (tmp_path / "distsim-rows.log").stat().st_size
    xr.testing.assert_equal(run(DATA.copy()).samples, first.samples)
    assert (tmp_path / "distsim-rows.log").stat().st_size == size
    assert distsim.load(tmp_path).options == first.options
    changed = DATA + np.append([0.01, -0.01], np.zeros(38))  # whose fit is the same
    with pytest.raises(distsim.InputError, match="different study"):
        run(changed)


def every_way(rng, service):
    stream = rng.stream("service")
    grid = service.sample(stream, (2, 3))
    return {
        "one": service.sample(rng),
        "many": service.sample(stream, size=4)[3],
        "grid": grid[1, 2] + service.sample(stream, 0).size,
        "near_0": service.quantile(rng.random() ** 30),
        "near_1": service.quantile(1 - rng.random() ** 30),
        "listed": service.quantile([0, 0.5, 1])[2] + service.quantile(rng.random(2))[1],
        "facts": service.mean + service.observations + (service.family == "gamma"),
        "class": isinstance(service, distsim.Fit) + rng.random(),
    }


def compiled_and_plain(model, **options):
    plain = distsim.run(model, **SEEDED | options)
    try:
        compiled = distsim.run(distsim.jit(model), **SEEDED | options)
    finally:
        marking._marked.discard(model)
    xr.testing.assert_equal(compiled.samples, plain.samples)
    assert "typed" not in " ".join(compiled.notes), compiled.notes
    return compiled


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No variation was seen")
def test_typed_code_has_the_same_bits_and_is_compiled_once_for_floats_and_for_ints(
    kinds, monkeypatch
):
    build, forms = Builds._build, []
    monkeypatch.setattr(Builds, "_build", lambda *given: forms.append(given[1]) or build(*given))
    compiled_and_plain(every_way, sweep={"service": [fit for kind in kinds for fit in kind]})
    assert len(forms) == 2


@pytest.mark.slow
def test_typed_code_follows_a_global_fit_that_has_changed(kinds):
    for fit in kinds[0][:2]:

        def model(rng):
            return fit.sample(rng)  # noqa: B023

        compiled_and_plain(model, verify=False)


def shop(rng, service):
    env = simpy.Environment()
    draws = []

    def customers():
        while len(draws) < 300:
            draws.append(service.sample(rng))
            draws.append(service.quantile(rng.random() ** 30) + service.mean)
            yield env.timeout(draws[-1])

    env.process(customers())
    env.run()
    return draws


@pytest.mark.slow
def test_dynamic_code_has_the_same_bits_and_does_not_call_python_for_a_draw(kinds):
    def singly(rng, fit):
        return [(fit.sample(rng), fit.quantile(rng.random() ** 30), fit.mean) for _ in range(300)]

    for kind in kinds:
        for fit in kind[:3]:
            before = running.python_call_count()
            compiled = running.run(singly, np.random.default_rng(1), fit)
            assert running.python_call_count() - before <= 3
            assert repr(compiled) == repr(singly(np.random.default_rng(1), fit))


@pytest.mark.slow
def test_a_compiled_simpy_model_has_the_same_bits(kinds, eager):
    sweep = {"service": [kind[1] for kind in kinds]}
    compiled_and_plain(shop, sweep=sweep, metrics=["mean(value)"], replications=40)
