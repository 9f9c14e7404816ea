"""`analyze` takes time stamps and durations in seconds, and draws curves over a file's time."""

import pandas as pd
import pytest

WAIT = "--metric", "wait=answered - arrived"
ARRIVED = pd.to_datetime(["2024-03-12 23:59:30", "2024-03-13 08:00:00", "2024-03-13 13:05:00"])
ANSWERED = ARRIVED + pd.to_timedelta([60, 15, 105], "s")


def log(*rows):
    return "\n".join(["arrived,answered", *rows])


@pytest.mark.parametrize(
    "form",
    [
        "%Y-%m-%d %H:%M:%S",
        "%Y-%m-%dT%H:%M:%S.000Z",
        "%d/%m/%Y %H:%M:%S",
        "%m/%d/%y %I:%M:%S %p",
        "%d.%m.%Y %H:%M:%S",
        "%b %d, %Y %H:%M:%S",
    ],
)
@pytest.mark.parametrize("delimiter", ",;")
def test_one_stamp_minus_another_is_seconds(analyze, form, delimiter):
    frame = pd.DataFrame({"arrived": ARRIVED, "answered": ANSWERED})
    done = analyze(frame.to_csv(index=False, date_format=form, sep=delimiter), *WAIT)
    assert (done.estimates, done.json["summary"][0]["n"]) == ({"wait": 60}, 3)
    assert "their differences are seconds" in done.notes and not done.err


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("save", ["to_csv", "to_parquet"])
def test_a_data_frames_dates_and_durations_keep_their_meaning(analyze, zone, save):
    frame = pd.DataFrame(
        {"arrived": ARRIVED.tz_localize(zone), "answered": ANSWERED.tz_localize(zone)}
    )
    frame.loc[3] = [frame.arrived[0], pd.NaT]
    frame["held"] = frame.answered - frame.arrived
    saved = getattr(frame, save)(index=False)
    assert analyze(saved, *WAIT).estimates == {"wait": 60}
    done = analyze(saved)
    assert done.estimates == {"held": 60} and 'Durations are in seconds: "held"' in done.notes
    assert "holds dates" in analyze(saved, "--column", "arrived").err


def test_zones_carry_a_difference_across_a_change_of_the_clocks(analyze):
    rows = (
        "2024-03-31T01:59:00+01:00,2024-03-31T03:01:00+02:00",
        "2024-10-27 02:59:30 CEST,2024-10-27 02:00:30 CET",
    )
    assert analyze(log(*rows), *WAIT).estimates == {"wait": 90}


@pytest.mark.parametrize(
    ("rows", "words"),
    [
        (["2024-10-27 02:59,2024-10-27 02:01", "2024-10-27 04:00,2024-10-27 04:01"], "clocks went"),
        (["23:59:00,00:01:00", "08:00:00,08:01:00"], "midnight"),
    ],
)
def test_a_difference_that_runs_backwards_is_warned_of(analyze, rows, words):
    assert words in analyze(log(*rows), *WAIT).err


def test_times_of_day_can_be_subtracted_but_are_not_averaged_unasked(analyze):
    text = "arrived,answered,talk\n8:00:00,8:00:30,0:03:00\n13:00:00,13:01:30,0:05:00\n"
    assert analyze(text, *WAIT).estimates == {"wait": 60}
    assert analyze(text).estimates == {"talk": 240}


def test_two_fields_are_hours_and_minutes_with_a_warning(analyze):
    done = analyze("talk\n3:30\n0:30\n")
    assert done.estimates == {"talk": 7200} and "divide by 60" in done.err


def test_an_unknown_order_of_day_and_month_must_be_given(analyze):
    text = log("01/02/2024 23:00,02/02/2024 01:00", "03/02/2024 08:00,03/02/2024 09:00")
    done = analyze(text, *WAIT)
    assert done.status == 2 and "line 2, column 1" in done.err and "--date-order" in done.err
    assert analyze(text, *WAIT, "--date-order", "dmy").estimates == {"wait": 5400}
    assert analyze(text, *WAIT, "--date-order", "mdy").estimates == {"wait": 5400 + 15 * 86400}


@pytest.mark.parametrize(
    ("rows", "seconds"),
    [
        (["12/02/2024 23:00,13/02/2024 01:00", "03/02/2024 08:00,03/02/2024 09:00"], 5400),
        (["01/02/2024 08:00,01/02/2024 08:01", "01/02/2024 09:00,01/02/2024 09:03"], 120),
    ],
)
def test_the_order_is_not_asked_for_if_a_column_shows_it_or_it_is_no_matter(analyze, rows, seconds):
    assert analyze(log(*rows), *WAIT).estimates == {"wait": seconds}


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        (["2024-03-01 08:00Z,2024-03-01 08:01"] * 2, "their difference is not known"),
        (["2024-03-01 08:00,08:01:00"] * 2, "their difference is not known"),
        (["2024-03-01 08:00,2024-03-02", "2024-03-01 08:00Z,2024-03-02"], "Write them all alike"),
        (["2024-03-01,2024-03-02", "2024-03-01,2024-02-30"], "line 3, column 2"),
        (["13/01/2024,2024-03-02", "01/13/2024,2024-03-02"], "in another order"),
        (["13/01/2024,01/14/2024", "01/02/2024,01/03/2024"], "in another order"),
    ],
)
def test_stamps_that_do_not_go_together_are_refused(analyze, rows, message):
    done = analyze(log(*rows), *WAIT)
    assert done.status == 2 and message in done.err


@pytest.fixture
def curve(analyze, tmp_path):
    """Gives the estimates of a file's curve by time, and the notes."""

    def curve(text, *flags, metric="curve(sick)"):
        done = analyze(text, "--metric", f"c={metric}", "--table", "c=curve.csv", *flags)
        assert done.status == 0, done.err
        table = pd.read_csv(tmp_path / "curve.csv")
        return dict(zip(table.time, table.estimate, strict=True)), done.notes

    return curve


STEPS = ["1,0,1", "1,5,2", "1,20,6", "2,0,3", "2,5,6", "2,20,8"]


@pytest.mark.parametrize("name", ["step", "[step]", "Ticks", "t", "Time (h)", "day", "Zeit"])
@pytest.mark.parametrize("flags", [(), ("--replication", "run")])
def test_a_curve_is_over_the_column_that_tells_the_time(curve, name, flags):
    estimates, notes = curve("\n".join([f"run,{name},sick", *STEPS]), *flags)
    assert estimates == {0: 2, 5: 4, 20: 7} and f'its "{name}"' in notes


def test_the_rows_of_a_curve_may_come_in_any_order(curve, analyze):
    text = "\n".join(["run,step,sick", *(STEPS[row] for row in (5, 1, 3, 2, 0, 4))])
    assert curve(text)[0] == {0: 2, 5: 4, 20: 7}
    assert analyze(text, "--metric", "last=sick[-1]").estimates == {"last": 7}


def test_a_log_of_changes_is_read_at_regular_times(curve):
    text = "run,time,sick\n1,0,1\n1,0.7,3\n1,2.2,9\n2,0,3\n2,1.4,7\n2,2.1,9\n"
    assert curve(text, metric="curve(sick, step=1)")[0] == {0: 2, 1: 3, 2: 5}


def test_a_time_that_is_a_measurement_is_not_the_curves_time(curve):
    estimates, notes = curve("run,time,sick\n1,4.2,1\n1,0.7,3\n2,3.3,3\n2,1.4,7\n")
    assert estimates == {0: 2, 1: 5} and "position of a row" in notes


def test_iterations_within_a_run_are_its_steps(curve):
    assert curve("\n".join(["seed,iteration,sick", *STEPS]))[0] == {0: 2, 5: 4, 20: 7}


def test_a_curve_needs_a_column_of_runs(analyze):
    done = analyze("step,sick\n0,1\n1,2\n", "--metric", "curve(sick)")
    assert done.status == 2 and "name it with --replication" in done.err
