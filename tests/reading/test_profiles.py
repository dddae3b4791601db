from datetime import UTC, datetime, time, timedelta
from zoneinfo import ZoneInfo

import openpyxl
import pytest

from tests.support.readers import refusal, study


def course(folder, table, outage="start: 10:00, end: 11:00", profiles="", file="day.csv"):
    """The load's level from each minute of the outage on."""
    head = f"""
network: .
outage: {{{outage}, faults: []}}
loads: [{{buses: all, profile: load}}]
profiles: {{forecast: {file}, {profiles}}}
"""
    (outlook,) = study(folder, head=head, day_csv=table).case.forecast.outlooks
    curves = outlook.profiles
    return dict(zip((curves.times_s / 60).tolist(), curves.values["load"].tolist(), strict=True))


def table_of(times):
    return "time,load\n" + "".join(f'"{text}",{row / 100}\n' for row, text in enumerate(times))


def hourly(first, count):
    return [first + timedelta(hours=hour) for hour in range(count)]


DAY = table_of(f"{hour}:00" for hour in range(24))


def test_a_row_holds_until_the_next_and_time_counts_from_the_start(tmp_path):
    assert course(tmp_path, DAY, "start: 10:20, end: 12:00") == {0: 0.10, 40: 0.11}


@pytest.mark.parametrize("ending", ["", "24:00,0.0\n", "00:00,0.0\n"])
def test_a_whole_day_repeats(tmp_path, ending):
    levels = course(tmp_path, DAY + ending, "start: 23:00, duration_hours: 26")
    assert list(levels.values()) == [hour % 24 / 100 for hour in range(23, 49)]


def test_clock_times_may_pass_midnight_or_run_for_days(tmp_path):
    night = table_of(["23:00", "00:00", "01:00"])
    assert course(tmp_path, night, "start: 00:00, end: 02:00") == {0: 0.01, 60: 0.02}
    two_days = table_of(f"{hour % 24}:00" for hour in range(48))
    assert course(tmp_path, two_days, "start: 23:00, end: 01:00") == {0: 0.23, 60: 0.24}


@pytest.mark.parametrize(
    "spelling",
    [
        "%Y-%m-%dT%H:%M",
        "%Y-%m-%d %H:%M:%S+01:00",
        "%Y/%m/%d %H:%M",
        "%d.%m.%Y %H:%M",
        "%d/%m/%y %H:%M",
        "%m/%d/%Y %I:%M %p",
        "%d-%b-%Y %H:%M",
        "%A, %B %d, %Y %H:%M",
    ],
)
def test_date_spellings(tmp_path, spelling):
    table = table_of(f"{moment:{spelling}}" for moment in hourly(datetime(2024, 2, 1), 48))
    outage = "date: 2024-02-02, start: 10:00, end: 12:00"
    assert course(tmp_path, table, outage) == {0: 0.34, 60: 0.35}


def test_dates_as_spreadsheet_serial_numbers(tmp_path):
    table = "date,time,load\n45355,10:00,0.5\n45355,10:30,1\n"
    assert course(tmp_path, table, "date: 2024-03-04, start: 10:00, end: 11:00") == {0: 0.5, 30: 1}


def test_times_as_fractions_of_a_day(tmp_path):
    table = table_of(["0", "0.125", "0.25", "0.375"])
    assert course(tmp_path, table, "start: 05:00, end: 07:00") == {0: 0.01, 60: 0.02}


def test_a_time_column_without_a_heading_as_pandas_saves_it(tmp_path):
    table = "Measured,,\n,load,pv\n2024-02-01 10:00:00,0.5,0\n2024-02-01 10:30:00,1,0\n"
    assert course(tmp_path, table) == {0: 0.5, 30: 1}


def test_several_days_need_a_date(tmp_path):
    table = table_of(hourly(datetime(2024, 2, 1), 72))
    assert "Choose the day with 'date: 2024-02-01'" in refusal(course, tmp_path, table)


def test_day_or_month_first_is_asked_where_it_matters(tmp_path):
    table = table_of(["01/02/2024 10:00", "02/01/2024 10:00"])
    outage = "date: 2024-02-01, start: 10:00, end: 11:00"
    assert "day_first" in refusal(course, tmp_path, table, outage)
    assert course(tmp_path, table, outage, "day_first: no") == {0: 0.01}


@pytest.mark.parametrize("style", ["local", "local with zone", "offsets", "utc with zone"])
@pytest.mark.parametrize(
    ("zone", "day"),
    [
        ("Europe/Berlin", "2024-03-31"),
        ("Europe/Berlin", "2024-10-27"),
        ("America/Denver", "2024-11-03"),
    ],
)
def test_daylight_saving_changes(tmp_path, zone, day, style):
    midnight = datetime.fromisoformat(day).replace(tzinfo=ZoneInfo(zone)).astimezone(UTC)
    moments = hourly(midnight, 9)
    if style != "utc with zone":
        moments = [moment.astimezone(ZoneInfo(zone)) for moment in moments]
    if style.startswith("local"):
        moments = [moment.replace(tzinfo=None) for moment in moments]
    setting = f"timezone: {zone}" if style.endswith("zone") else ""
    levels = course(tmp_path, table_of(moments), "start: 00:00, duration_hours: 6", setting)
    assert levels == {hour * 60: hour / 100 for hour in range(6)}


@pytest.mark.parametrize("with_date", [False, True])
def test_workbook(tmp_path, with_date):
    workbook = openpyxl.Workbook()
    workbook.active.append(["Date"] * with_date + ["Time", "Load (pu)", "remark"])
    for minute, level in ((0, 0.5), (30, 1.125)):
        workbook.active.append([datetime(2024, 2, 1)] * with_date + [time(10, minute), level, "ok"])
    workbook.save(tmp_path / "day.xlsx")
    assert course(tmp_path, "", file="day.xlsx") == {0: 0.5, 30: 1.125}


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ("10:00,1\n10:15,1\n10:45,1", "day.csv, line 3: there is a gap from 10:30 to 10:45"),
        ("10:00,1\n10:15,1", "gap from 10:30 to 11:00"),
        ("10:30,1\n10:45,1", "no row for 10:00"),
        ("10:00,1\n10:30,1\n10:30,0.5", "line 4: 10:30 also stands in line 3"),
        ("10:00,1\n10:30,", "line 3: load is empty"),
        ("10:00,80\n10:30,90", "per unit of nameplate"),
        ("10:00,1\nnoon,1", "line 3: 'noon' is not a time of day"),
    ],
)
def test_wrong_profiles(tmp_path, rows, cause):
    assert cause in refusal(course, tmp_path, f"time,load\n{rows}\n")


OUTLOOKS = "scenario,time,load\nlow,10:00,0.5\nhigh,10:00,1\n,10:30,1.25\n"
USE = "loads: [{buses: all, profile: load}]\nprofiles: day.csv\n"


def test_outlooks_share_their_rows_and_are_equally_likely_by_default(tmp_path):
    forecast = study(tmp_path, USE, day_csv=OUTLOOKS).case.forecast
    assert forecast.expected().values["load"].tolist() == [0.75, 0.875]


def test_probabilities_must_name_every_outlook_and_sum_to_one(tmp_path):
    wrong = USE + "uncertainty: {probabilities: {low: 0.5, hihg: 0.4}}"
    text = refusal(study, tmp_path, wrong, day_csv=OUTLOOKS)
    assert "Did you mean 'high'?" in text
    assert "sum to 0.9" in text
