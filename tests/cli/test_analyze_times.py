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
@pytest.mark.slow
def test_one_stamp_minus_another_is_seconds(analyze, form, delimiter):
    frame = pd.DataFrame({"arrived": ARRIVED, "answered": ANSWERED})
    done = analyze(frame.to_csv(index=False, date_format=form, sep=delimiter), *WAIT)
    assert (done.estimates, done.json["summary"][0]["n"]) == ({"wait": 60}, 3)
    assert '"arrived" are taken in seconds' in done.notes and not done.err


@pytest.mark.parametrize("zone", [None, "Europe/Berlin"])
@pytest.mark.parametrize("save", ["to_csv", "to_parquet"])
@pytest.mark.slow
def test_a_data_frames_dates_and_durations_keep_their_meaning(analyze, zone, save):
    frame = pd.DataFrame(
        {"arrived": ARRIVED.tz_localize(zone), "answered": ANSWERED.tz_localize(zone)}
    )
    frame.loc[3] = [frame.arrived[0], pd.NaT]
    frame["held"] = frame.answered - frame.arrived
    saved = getattr(frame, save)(index=False)
    assert analyze(saved, *WAIT).estimates == {"wait": 60}
    done = analyze(saved)
    assert done.estimates == {"held": 60} and '"held" are taken in seconds' in done.notes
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


def test_durations_may_be_in_words(analyze):
    assert analyze("talk,cost\n45s,1\n1h 3min,5\n2m 15s,2\n").estimates["talk"] == 1320


def test_a_column_that_only_resembles_durations_is_left_out_as_text(analyze):
    done = analyze("wait,score\n1,2:10\n3,3:15\n5,abandoned\n")
    assert done.estimates == {"wait": 3} and "line 4 has 'abandoned'" in done.notes


def test_dates_saved_as_a_spreadsheets_numbers_are_said_to_be_in_days(analyze):
    assert "is in days" in analyze(log("45363.25,45363.26", "45364.5,45364.52"), *WAIT).err
    assert not analyze(log("45363.25,45390.5", "45364.5,45401.0"), *WAIT).err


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


@pytest.mark.parametrize(("name", "second"), [("time", 0.7), ("Zeit", 5.7)])
def test_a_column_that_only_may_be_the_time_is_offered(analyze, name, second):
    done = analyze(
        f"run,{name},sick\n1,4.2,1\n1,{second},3\n2,1.4,3\n2,3.3,7\n", "--metric", "curve(sick)"
    )
    assert "position of a row" in done.err and f"at=`{name}`" in done.err


def test_without_a_time_a_curve_is_over_positions_and_says_so(curve):
    estimates, notes = curve("run,sick\n1,1\n1,3\n2,3\n2,7\n")
    assert estimates == {0: 2, 1: 5} and "position of a row" in notes


def test_iterations_within_a_run_are_its_steps(curve):
    assert curve("\n".join(["seed,iteration,sick", *STEPS]))[0] == {0: 2, 5: 4, 20: 7}


def test_a_curve_needs_a_column_of_runs(analyze):
    done = analyze("step,sick\n0,1\n1,2\n", "--metric", "curve(sick)")
    assert done.status == 2 and "name it with --replication" in done.err


AGENTS = "RunId,Step,AgentID,sick\n" + "".join(
    f"{run},{step},{agent},{10 * (2 * step + agent - 2) + shift}\n"
    for run, shift in ((0, -1), (1, 1))
    for agent in (1, 2)
    for step in (1, 2)
)


@pytest.mark.parametrize("metric", ["curve(sick)", "curve(sick, step=1)", "curve(sick, at=step)"])
def test_a_table_of_agents_is_not_taken_for_a_log(analyze, metric):
    done = analyze(AGENTS, "--metric", metric)
    assert done.status == 2 and 'table of agents, write ties="mean"' in done.err


def test_a_table_of_agents_gives_their_mean_when_asked(curve):
    assert curve(AGENTS, metric='curve(sick, ties="mean")')[0] == {1: 15, 2: 35}


def test_agents_that_come_and_go_are_warned_of(analyze):
    done = analyze(AGENTS + "1,2,3,99\n", "--metric", "curve(sick, step=1)")
    assert "only the last of each was taken" in done.err


def test_a_curve_may_be_over_any_column(curve):
    text = "run,step,load,sick\n1,0,9,1\n1,1,4,2\n2,0,4,6\n2,1,9,3\n"
    assert curve(text, metric="curve(sick, at=load)")[0] == {4: 4, 9: 2}


DATED = "run,when,sick\n1,01/03/2024,1\n1,03/03/2024,2\n2,01/03/2024,3\n2,03/03/2024,6\n"


def test_a_curve_over_dates_has_dates(curve, analyze):
    estimates, _ = curve(DATED, "--date-order", "dmy", metric='curve(sick, step="1d")')
    assert list(pd.to_datetime(list(estimates))) == list(pd.date_range("2024-03-01", periods=3))
    assert list(estimates.values()) == [2, 2, 4]
    assert "--date-order" in analyze(DATED, "--metric", "curve(sick)").err


def test_times_can_be_compared_with_text(analyze):
    text = log(
        "2024-03-01 08:00+01:00,2024-03-01 08:01+01:00",
        "2024-03-02 08:00+01:00,2024-03-02 08:05+01:00",
    )
    late = "late=answered - arrived > '2min'"
    done = analyze(text, "--metric", late, "--metric", "early=arrived < '2024-03-02'")
    assert done.estimates == {"late": 0.5, "early": 0.5} and "in quotes is in UTC" in done.notes
