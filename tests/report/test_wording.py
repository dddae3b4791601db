import pytest

from relight.reporting import wording


@pytest.mark.parametrize(
    ("word", "value", "text"),
    [
        (wording.percent, 0.9997, "99.9%"),
        (wording.percent, 1.0, "100%"),
        (wording.percent, float("nan"), wording.MISSING),
        (wording.number, -1e-9, "0"),
        (wording.number, 12345.6, "12,346"),
        (wording.small, 0.0183, "0.018"),
        (wording.small, 1e-5, "1e-5"),
        (wording.small, 2.34e-10, "2.3e-10"),
        (wording.dollars, 0.984, "$0.98"),
        (wording.dollars, -1500, "\N{MINUS SIGN}$1,500"),
        (wording.duration, 0.0123, "12.3 ms"),
        (wording.duration, 1830, "30.5 min"),
        (wording.duration, 7199, "2 h"),
        (wording.duration, None, wording.MISSING),
        (wording.short, "Feeder Northumberland 12", "Feeder Nor…nd 12"),
        (wording.bus_ranges, ["8", "9", "10", "12"], "8 to 10, 12"),
        (wording.bus_ranges, ["A1", "A2", "B3", "mill", "C9"], "A1, A2, B3 and 2 more"),
    ],
)
def test_wording(word, value, text):
    assert word(value) == text


def test_ticks_fall_on_round_times_and_count_the_days_of_a_long_study():
    night = wording.clock_ticks(22 * 3600 + 600, 4 * 3600, most=4)
    assert night == {3000: "23:00", 6600: "00:00", 10200: "01:00", 13800: "02:00"}
    days = wording.clock_ticks(10 * 3600, 36 * 3600, most=4)
    assert days == {7200: "12:00", 50400: "day 2", 93600: "12:00"}
