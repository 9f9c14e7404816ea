"""Time stamps and durations mean what Python and pandas mean by them."""

import datetime
import zoneinfo

import numpy as np
import pandas as pd
import pytest

from distsim.datafiles.stamps import TimeKind, parse_time

NOON = datetime.datetime(2024, 3, 5, 12, tzinfo=datetime.UTC).timestamp()


@pytest.mark.parametrize("zone", ["UTC", "Europe/Berlin", "America/St_Johns", "Asia/Kolkata"])
def test_any_moment_in_any_zone_is_read_back(zone):
    for seconds in np.random.default_rng(1).integers(0, 4 * 10**12, 100) / 1000:
        moment = datetime.datetime.fromtimestamp(seconds, zoneinfo.ZoneInfo(zone))
        if moment.utcoffset().seconds % 60:
            continue
        for text, order in [
            (moment.isoformat(), "dmy"),
            (str(moment), "mdy"),
            (f"{moment.isoformat()}[{zone}]", "dmy"),
            (moment.strftime("%m/%d/%Y %I:%M:%S.%f %p %z"), "mdy"),
            (moment.strftime("%a, %d %b %Y %H:%M:%S,%f %z"), "mdy"),
        ]:
            time = parse_time(text, order)
            assert time == (pytest.approx(seconds, abs=1e-5, rel=0), TimeKind.ZONED_STAMP), text


def test_any_duration_is_read_back():
    rng = np.random.default_rng(1)
    for seconds in (rng.normal(size=200) * 10.0 ** rng.integers(0, 7, 200)).round(3):
        duration = datetime.timedelta(seconds=seconds)
        texts = [str(duration), str(pd.Timedelta(duration))]
        if seconds >= 0:
            texts.append(pd.Timedelta(duration).isoformat())
        for text in texts:
            time = parse_time(text, "dmy")
            assert time == (pytest.approx(seconds, abs=1e-6), TimeKind.DURATION), text


@pytest.mark.parametrize(
    ("text", "seconds"),
    [
        ("5.3.2024 12:00", NOON),
        ("3/5/24 12:00 PM", NOON),
        ("3/5/2024 12:00\u202fAM", NOON - 12 * 3600),
        ("05-Mar-24 12:00", NOON),
        ("March 5, 2024", NOON - 12 * 3600),
        ("2024/03/05 07:00 EST", NOON),
        ("2024-03-05 13:00:00+01", NOON),
        ("36:30:00", 131_400),
        ("-0:01:30", -90),
        ("1.02:00:00", 93_600),
        ("03:25.5", 205.5),
        ("1:30 pm", 48_600),
    ],
)
def test_forms_that_spreadsheets_and_databases_write(text, seconds):
    assert parse_time(text, "mdy").seconds == seconds


@pytest.mark.parametrize(
    "text",
    ["1.2.3", "1.234.567", "2024", "2024-02-30", "1:5", "13:00 PM", "P", "P1", "10-20", "3:1:2"],
)
def test_what_only_resembles_a_time_is_none(text):
    assert parse_time(text, "dmy") is None
