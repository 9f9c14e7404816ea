"""A log reads the same however it was saved, and what is wrong in it is named with its line."""

import json

import numpy as np
import pandas as pd
import pytest

from distsim import DistsimWarning, InputError, fit, fit_arrivals, read_log


def make_log():
    rng = np.random.default_rng(1)
    seconds = np.sort(rng.integers(0, 6 * 86_400, 900))
    arrived = pd.Timestamp("2025-01-10") + pd.to_timedelta(seconds, unit="s")
    answered = arrived + pd.to_timedelta(rng.integers(0, 300, len(seconds)), unit="s")
    ended = answered + pd.to_timedelta(rng.integers(1, 900, len(seconds)), unit="s")
    answered = answered.where(rng.random(len(seconds)) < 0.9)
    log = pd.DataFrame({"arrived": arrived, "answered": answered, "ended": ended})
    return log.astype("M8[us]").sort_values(["arrived", "answered"], ignore_index=True)


LOG = make_log()
SERIALS = (LOG - pd.Timestamp("1899-12-30")) / pd.Timedelta("1D")


def text(log=LOG, **options):
    return log.to_csv(index=False, lineterminator="\n", **options)


def with_a_date_column():
    times = {name: column.dt.strftime("%H:%M:%S") for name, column in LOG.items()}
    return text(pd.DataFrame({"Date": LOG.arrived.dt.strftime("%d/%m/%Y"), **times}))


SAVED = {
    "as it is": text().encode(),
    "day first": text(date_format="%d/%m/%Y %H:%M:%S").encode(),
    "in the US": text(date_format="%m/%d/%y %I:%M:%S %p").encode(),
    "in Germany": text(sep=";", date_format="%d.%m.%Y %H:%M:%S").encode("cp1252"),
    "with a mark and CRLF": text().replace("\n", "\r\n").encode("utf-8-sig"),
    "as Unicode text": text(sep="\t").encode("utf-16"),
    "serial dates": text(SERIALS).encode(),
    "serial dates as shown": text(SERIALS, sep=";", decimal=",", float_format="%.5f").encode(),
    "blank rows": (text().replace("\n", "\n,,\n", 3) + ",,\n\n,,\n").encode(),
    "a title and a total": f"Calls in January,,\n\n{text()}Total,900,\n".encode(),
    "an empty last column": text().replace("\n", ",\n").encode(),
    "columns reversed": text(LOG.iloc[:, ::-1]).encode(),
    "sorted by the end": text(LOG.sort_values("ended")).encode(),
    "a column of dates": with_a_date_column().encode(),
    "Parquet": LOG.to_parquet(),
}


@pytest.fixture
def saved(tmp_path):
    def saved(content):
        (tmp_path / "log.csv").write_bytes(content.encode() if type(content) is str else content)
        return tmp_path / "log.csv"

    return saved


def assert_is_the_log(log):
    pd.testing.assert_frame_equal(log[LOG.columns].reset_index(drop=True), LOG)


@pytest.mark.parametrize("form", SAVED)
def test_every_way_of_saving_gives_the_same_log_and_profile(form, saved):
    assert_is_the_log(read_log(saved(SAVED[form])))
    if form != "sorted by the end":
        assert np.array_equal(
            fit_arrivals(saved(SAVED[form])).rates, fit_arrivals(LOG.arrived).rates
        )


def test_shuffled_rows_are_sorted_and_the_first_out_of_order_is_named(saved):
    path = saved(text(LOG.iloc[[0, 1, 5, 2, 3, 4, *range(899, 5, -1)]]))
    with pytest.warns(
        DistsimWarning, match=f'line 5 of "arrived" is out of order: {LOG.arrived[2]}'
    ):
        assert_is_the_log(read_log(path))
    with pytest.warns(DistsimWarning, match="line 5 is out of order"):
        fit_arrivals(path)


def test_an_end_before_its_start_is_named_with_its_line(saved):
    log = LOG.copy()
    row = log.answered.first_valid_index() + 100
    log.loc[row, "answered"] = log.arrived[row] + pd.Timedelta("2min")
    log.loc[row, "ended"] = log.arrived[row] + pd.Timedelta("1min")
    with pytest.warns(DistsimWarning, match=f'line {row + 3}, "ended" .* is before "answered"'):
        read = read_log(saved(text(log).replace("\n", "\n\n", 1)))
    with pytest.raises(InputError, match=f"negative.* at line {row + 3}"):
        fit(read.ended - read.answered)
    with pytest.raises(InputError, match=f"negative.* at line {row + 2}"):
        fit(saved(text(log)), column="ended - answered")


def stages(headings):
    """A log whose columns are in order, with a wait before each in two rows of three."""
    arrived = pd.Series(pd.date_range("2025-01-13 08:00:07", periods=60, freq="h"))
    step = pd.to_timedelta(np.arange(60) % 3, unit="min")
    return pd.DataFrame({name: arrived + place * step for place, name in enumerate(headings)})


@pytest.mark.parametrize(
    "headings",
    [
        ["Arrived", "Reg start", "Reg end", "Jab start", "Jab end"],
        ["arrival_ts", "start_1", "end_1", "start_2", "end_2"],
        ["TriageStartTime", "TriageEndTime", "EndoscopyStartTime", "EndoscopyEndTime"],
        ["Triage", "Triage complete", "Seen by doctor", "Discharged", "Billed"],
        ["Attended", "Department reached", "Seen", "Left", "Cleaning start"],
    ],
)
def test_a_correct_log_of_several_stages_draws_no_warning(saved, headings):
    assert len(read_log(saved(text(stages(headings))))) == 60


def test_a_stage_is_checked_against_its_own_start_however_often_that_is_wrong(saved):
    log = stages(["Arrived", "Reg start", "Reg end", "Jab end", "Jab start"])
    with pytest.warns(DistsimWarning) as caught:
        read_log(saved(text(log)))
    (warning,) = caught
    assert warning.message.args[0].endswith(
        'In line 3, "Jab end" (2025-01-13 09:03:07) is before "Jab start" (2025-01-13 09:04:07). '
        "So it is in 39 more. Mend the stamp, or leave its cell empty."
    )


def test_a_few_visits_may_take_their_stages_in_another_order(saved):
    log = stages(["Lab start", "Lab end", "Scan start", "Scan end"])
    log.iloc[1] = log.iloc[1, [2, 3, 0, 1]].to_numpy()
    assert len(read_log(saved(text(log)))) == 60


def test_a_rare_order_of_columns_that_name_no_stage_is_only_doubted(saved):
    log = stages(["booked", "seen"])
    log.iloc[1] = log.iloc[1, ::-1].to_numpy()
    with pytest.warns(DistsimWarning, match='line 3, "seen" .* If that is a mistake'):
        read_log(saved(text(log)))


def test_the_line_of_a_negative_duration_is_known_far_into_a_plain_file(saved):
    rows = ["1,2"] * 150_000
    rows[100_000] = "2,1"
    with pytest.raises(InputError, match="at line 100,003"):
        fit(saved("\n".join(["start,end", "", *rows])), column="end - start", unit="min")


def test_dropped_seconds_and_short_serial_dates_draw_a_warning(saved):
    with pytest.warns(DistsimWarning, match='"arrived", "answered", "ended" have no seconds'):
        read_log(saved(text(date_format="%d/%m/%Y %H:%M")))
    with pytest.warns(DistsimWarning) as caught:
        fit(saved(text(date_format="%d/%m/%Y %H:%M")), column="ended - answered")
    assert '"ended", "answered" have no seconds' in str(caught[0].message)
    with pytest.warns(DistsimWarning, match="only good to 864 s"):
        read_log(saved(text(SERIALS, float_format="%.2f")))


def test_an_ambiguous_date_is_refused_unless_the_order_is_given(saved):
    early = LOG[LOG.ended < "2025-01-13"]
    path = saved(text(early, date_format="%d/%m/%Y %H:%M:%S"))
    for read in (read_log, fit_arrivals):
        with pytest.raises(InputError, match="log.csv: line 2, column 1 .* ambiguous.*date_order="):
            read(path)
    assert read_log(path, date_order="dmy").arrived.tolist() == early.arrived.tolist()


def test_a_bad_cell_is_named_and_stops_only_those_who_need_its_column(saved):
    path = saved(text().replace(str(LOG.ended[7]), "soon"))
    with pytest.raises(InputError, match=r"line 9, column 3 \('ended'\): 'soon' is not a date"):
        read_log(path)
    assert fit_arrivals(path).observations == 6


def test_the_column_must_be_named_if_several_could_be_meant(saved):
    path = saved(text(LOG.set_axis(["In", "Seen", "Out"], axis=1)))
    with pytest.raises(InputError, match='which column has the arrivals: one of "In", "Seen"'):
        fit_arrivals(path)
    assert fit_arrivals(path, column="in").mean == pytest.approx(150)


def test_offsets_keep_the_local_clock_and_the_true_durations_across_a_change(saved):
    start = pd.date_range("2025-10-26 00:10:07", periods=12, freq="20min", tz="Europe/Berlin")
    visits = pd.DataFrame({"start": start, "end": start + pd.Timedelta("15min")})
    local = visits.apply(lambda column: column.dt.tz_localize(None))
    for log in (read_log(saved(text(visits))), read_log(saved(text(local)), zone="Europe/Berlin")):
        assert log.start.dt.hour.tolist() == start.hour.tolist()
        assert (log.end - log.start == pd.Timedelta("15min")).all()


def test_other_columns_keep_their_kinds_and_text_stays_text(saved):
    log = read_log(saved("at;talk;price;agent\n2025-01-06 08:00:01;00:03:30;1,5;=Zoë\n"))
    assert log.loc[2].tolist()[1:] == [pd.Timedelta("210s"), 1.5, "=Zoë"]


def test_the_command_and_an_experiment_file_fit_the_same_profile(saved, cli, write):
    profile = fit_arrivals(saved(text()), step="6h", unit="h")
    flags = ["--arrivals", "arrived", "--step", "6h", "--unit", "h"]
    assert cli("fit", "log.csv", *flags).out == f"{profile}\n"
    both = cli(
        "fit", "log.csv", *flags, "--column", "ended - answered", "--json", "--plot", "p.png"
    )
    document = json.loads(both.out)
    assert document["arrivals"]["rates"] == profile.rates.tolist() and len(document["fits"]) == 1
    assert "--step goes with --arrivals" in cli("fit", "log.csv", "--step", "1h").err

    write("model.py", "def day(rng, arrivals):\n    return len(arrivals.sample(rng))\n")
    table = '{ fit_arrivals = "log.csv", column = "arrived", step = "6h", unit = "h" }'
    write("day.toml", f'model = "model.py:day"\nseed = 1\n[params]\narrivals = {table}\n')
    document = json.loads(cli("run", "day.toml", "--workers", "0", "--json").out)
    assert document["options"]["params"]["arrivals"] == repr(profile)
    assert document["summary"][0]["estimate"] == pytest.approx(150, rel=0.05)
