"""What a study with uncertain inputs shows and stores, and how its rows are met again."""

import json
import re
import shlex

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from scipy import stats

import distsim

HERE = {"seed": 1, "workers": 0}
INPUTS = {"a": stats.norm(10, 3), "b": stats.norm(0, 1)}


def cost(rng, a, b, factor=1.0):
    return {"cost": factor * a + b + rng.standard_normal()}


def one_line(text):
    return " ".join(text.split())


@pytest.fixture(scope="module")
def compared():
    return distsim.compare(cost, {"old": {}, "new": {"factor": 0.9}}, uncertain=INPUTS, **HERE)


def test_the_table_shows_both_widths_the_shares_and_a_sentence():
    result = distsim.run(cost, uncertain=INPUTS, **HERE)
    text = one_line(str(result))
    cell = result.summary
    assert f"In the real system, cost is between {cell.lower.item():.1f} and" in text
    assert "95% interval simulation ± n" in text
    assert f"own error is ±{cell.simulation_half_width.item():.2g}" in text
    assert "Each input's share of the variance: metric a b cost 90% 10%" in text
    assert "Knowing a better would help most" in text


def test_the_plots_show_both_widths_and_the_shares(compared):
    ax = compared.plot("estimates", ax=Figure().subplots())
    real, simulated = (
        [np.ptp(bar[:, 0]) for bar in bars.get_segments()] for bars in ax.collections
    )
    assert real == pytest.approx(2 * compared.summary.half_width.values.ravel())
    assert simulated == pytest.approx(2 * compared.summary.simulation_half_width.values.ravel())
    assert "variance from a 89%, b 11%" in ax.get_title("right")
    bars = compared.plot("inputs", ax=Figure().subplots()).patches
    assert [bar.get_width() for bar in bars] == pytest.approx([1, 0], abs=1e-6)


@pytest.mark.slow
def test_the_report_says_whether_the_inputs_were_taken_as_exact(compared, tmp_path):
    compared.report(tmp_path / "real.html")
    page = (tmp_path / "real.html").read_text(encoding="utf-8")
    for words in ("In the real system", "simulation ±", "share of the variance", "norm(10, 3)"):
        assert words in page
    assert "taken as exact" not in page
    exact = distsim.run(cost, params={"a": 1, "b": 1}, replications=20, **HERE)
    exact.report(tmp_path / "exact.html")
    assert "inputs were taken as exact" in (tmp_path / "exact.html").read_text(encoding="utf-8")


def test_the_files_hold_it_all(compared, tmp_path):
    compared.save(tmp_path / "r.nc")
    loaded = distsim.load(tmp_path / "r.nc")
    assert str(loaded) == str(compared) and loaded.details.equals(compared.details)
    compared.save(tmp_path / "r.json")
    document = json.loads((tmp_path / "r.json").read_text(encoding="utf-8"))
    assert document["uncertainty"].startswith("In the real system, cost under new")
    assert document["differences"][0]["p_lower"] == compared.differences.p_lower.item()
    shares = [row["input_share"] for row in document["input_share"]]
    assert shares == compared.details.input_share.values.ravel().tolist()
    assert document["summary"][0]["simulation_half_width"] > 0


def test_the_difference_of_curves_has_p_lower_at_each_position_in_its_file_too(tmp_path):
    def model(rng, a, tilt=0.0):
        return {"path": tilt * (a - np.array([7, 10, 13]))}

    options = {"uncertain": {"a": INPUTS["a"]}, "metrics": {"path": "curve(path)"}, **HERE}
    result = distsim.compare(model, {"flat": {}, "tilted": {"tilt": 1.0}}, **options)
    result.save(tmp_path / "r.nc")
    p_lower = distsim.load(tmp_path / "r.nc").curve_differences["path"].p_lower
    assert p_lower.values.ravel() == pytest.approx(stats.norm.cdf([-1, 0, 1]), abs=0.01)
    assert "p_lower" not in result.curves["path"]


def test_a_quantiles_probability_may_be_swept():
    def model(rng, a):
        return {"x": a + np.arange(100)}

    options = {"sweep": {"p": [0.2, 0.8]}, "metrics": "quantile(x, p)", "replications": 800}
    result = distsim.run(model, uncertain={"a": (0.0, 1.0)}, **options, **HERE)
    assert result.summary.estimate.values.ravel() == pytest.approx([20, 80], abs=0.1)


def sized(rng, size):
    return size.sample(rng)


def as_fit(data):
    return sized, {"size": distsim.fit(data, families=["exponential"])}


def as_table(data):
    return (lambda rng, size: size + rng.random()), pd.DataFrame({"size": data})


@pytest.mark.parametrize("form", [as_fit, as_table])
def test_a_store_serves_the_same_data_and_notices_one_changed_value(form, tmp_path):
    def run(data, **options):
        model, uncertain = form(data)
        return distsim.run(model, uncertain=uncertain, replications=400, **HERE, **options)

    data = np.random.default_rng(1).exponential(1, 60)
    changed = np.where(data == np.sort(data)[45], np.sort(data)[45] + 0.01, data)
    log = tmp_path / "distsim-rows.log"
    first = run(data, store=tmp_path, verify=False)
    rows = log.read_bytes()
    assert run(data.copy(), store=tmp_path).summary.equals(first.summary)
    assert log.read_bytes() == rows and distsim.load(tmp_path).details.equals(first.details)
    try:
        second = run(changed, store=tmp_path, verify=False)
    except distsim.InputError as refusal:
        assert "size" in str(refusal)
    else:
        assert second.summary.equals(run(changed).summary)
        assert not second.summary.equals(first.summary)


def frail(rng, size):
    drawn = size.sample(rng)
    if drawn > 4:
        raise ValueError(f"too large: {drawn!r}")
    return drawn


def test_a_failed_replication_is_replayed_with_its_own_draw():
    _, uncertain = as_fit(np.random.default_rng(1).exponential(1, 60))
    with pytest.raises(distsim.ModelError) as raised:
        distsim.run(frail, uncertain=uncertain, **HERE)
    error = raised.value
    with pytest.raises(ValueError, match=re.search(r"too large: \S+", str(error))[0]):
        distsim.replay(frail, error.replication, params=error.params, seed=error.seed)


def test_kept_tables_tell_the_drawn_runs_from_the_central_ones():
    def model(rng, a):
        return {"mean": a, "seen": [a]}

    result = distsim.run(
        model, uncertain={"a": (0.0, 2.0)}, keep=["seen"], replications=200, **HERE
    )
    table = result.tables["seen"]
    assert (table.seen[table.central] == 1).all()
    assert table.seen[~table.central].tolist() == result.samples["mean"].values.tolist()


MODEL = """
    def model(rng, size, rate):
        drawn = rate * size.sample(rng)
        if drawn > LIMIT:
            raise ValueError(f"too large: {drawn!r}")
        return drawn
    """
EXPERIMENT = """
    model = "model.py:model"
    seed = 1
    workers = 0
    replications = 400

    [uncertain]
    size = { fit = "sizes.csv", families = ["exponential"] }
    rate = { distribution = "lognorm", s = 0.1 }
    """


@pytest.fixture
def sizes(write):
    data = np.random.default_rng(1).exponential(1, 60).round(3)
    write("study/sizes.csv", "\n".join(["size", *map(str, data)]))
    write("study/study.toml", EXPERIMENT)
    return data


def test_an_experiment_file_gives_what_python_does(cli, write, sizes):
    write("study/model.py", MODEL.replace("LIMIT", "99"))
    assert cli("run", "study/study.toml", "--out", "r.nc").status == 0
    uncertain = {"size": distsim.fit(sizes, families=["exponential"]), "rate": stats.lognorm(s=0.1)}
    expected = distsim.run(
        lambda rng, size, rate: rate * size.sample(rng),
        uncertain=uncertain,
        replications=400,
        **HERE,
    )
    assert distsim.load("r.nc").summary.equals(expected.summary)


@pytest.mark.slow
def test_an_experiment_file_names_a_table_beside_it(cli, write):
    write("study/draws.csv", "service_mean\n" + "\n".join(map(str, np.linspace(0.5, 0.7, 50))))
    keys = 'model = "queue"\nworkers = 0\nreplications = 200\nuncertain = "draws.csv"\n'
    write("study/study.toml", keys + "[params]\narrival_rate = 1\ncustomers = 5")
    assert "In the real system, wait is between" in cli("run", "study/study.toml").out


def test_the_command_line_replays_a_failure(cli, write, sizes):
    write("study/model.py", MODEL.replace("LIMIT", "4"))
    message = cli("run", "study/study.toml").err
    command = re.search(r"distsim (replay .*)", message)[1]
    assert re.search(r"too large: \d\S+", message)[0] in cli(*shlex.split(command)).err


def first_waits(rng, gap, service):
    wait = total = 0.0
    for _ in range(5):
        wait = max(wait + service.sample(rng) - gap.sample(rng), 0.0)
        total += wait
    return total


@pytest.mark.slow
def test_fits_give_the_same_bits_compiled_on_workers_and_after_a_crash(tmp_path):
    data = np.random.default_rng(1).gamma(2, 1, (2, 80))
    options = {"uncertain": {"gap": distsim.fit(data[0]), "service": distsim.fit(data[1])}}
    expected = distsim.run(first_waits, **options, **HERE)
    compiled = distsim.jit(type(first_waits)(first_waits.__code__, globals()))
    results = [distsim.run(compiled, seed=1, workers=2, store=tmp_path, **options)]
    log = tmp_path / "distsim-rows.log"
    log.write_bytes(log.read_bytes()[: log.stat().st_size // 3])
    results.append(distsim.run(compiled, store=tmp_path, **options, **HERE))
    for result in results:
        assert result.summary.equals(expected.summary) and result.details.equals(expected.details)
