import csv
import itertools
import re

import matplotlib.text
import nbclient
import nbformat
import numpy as np
import pytest
from matplotlib import pyplot

import distsim
from distsim.models import queue
from distsim.results.plots import kinds_for

NAMES = ["<script>alert(1)</script>", "=1+1", "[red]x[/red]", "$x^$"]
QUEUE = {"params": {"arrival_rate": 0.5, "service_mean": 1}, "seed": 1, "workers": 0}


def model(rng, a=1, b=1, case=None, metrics=1):
    return {f"m{i}": a * b + rng.normal() for i in range(metrics)}


def run(**options):
    return distsim.run(model, replications=9, seed=1, workers=0, **options)


@pytest.fixture(scope="module")
def awkward():
    def named(rng, a=0, case=None):
        return {name: len(case) + rng.normal() + a * rng.random() for name in NAMES}

    policies = {name: {"a": i} for i, name in enumerate(NAMES)}
    return distsim.compare(
        named, policies, sweep={"case": NAMES}, replications=20, seed=1, workers=0
    )


@pytest.fixture(autouse=True)
def closing():
    yield
    pyplot.close("all")


def texts(ax):
    """What is drawn of an axes' labels, ticks and legend."""
    ticks = [
        tick.label1
        for axis in (ax.xaxis, ax.yaxis)
        for tick in axis.get_major_ticks()
        if min(axis.get_view_interval()) <= tick.get_loc() <= max(axis.get_view_interval())
    ]
    legend = ax.get_legend().get_texts() if ax.get_legend() else []
    return [
        each
        for each in (*ticks, ax.xaxis.label, ax.yaxis.label, *legend)
        if each.get_text() and each.get_visible()
    ]


@pytest.mark.slow
@pytest.mark.parametrize(
    ("study", "first"),
    [
        (run, "convergence"),
        (lambda: run(sweep={"a": [2]}, keep_samples=False), "estimates"),
        (lambda: run(sweep={"a": np.linspace(0, 1, 1000)}), "estimates"),
        (
            lambda: run(sweep={"a": np.linspace(0, 1, 30), "b": range(9), "case": ["x"]}),
            "estimates",
        ),
        (
            lambda: run(sweep={"case": [f"a long name, number {i}" for i in range(100)]}),
            "estimates",
        ),
        (lambda: distsim.steady_state(queue, **QUEUE, metrics="wait"), "warmup"),
        (lambda: distsim.restart(queue, **QUEUE, level=15, rtol=0.3), "levels"),
        (
            lambda: distsim.select_best(
                queue, **QUEUE, sweep={"customers": [5, 50]}, metric="wait", indifference=1
            ),
            "estimates",
        ),
    ],
)
@pytest.mark.filterwarnings("ignore:Sweeping .* changed no sample")
def test_every_picture_is_labelled_and_nothing_overlaps_also_from_a_file(study, first, tmp_path):
    study().save(tmp_path / "r.nc")
    result = distsim.load(tmp_path / "r.nc")
    assert kinds_for(result)[0] == first
    for kind in kinds_for(result):
        ax = result.plot(kind)
        ax.figure.canvas.draw()
        assert ax.get_xlabel() and (ax.get_ylabel() or kind == "ranking") and ax.has_data()
        boxes = [each.get_window_extent().padded(-1) for each in texts(ax)]
        assert not any(a.overlaps(b) for a, b in itertools.combinations(boxes, 2)), kind


def test_the_pictures_show_the_results_numbers():
    result = run(sweep={"a": [3, 1, 2], "b": [1, 5]}, params={"metrics": 3})
    assert len(result.plot()) == 3
    estimates = result.summary.estimate.sel(metric="m1")
    assert (result.plot(metric="m1").images[0].get_array() == estimates.T.values).all()
    line = result.plot(metric="m1", at={"b": 5}).lines[0]
    assert line.get_ydata().tolist() == estimates.sel(b=5, a=[1, 2, 3]).values.tolist()
    short = distsim.run(
        queue, **QUEUE | {"params": QUEUE["params"] | {"customers": 40}}, replications=3
    )
    times, present = short.plot("path", replication=2).lines[0].get_data()
    assert present[:-1] @ np.diff(times) / times[-1] == pytest.approx(
        short.samples.in_system[2].item()
    )


def test_a_label_is_found_as_it_is_printed():
    result = run(sweep={"a": [1, 2], "b": [1 / 3, 8.0]})
    for label, b in (0.333333, 1 / 3), ("0.333333", 1 / 3), ("8.0", 8.0):
        line = result.plot(at={"b": label}).lines[0]
        assert line.get_ydata().tolist() == result.summary.estimate.sel(b=b).values[:, 0].tolist()


def test_the_report_of_a_decision_begins_with_its_metric(tmp_path):
    options = {"params": {"metrics": 30}, "sweep": {"a": [1, 9], "b": [1, 2]}, "workers": 0}
    result = distsim.select_best(model, metric="m29", indifference=1, seed=1, **options)
    result.report(tmp_path / "best.html")
    first, *others = re.findall('<p class="name">(.*?)<', (tmp_path / "best.html").read_text())
    assert first == "m29" and len(others) < 10


def test_a_bar_with_no_end_has_an_arrow():
    options = {"sweep": {"a": [9, 0]}, "tolerance": 0.2, "seed": 1, "workers": 0}
    result = distsim.select_cheapest(model, require="quantile(m0, 0.95) <= 3", **options)
    heads = [
        x for line in result.plot().lines if line.get_marker() == "^" for x in line.get_xdata()
    ]
    assert heads == [9] and result.summary.upper.sel(a=9).item() == np.inf


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kind": "levels"}, "no data"),
        ({"metric": "m"}, '"m0"'),
        ({"at": {"a": 7}}, "no label 7"),
        ({"y": 1}, "unknown option"),
    ],
)
def test_a_picture_that_cannot_be_drawn_is_explained(options, message):
    with pytest.raises(distsim.InputError, match=message):
        run(sweep={"a": [1, 2]}).plot(**options)


def test_names_stay_text_in_plots_the_terminal_and_csv(awkward, tmp_path):
    figure = awkward.plot()[0].figure
    figure.canvas.draw()
    drawn = [each for each in figure.findobj(matplotlib.text.Text) if "$" in each.get_text()]
    assert drawn and not any(each.get_parse_math() for each in drawn)
    assert all(name in str(awkward) for name in NAMES) and "<script>" not in awkward._repr_html_()
    awkward.save(tmp_path / "r.csv")
    with open(tmp_path / "r.csv", newline="") as file:
        rows = list(csv.DictReader(file))
    assert {row["metric"] for row in rows} == {NAMES[0], "'=1+1", *NAMES[2:]} and len(
        rows
    ) == 64 + 48
    assert [
        float(row["lower"]) for row in rows[64:]
    ] == awkward.differences.lower.values.ravel().tolist()


@pytest.mark.slow
def test_a_notebook_with_its_own_model_runs_under_a_real_kernel(tmp_path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    cells = [
        "import time, distsim\ndef model(rng):\n    time.sleep(0.002)\n    return "
        "rng.exponential()",
        "result = distsim.run(model, seed=1, workers=2)\nresult",
        "result.plot();",
    ]
    notebook, updates = nbformat.v4.new_notebook(cells=[*map(nbformat.v4.new_code_cell, cells)]), []

    class Watching(nbclient.NotebookClient):
        def process_message(self, message, *arguments):
            updates.append(message["content"].get("data", {}).get("text/plain", ""))
            return super().process_message(message, *arguments)

    Watching(notebook, timeout=120, resources={"metadata": {"path": tmp_path}}).execute()
    assert "<table>" in notebook.cells[1].outputs[-1].data["text/html"]
    assert "image/png" in notebook.cells[2].outputs[-1].data
    assert any("target ±5%" in each for each in updates)
    assert not any(each.output_type == "stream" for each in notebook.cells[1].outputs)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    "study",
    [
        lambda: run(max_time=1e-9, sweep={"a": [1, 2], "b": [1, 2]}),
        lambda: distsim.compare(model, {"x": {}, "y": {}}, max_time=1e-9, workers=0),
        lambda: distsim.select_best(
            model, sweep={"a": [1, 2]}, metric="m0", indifference=1, max_time=1e-9
        ),
        lambda: distsim.restart(queue, **QUEUE, level=9, measure="time_fraction", max_time=1e-9),
        lambda: distsim.steady_state(queue, **QUEUE, method="regenerative", max_time=1e-9),
        lambda: distsim.steady_state(
            queue, params={"arrival_rate": 2, "service_mean": 1}, metrics="wait"
        ),
    ],
)
def test_a_result_with_no_observation_can_be_shown_and_saved_in_every_form(study, tmp_path):
    result = study()
    for suffix in (".nc", ".csv", ".json", ".html"):
        result.save(tmp_path / f"r{suffix}")
    assert not result.converged and str(distsim.load(tmp_path / "r.nc")) == str(result)
    assert "There is no estimate" in (tmp_path / "r.html").read_text()


def test_a_name_that_promises_another_format_is_refused(tmp_path):
    for write, name in (run().save, "r.xlsx"), (run().report, "r.pdf"):
        with pytest.raises(distsim.InputError, match=r"\.html"):
            write(tmp_path / name)
