"""What a report says: its answer, its units and its doubts, from Python and from the shell."""

import html
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure

import distsim
from distsim.results.changes import Evidence, all_changes
from distsim.results.reports import plain_warnings
from distsim.results.reports.cautions import cautions
from distsim.results.reports.presenters import PRESENTERS, presenter_for
from distsim.results.reports.presenters.presenter import Answer, Finding, Plot, Presenter
from distsim.results.units import SHARE, Unit, Units

HERE = {"seed": 1, "workers": 0}
UNITS = {"stay": "min", "late": "%"}
POLICIES = {"today": {}, "proposed": {"nurses": 2}}
EXPERIMENT = """
    study = "compare"
    model = "ward.py:ward"
    replications = 20
    seed = 1
    workers = 0
    {options}
    [policies]
    today = {{}}
    proposed = {{ nurses = 2 }}
    [report]
    {report}
"""
WARD = """
    def ward(rng, nurses=1):
        return {"late": 0.99 - 0.45 * nurses + rng.normal(0, 0.004 * nurses)}
"""


def ward(rng, nurses=1, beds=10):
    noise = rng.normal(size=3) * nurses
    return {
        "stay": 320 - 100 * nurses + beds + noise[0],
        "late": 0.99 - 0.45 * nurses + 0.004 * noise[1],
        "seen": 120 + 10 * noise[2],
    }


def answer_of(result, units=None):
    return presenter_for(result, Units(result.metadata, units)).answer()


def words_of(path):
    """The text that a reader sees."""
    body = re.search("<main>(.*)</main>", path.read_text(encoding="utf-8"), re.S)[1]
    return html.unescape(" ".join(re.sub("<[^>]*>", " ", body).split()))


@pytest.fixture(scope="module")
def compared():
    return distsim.compare(ward, POLICIES, replications=100, **HERE)


@pytest.fixture(scope="module")
def swept():
    return distsim.run(ward, sweep={"beds": [10, 20]}, metrics="stay", replications=9, **HERE)


def test_a_comparison_gives_before_and_after_the_change_and_how_sure(compared):
    answer = answer_of(compared, UNITS)
    stay, late, seen = answer.findings
    assert answer.lead == "Against today, proposed lowers stay and late."
    assert stay.statement == "from 230 min to 130 min" and "or about 43%" in stay.detail
    assert late.statement == "from 54% to 9%"
    fall = -100 * compared.differences.sel(metric="late").squeeze()
    assert late.detail == (
        f"Down {fall.estimate:.2f} percentage points "
        f"(95% interval {fall.upper:.2f} to {fall.lower:.2f} points)."
    )
    assert seen.statement == "no clear change" and "Up" not in seen.detail


def test_the_page_has_the_authors_words_then_the_answer_and_the_methods_last(compared, tmp_path):
    compared.report(tmp_path / "r.html", title="Staff", text="One.\n\nTwo.", units=UNITS)
    words = words_of(tmp_path / "r.html")
    order = ["Staff One. Two. Answer", "from 54% to 9%", "Pictures", "Methods", "Settings"]
    places = [words.index(part) for part in order]
    assert places[0] == 0 and places == sorted(places)
    page = (tmp_path / "r.html").read_bytes()
    assert page.count(b'<figure class="rows">') == 1  # all the differences are in one picture
    compared.report(tmp_path / "again.html", title="Staff", text="One.\n\nTwo.", units=UNITS)
    assert (tmp_path / "again.html").read_bytes() == page


def test_among_many_metrics_chance_is_seldom_called_clear():
    def same(rng, name=""):
        return dict(zip(map(str, range(30)), rng.normal(size=30), strict=True))

    strongest = []
    for seed in range(60):
        options = {"replications": 20, "crn": False, "seed": seed, "workers": 0}
        with warnings.catch_warnings(action="ignore"):
            result = distsim.compare(same, {"a": {}, "b": {"name": "b"}}, **options)
        strongest.append(max(changes.evidence.max() for changes in all_changes(result)))
        if strongest[-1] == Evidence.WEAK:
            answer = answer_of(result)
            assert answer.lead == "Against a, b shows no clear difference."
            assert answer.findings[0].statement.endswith("which may be chance")
    # Some interval misses zero in 79% of studies, and the claim is wrong in at most 5% of them.
    assert strongest.count(Evidence.WEAK) > 30 and strongest.count(Evidence.CLEAR) <= 8


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_the_highest_group_comes_with_those_that_it_is_not_clear_of():
    def day(rng):
        return {"wait": rng.normal([0, 5, 5]), "kind": np.array(["a", "b", "c"])}

    result = distsim.run(day, metrics=["mean(wait, by=kind)"], replications=50, **HERE)
    (finding,) = answer_of(result).findings
    assert finding.detail.endswith("It is not clearly above 1 of the other groups.")


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(("count", "doubt"), [(1, True), (3, True), (10, False)])
def test_a_difference_that_never_varied_is_clear_only_after_some_replications(count, doubt):
    def beds(rng, nurses=1):
        return 10 * nurses + rng.integers(9)

    (finding,) = answer_of(distsim.compare(beds, POLICIES, replications=count, **HERE)).findings
    assert finding.statement.endswith("may be chance") == doubt


def test_a_curve_is_compared_where_it_differs_most_and_by_its_band():
    def day(rng, rush=0):
        return {"queue": 10 + rush * np.array([0, 1, 4, 0]) + rng.normal(size=4)}

    options = {"metrics": ["curve(queue)"], "replications": 200, "crn": False, **HERE}
    with warnings.catch_warnings(action="ignore"):
        result = distsim.compare(day, {"calm": {}, "busy": {"rush": 1}}, **options)
    answer = answer_of(result, {"queue": "cars", "time": "h"})
    (finding,) = answer.findings
    band = result.curve_differences["curve(queue)"].sel(time=2).squeeze()
    assert answer.lead == "Against calm, busy raises curve(queue) in some cases."
    assert finding.where == "at time 2 h" and "clearly higher in 2" in finding.detail
    assert f"band {band.band_lower:.2f} to {band.band_upper:.2f} cars" in finding.detail


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_an_unmet_target_or_an_early_end_is_said_beside_the_answer(compared):
    assert cautions(compared) == []
    options = {"rtol": {"seen": 0.001}, "min_replications": 20, "max_replications": 20, **HERE}
    (unmet,) = cautions(distsim.run(ward, **options))
    assert unmet.startswith("The figures for seen are provisional")
    (ended,) = cautions(distsim.run(ward, max_time=1e-9, **HERE))
    assert "ran out of time" in ended


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_factor_is_said_to_matter_most_only_if_its_interval_is_clear_of_the_rest():
    def total(rng, a, b, weight):
        return weight * a + b

    options = {"vary": {"a": (0.0, 1.0), "b": (0.0, 1.0)}, "replications": 200, **HERE}
    result = distsim.sensitivity(total, sweep={"weight": [1, 5]}, **options)
    alike, unlike = answer_of(result).findings
    assert alike.statement.endswith("in no clear order") and unlike.statement == "a matters most"


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_selection_and_a_validation_answer_in_units():
    sweep = {"nurses": [1, 2], "beds": [10, 20]}
    cheapest = distsim.select_cheapest(
        ward,
        sweep=sweep,
        require="late <= 0.1",
        tolerance=0.005,
        cost="900 * nurses + beds",
        **HERE,
    )
    answer = answer_of(cheapest, {"late": "%", "cost": "€", "beds": "beds"})
    assert answer.lead == "The cheapest with late at most 10% is nurses = 2, beds = 10 beds."
    assert answer.findings[0] == Finding("cost", "€1,810")
    assert "0.5 percentage points" in answer.remarks[0]
    observed = pd.DataFrame({"late": [0.41, 0.44, 0.45, 0.43, 0.47, 0.44]})
    validated = distsim.validate(ward, observed=observed, replications=200, **HERE)
    (late,) = answer_of(validated, {"late": "%"}).findings
    assert late.statement.startswith("54") and late.statement.endswith("% observed")
    assert re.fullmatch(r"The model is too high, by \S+ to \S+ percentage points.", late.detail)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_search_answers_in_units_and_against_its_start():
    options = {"require": "late <= 0.6", "tolerance": 0.01, "subject_to": "nurses <= 2"}
    vary = {"nurses": (1, 3), "beds": (5, 15)}
    start = {"nurses": 1, "beds": 10}
    result = distsim.optimize(
        ward, vary=vary, metric="stay", start=start, budget=1500, **options, **HERE
    )
    answer = answer_of(result, UNITS)
    assert answer.lead == "Best found with late at most 60%: nurses = 2, beds = 5."
    gain = answer.findings[1]
    assert (gain.subject, gain.where) == ("stay", "against the start")
    assert float(gain.statement.removesuffix(" min lower")) == pytest.approx(105, abs=1)
    remarks = " ".join(answer.remarks)
    assert "more than 1 percentage point," in remarks and "settings with nurses <= 2" in remarks


@pytest.mark.parametrize(
    ("unit", "amount", "span"),
    [
        (Unit("min"), "-0.54 min", "-0.75 to 1.50 min"),
        (SHARE, "-54%", "-75% to 150%"),
        (SHARE.of_differences, "-54 percentage points", "-75 to 150 percentage points"),
        (Unit("US$"), "-US$0.54", "-US$0.75 to US$1.50"),
        (Unit(), "-0.54", "-0.75 to 1.50"),
    ],
)
def test_a_unit_stands_where_a_reader_expects_it(unit, amount, span):
    assert (unit.amount(-0.54, 0.2), unit.span(-0.75, 1.5, 0.2)) == (amount, span)


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_statistic_has_the_unit_of_its_output_only_if_it_keeps_that():
    expected = {
        "quantile(waits, 0.9)": Unit("min"),
        "max(waits)": Unit("min"),
        "mean(waits[waits > 1])": Unit("min"),
        "mean(waits, by=floor(waits))": Unit("min"),
        "mean(waits > 1)": Unit(),
        "mean(waits) ** 2": Unit(),
        "count(waits)": Unit(),
        "histogram(waits)": SHARE,
    }
    result = distsim.run(
        lambda rng: {"waits": rng.exponential(size=20)},
        metrics=list(expected),
        replications=5,
        **HERE,
    )
    units = Units(result.metadata, {"waits": "min"})
    assert {metric: units.of_estimates(metric) for metric in expected} == expected


def test_units_change_a_plots_labels_and_ticks_but_not_its_data(compared, swept):
    ax = compared.plot("differences", metric="late", units=UNITS, ax=Figure().subplots())
    assert ax.get_xlabel().endswith("(percentage points)")
    assert ax.xaxis.get_major_formatter()(-0.4) == "−40"
    assert ax.lines[0].get_xdata() == compared.differences.estimate.sel(metric="late").item()
    ax = compared.plot("estimates", metric="late", units=UNITS, ax=Figure().subplots())
    assert ax.xaxis.get_major_formatter()(0.4) == "40%"
    ax = swept.plot(units={"stay": "$x^2$", "beds": "a day"}, ax=Figure().subplots())
    assert (ax.get_xlabel(), ax.get_ylabel()) == ("beds (a day)", "stay ($x^2$)")
    assert not ax.yaxis.label.get_parse_math()


def test_the_pictures_of_rows_and_of_cost_show_the_results_numbers(compared):
    ax = compared.plot("changes", ax=Figure().subplots())
    shares = compared.differences.estimate[0] / compared.summary.estimate[0]
    clear, unclear, _zero = ax.lines
    assert [*clear.get_xdata(), *unclear.get_xdata()] == pytest.approx(shares.values.tolist())
    sweep = [{"nurses": 1, "beds": 9}, {"nurses": 2, "beds": 30}, {"nurses": 2, "beds": 9}]
    options = {"metric": "stay", "indifference": 1, "cost": "5 * nurses + beds", **HERE}
    best = distsim.select_best(ward, sweep=sweep, **options)
    stays = best.summary.estimate.sel(metric="stay").values
    ax = best.plot(ax=Figure().subplots())
    rows = [label.get_text().split() for label in ax.get_yticklabels()]
    assert rows == [
        ["scenario", "nurses", "beds"],
        ["2", "2", "9"],
        ["1", "2", "30"],
        ["0", "1", "9"],
    ]
    assert ax.lines[0].get_xdata().tolist() == sorted(stays)
    dots, frontier, _star = best.plot("cost", ax=Figure().subplots()).lines
    assert dots.get_xydata().T.tolist() == [[14, 40, 19], stays.tolist()]
    assert frontier.get_ydata().tolist() == [stays[0], stays[2], stays[2]]
    assert re.findall(r"^(\d) .* stay .* (\d+)(?: +\d+)?$", str(best), re.M)[0] == ("2", "19")


def test_a_policy_has_one_colour_in_its_estimates_and_its_differences():
    result = distsim.compare(ward, POLICIES, sweep={"beds": [1, 2, 3]}, replications=5, **HERE)
    levels, changes = (
        result.plot(kind, metric="stay", ax=Figure().subplots()) for kind in ("estimates", None)
    )
    assert (
        changes.lines[0].get_color() == levels.lines[1].get_color() != levels.lines[0].get_color()
    )


def test_the_path_of_a_built_in_model_is_drawn_beside_a_threshold():
    params = {"arrival_rate": 1, "service_mean": 0.5, "customers": 9}
    options = {"sweep": {"limit": [1, 2]}, "metrics": ["mean(waits > limit)"], "replications": 40}
    with warnings.catch_warnings(action="ignore"):
        result = distsim.run(distsim.models.queue, params=params, **options, **HERE)
    assert len(result.plot("path", ax=Figure().subplots()).lines[0].get_xdata()) > 9


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"units": {"sty": "min"}}, "names 'sty'.*Did you mean \"stay\""),
        ({"units": {"cost": "$"}}, "names 'cost'"),
        ({"units": {"stay": 60}}, "must be text"),
        ({"units": "min"}, "units must be like"),
        ({"title": 3}, "title must be text"),
        ({"text": ["a"]}, "text must be text"),
    ],
)
def test_bad_arguments_are_refused_and_nothing_is_written(compared, options, message, tmp_path):
    with pytest.raises(distsim.InputError, match=message):
        compared.report(tmp_path / "r.html", **options)
    assert not list(tmp_path.iterdir())
    if "units" in options:
        with pytest.raises(distsim.InputError, match=message):
            compared.plot(**options)


def test_a_percentage_that_is_taken_for_a_share_gets_a_warning(swept):
    with pytest.warns(distsim.DistsimWarning, match='give it the unit "percent"'):
        swept.plot(units={"stay": "%"}, ax=Figure().subplots())


def test_several_studies_share_a_page_that_begins_with_all_their_answers(compared, swept, tmp_path):
    distsim.report({"Staff": compared, "Beds": swept}, tmp_path / "r.html", units=UNITS)
    gists, studies, details = words_of(tmp_path / "r.html").split("1. Staff")
    assert "late: from 54% to 9%" in gists and "stay ranges from 230" in gists
    assert "2. Beds" in studies and "Methods" not in studies and details.count("Methods") == 2
    ids = re.findall(r' id="(.*?)"', (tmp_path / "r.html").read_text(encoding="utf-8"))
    assert len(ids) == len(set(ids)) > 4
    for results in ([], "r.nc", ["r.nc"], {1: swept}):
        with pytest.raises(distsim.InputError):
            distsim.report(results, tmp_path / "r.html")


def desk(rng, clerks=2, load=1.0):
    return {"waits": rng.exponential(load / clerks, rng.integers(20, 60))}


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
def test_a_page_says_what_each_study_allowed_for_and_why_they_differ(tmp_path):
    options = {"sweep": {"clerks": [2, 3, 4]}, "require": "mean(waits) <= 0.55", "cost": "clerks"}
    observed = {"wait": [0.4, 0.5, 0.6, 0.45]}
    studies = [
        distsim.validate(desk, observed, metrics={"wait": "mean(waits)"}, replications=50, **HERE),
        distsim.select_cheapest(desk, tolerance=0.02, **options, **HERE),
        distsim.select_cheapest(
            desk, uncertain={"load": (0.7, 1.3)}, tolerance=0.05, **options, **HERE
        ),
    ]
    assert [study.best for study in studies[1:]] == [{"clerks": 2}, {"clerks": 3}]
    distsim.report(dict(zip("ABC", studies, strict=True)), tmp_path / "r.html")
    in_short, rest = words_of(tmp_path / "r.html").split("Why the studies differ")
    assert "For wait: the model may still be up to" in in_short
    assert "too few to show how skewed periods are." in in_short and "Run more" not in in_short
    assert "does not miss the limit by more than 0.02" in in_short
    assert in_short.count("inputs as exact") == 2 and "allows for uncertainty in load" in in_short
    why = rest.partition("1. A")[0]
    assert "The choices of studies 2 and 3 differ." in why
    assert "to within 0.02. It took the inputs as exact. Study 3" in why
    assert "under 90% of the plausible inputs, to within 0.05." in why
    assert "called “wait” in study 1 and “mean(waits)” in studies 2 and 3." in why
    assert "In study 1 it is found for each run, and then averaged." in why
    assert "The intervals of study 3 also allow for uncertain inputs" in why


def test_studies_that_share_nothing_need_no_explanation(compared, tmp_path):
    other = distsim.run(lambda rng: {"stay": rng.random()}, replications=9, **HERE)
    distsim.report([compared, other], tmp_path / "r.html")
    assert "Why the studies differ" not in words_of(tmp_path / "r.html")


def test_the_command_takes_several_results_and_the_released_forms(compared, swept, cli, tmp_path):
    compared.save("a.nc")
    swept.save("b.nc")
    flags = ["--title", "Both", "--text", "Why", "--units", "late=%", "--units", "stay=min"]
    assert cli("report", "a.nc", "b.nc", "both.html", *flags).out == "both.html\n"
    words = words_of(tmp_path / "both.html")
    assert words.startswith("Both Why In short") and "from 54% to 9%" in words
    assert cli("report", "b.nc", "-o", "c.html").out == "c.html\n"
    for arguments, message in [
        (["b.nc", "b.pdf"], "print that page"),
        (["a.nc", "c.nc"], "c.nc"),
        (["a.nc", "--units", "min"], "NAME=UNIT"),
        (["a.nc", "b.nc", "--heading", "One"], "once for each"),
    ]:
        refused = cli("report", *arguments)
        assert refused.status == 2 and message in refused.err


def test_an_experiment_file_describes_its_report(cli, write, tmp_path):
    write("in/ward.py", WARD)
    report = 'path = "ward.html"\n    title = "Staff"\n    units = { late = "%" }'
    write("in/study.toml", EXPERIMENT.format(options="", report=report))
    assert cli("run", "in/study.toml", "--out", "r.csv").status == 0
    assert re.match("Staff .* from 54% to 9%", words_of(tmp_path / "in/ward.html"))
    done = cli("run", "in/study.toml", "--out", "o.html", "--set", "report.units.lat=min")
    assert "from 54% to 9%" in words_of(tmp_path / "o.html")
    assert done.status == 0 and 'Did you mean "late"?' in done.err


@pytest.mark.parametrize(
    ("options", "report", "message"),
    [
        ('metrics = ["late"]', 'units = { lat = "%" }', 'Did you mean "late"?'),
        ("", 'titel = "A"', 'Did you mean "title"?'),
        ("", 'path = "r.pdf"', "must end in .html"),
        ("", 'path = "no/such/r.html"', "no/such"),
    ],
)
def test_a_bad_report_table_is_refused_before_the_work(cli, write, options, report, message):
    write("ward.py", "def ward(rng, nurses=1):\n    raise SystemError")
    write("study.toml", EXPERIMENT.format(options=options, report=report))
    refused = cli("run", "study.toml")
    assert refused.status == 2 and message in refused.err.replace("\\", "/")


@pytest.mark.filterwarnings("ignore::distsim.DistsimWarning")
@pytest.mark.parametrize(
    ("model", "options", "meaning"),
    [
        (lambda rng: rng.exponential() ** 2, {"replications": 40}, "may be too narrow"),
        (lambda rng: rng.pareto(0.7), {"replications": 3000}, "rare extreme values"),
        (lambda rng: {"a": rng.random(), "b": 3}, {"replications": 9}, 'same value for "b"'),
        (lambda rng: rng.random(), {"rtol": 1e-4, "max_replications": 200}, "less precise"),
        (lambda rng: rng.normal(), {"max_replications": 200}, "cannot be told from zero"),
        (lambda rng: rng.random(), {"max_time": 1e-9}, "time allowed ran out"),
        (lambda rng: rng.normal(9), {"min_replications": 9, "rtol": 0.5}, "after few runs"),
        (lambda rng: (rng.random() - 0.5) ** 2, {"antithetic": True}, "did not help"),
    ],
)
def test_a_technical_warning_is_put_in_plain_words_and_kept(model, options, meaning, tmp_path):
    result = distsim.run(model, **options, **HERE)
    (original,) = (text for text in result.warnings if meaning in plain_warnings.meaning(text))
    result.report(tmp_path / "r.html")
    front, details = words_of(tmp_path / "r.html").split(" Details ")
    assert meaning in front and original not in front and original in details


@pytest.mark.parametrize(
    ("warning", "kept"),
    [
        ("It rests on few. Run more.", "It rests on few."),
        ("It drifts. max_observations allows a longer run.", "It drifts."),
        ("Days vary. Do not trust bad days. Raise it.", "Days vary. Do not trust bad days."),
    ],
)
def test_any_other_warning_loses_only_its_advice(warning, kept):
    assert plain_warnings.meaning(warning) == kept


def test_a_kind_of_study_supplies_its_own_answer_and_pictures(swept, monkeypatch, tmp_path):
    class Terse(Presenter):
        def title(self):
            return "Enough beds?"

        def answer(self):
            return Answer("Yes.", [self.finding_at("stay", point=1)])

        def pictures(self):
            yield Plot("spread", "stay", at={"beds": 20})

    monkeypatch.setitem(PRESENTERS, "run", Terse)
    swept.report(tmp_path / "r.html", units={"stay": "min"})
    assert re.match(
        "Enough beds. Answer Yes. stay 24.* min .* beds = 20", words_of(tmp_path / "r.html")
    )
