import lzma
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from sd_plugin import InputError
from sd_plugin.reading.r0.log import r0_from_log

START = datetime(2024, 6, 1, 8, 30, tzinfo=UTC)


MOMENTS = [START + timedelta(seconds=2 * n) for n in range(5)]


TIMES = np.array([moment.timestamp() for moment in MOMENTS])


R0 = np.array([0.1, 0.125, 0.11, 0.09, 0.14])


def log(head="time,r0 [m]", row="{t:%Y-%m-%dT%H:%M:%S},{m}", hours=0, end="\n"):
    rows = [
        row.format(
            t=t + timedelta(hours=hours), unix=t.timestamp(), days=t.timestamp() / 86400, m=m, cm=round(100 * m, 2)
        )
        for t, m in zip(MOMENTS, R0, strict=True)
    ]
    return end.join([head, *rows, ""])


def read(content, times=TIMES, **options):
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "r0.csv")
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return r0_from_log(path, times, **options)


LOGS = {
    "plain": log(),
    "byte-order mark": log().encode("utf-8-sig"),
    "UTF-16 with tabs": log("time\tr0 [m]", "{t:%Y-%m-%d %H:%M:%S}\t{m}", end="\r\n").encode("utf-16"),
    "code page and title": log("Måling på La Palma: r0, by time\n\ntime,r0 [m]").encode("cp1252"),
    "old Mac": log(end="\r"),
    "decimal commas": log("sep=;\nZeit;r0 (cm)", "{t:%d.%m.%Y %H:%M:%S};{cm}")
    .replace(".0\n", ",0\n")
    .replace(".5\n", ",5\n"),
    "quoted decimal commas": log(row='{t:%Y-%m-%dT%H:%M:%S},"{m}"').replace("0.", "0,"),
    "spaces and a commented header": log("# time   r0 [cm]", "{t:%Y-%m-%d %H:%M:%S}   {cm}"),
    "month first": log(row="{t:%m/%d/%Y %I:%M:%S %p},{m}"),
    "day first": log(row="{t:%d/%m/%y %H:%M:%S},{m}"),
    "month's name": log(row="{t:%d-%b-%Y %H:%M:%S},{m}"),
    "date and clock apart": log("r0_cm|Date|Time|wind", "{cm}|{t:%Y/%m/%d}|{t:%H:%M:%S}|3"),
    "clock alone": log("UT,r0 [m]", "{t:%H:%M:%S},{m}"),
    "offset": log(row="{t:%Y-%m-%dT%H:%M:%S}+02:00,{m}", hours=2),
    "named offset": log(row="{t:%Y-%m-%d %H:%M:%S} UTC+2,{m}", hours=2),
    "abbreviation": log(row="{t:%Y-%m-%d %H:%M:%S} HST,{m}", hours=-10),
    "zone in the title": log("time (CEST),r0 [m]", hours=2),
    "Unix time": log("timestamp,r0", "{unix},{m}"),
    "no unit": log("time,r0", "{t:%Y-%m-%dT%H:%M:%S},{cm}"),
    "row of units": log("time,r0\nUTC,mm", "{t:%Y-%m-%dT%H:%M:%S},{cm}e1"),
    "units in the cells": log("time,Fried parameter", "{t:%Y-%m-%dT%H:%M:%S},{cm} cm"),
    "ECSV": log("# %ECSV 1.0\n# - {name: r0, unit: cm, datatype: float64}\ntime r0", "{t:%Y-%m-%dT%H:%M:%S} {cm}"),
    "void values": log() + "".join(f"2024-06-01T08:30:01,{void}\n" for void in ("", "NaN", "-1", "0", "#N/A")),
    "flags": log("time,r0 [m],void", "{t:%Y-%m-%dT%H:%M:%S},{m},0") + "2024-06-01T08:30:02,0.5,1\n",
    **{
        title: log(f"time,r0 [m],{title}", f"{{t:%Y-%m-%dT%H:%M:%S}},{{m}},{good}") + f"{MOMENTS[1]},0.5,{1 - good}\n"
        for title, good in {"lock_flag": 1, "valid flag": 1, "flag": 0, "not locked": 0, "lock_lost": 0}.items()
    },
    "unit in a column": log("time,r0,unit", "{t:%Y-%m-%dT%H:%M:%S},{cm}e1,mm"),
    "unit in a remark": log("# D in m, r0 in mm\ntime,r0", "{t:%Y-%m-%dT%H:%M:%S},{cm}e1"),
    "repeated header": log() + log(),
    "DKIST": log("DATE-AVG,ATMOS_R0,AO_LOCK,XPOSURE", "{t:%Y-%m-%dT%H:%M:%S.%f},{m},True,0.3")
    + "2024-06-01T08:30:02,0.2,False,0.3\n2024-06-01T08:30:04,0.9,True,0.3\n",
    "SST": lzma.compress((log("0 0.000 0 0", "{unix}  {m}  1.0  7") + f"{TIMES[1]} 0.5 0.0 7\n0.0 0.3 1 0\n").encode()),
}


@pytest.mark.parametrize("name", LOGS)
def test_logs_as_people_save_them(name):
    np.testing.assert_allclose(read(LOGS[name]), R0, rtol=1e-4)


@pytest.mark.parametrize("zero", [25569, 40587, 2440587.5], ids=["spreadsheet", "MJD", "JD"])
def test_times_as_days(zero):
    text = "time,r0 [m]\n" + "".join(f"{t / 86400 + zero:.10f},{m}\n" for t, m in zip(TIMES, R0, strict=True))
    np.testing.assert_allclose(read(text), R0, rtol=1e-4)


@given(st.permutations(range(5)), st.sampled_from(",;\t|"), st.sampled_from(["utf-8", "utf-16", "utf-16-be", "utf-32"]))
def test_order_separator_and_encoding_do_not_matter(order, separator, encoding):
    head, *rows = log().replace(",", separator).splitlines()
    np.testing.assert_allclose(read("\n".join([head, *(rows[n] for n in order)]).encode(encoding)), R0)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (log(hours=1), "runs from 2024-06-01T09:30:00.000 to .* the burst from 2024-06-01T08:30:00.000 to"),
        (log("local time,r0 [m]"), "--r0-timezone"),
        (log(row="{t:%Y-%m-%d %H:%M:%S} XYZ,{m}"), "line 2: .* not understood as a time"),
        (log().replace("0.11", "0,11"), "line 4 has 3 cells.*decimal comma"),
        (log().replace("0.11", "O.11"), "line 4: 'O.11' is not a value"),
        (log("time,r0", "{t:%Y-%m-%dT%H:%M:%S},1.1"), "--r0-unit"),
        (log(row="{t:%Y-%m-%dT%H:%M:%S},{cm}"), "is its unit right"),
        (log("time,r0 east,r0 west", "{t:%Y-%m-%dT%H:%M:%S},{m},{m}"), "several columns"),
        (log(row="{t:%Y-%m-%dT%H:%M:%S},-1"), "no valid r0"),
        ("time,r0 [m]\n2024-06-01T08:00:00,0.1\n2024-06-01T09:00:00,0.1\n", "gap of 3600 s"),
        ("time,r0 [m]\n", "no columns"),
        (b"PK\x03\x04...", "workbook"),
    ],
)
def test_an_unusable_log_is_refused_with_the_cause(content, cause):
    with pytest.raises(InputError, match=cause):
        read(content)


def test_options_settle_the_unit_and_the_zone():
    np.testing.assert_allclose(read(log("local time,r0", hours=1), zone="Atlantic/Canary", unit="m"), R0)


def test_the_ssts_small_sensor_fields_win_for_they_see_the_high_layers():
    text = log("0 0 0 0", "{unix} 0.3 1.0 7 0.01 0.02 0.03 0.04 {m} 0.2 0.3 0.4 0.5")
    np.testing.assert_allclose(read(text), R0)


@pytest.mark.filterwarnings("ignore::sd_plugin.RestorationWarning")
@given(
    st.sampled_from([each for each in LOGS.values() if isinstance(each, str)]),
    st.lists(
        st.tuples(st.integers(0, 200), st.integers(0, 3), st.text('0123456789e-+.,;:"[]# \nT', max_size=4)), max_size=3
    ),
)
@settings(max_examples=300)
def test_any_damage_gives_possible_values_or_a_refusal(text, changes):
    for place, length, new in changes:
        text = text[:place] + new + text[place + length :]
    try:
        assert np.all(np.abs(np.log10(read(text)) + 0.8) < 1.51)
    except InputError as error:
        assert "r0.csv" in str(error)
