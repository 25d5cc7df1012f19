import pytest

from governor.base.errors import InputError
from governor.importers.meter import read_power_log

NOON_UTC_S = 1742040000  # 15 March 2025

pytestmark = pytest.mark.usefixtures("_two_hours_east")


@pytest.mark.parametrize(
    "text",
    [
        "time,power_w\n1742040000.5,4.5\n",
        "timestamp,Power (mW)\n1742040000500,4500\n",
        "time,power_w\n2025-03-15T12:00:00.500Z,4.5\n",
        "time,power_w\n2025-03-15T06:30:00.5-05:30,4.5\n",
        "time,power_w\n2025-03-15 14:00:00.5,4.5\n",
        "time,power_w\n3/15/2025 2:00:00.5 PM,4.5\n",
        "Meter 3000\nDate;Time;Power [W]\n15.03.2025;14:00:00,5;4,5\n",
        "date,watts\n2025/03/15 14:00:00.5,4.5\n",
        "Time (s),Voltage (V),Current (mA)\n1742040000.5,5,900\n",
        "time_s,voltage_v,current_a,power_w\n1742040000.5,5,7,4.5\n",
    ],
)
def test_reads_times_and_power_as_meters_write_them(write, text):
    log = read_power_log(write(text))
    assert (list(log.times_s), list(log.powers_w)) == ([NOON_UTC_S + 0.5], [4.5])


def test_other_columns_and_another_clock(write):
    columns = {"time": "tick:ms", "power": "ch1:mW"}
    log = read_power_log(write("tick,ch1\n0,4000\n500,5000\n"), columns=columns, offset_s=100)
    assert (list(log.times_s), list(log.powers_w)) == ([100, 100.5], [4, 5])


def test_a_log_with_the_newest_row_first_is_turned_round(write):
    log = read_power_log(write("time_s,power_w\n20,6\n10,5\n0,4\n"))
    assert (list(log.times_s), list(log.powers_w)) == ([0, 10, 20], [4, 5, 6])


def test_the_mean_counts_each_reading_inside_the_windows_once(write):
    log = read_power_log(write("time_s,power_w\n0,0\n1,2\n2,4\n3,\n4,90\n5,6\n"))
    assert log.mean_power([(4.5, 9), (0, 3), (1.5, 2.5)]) == pytest.approx((4, 2 / 3**0.5, 3, True))
    assert log.mean_power([(4, 4)]) == (90, None, 1, True)
    assert log.mean_power([(2.1, 3.9)]) is None
    assert log.warnings[0].endswith("left out: lines 2, 5.")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("time,power_w\n0.5,4\n", "line 2: '0.5' under 'time' has no unit.*--power-column time=time:s"),
        ("time_s,power_w\n1742040000500,4\n", "line 2: .* plausible .*time=time_s:ms"),
        ("time,power_w\n04/03/2025 10:00:00,4\n", "line 2: .* the day or the month first"),
        ("time,power_w\n2025-02-30 10:00:00,4\n", "line 2: .* is not a time"),
        ("time,power_w\n23:59:58,4\n23:59:59,4\n00:00:00,4\n", "line 4: the time goes back"),
        ("time_s,power_w\n1,4500\n", "line 2: 4500 W is not a plausible power"),
        ("time_s,power_mw\n1,4.5\n", "line 1: no row .* 0.1 W or more"),
        ("time_s,power_w\n1,nan\n", "line 2: 'nan' .* not a number"),
        ("time_s,voltage_v\n1,5\n", "line 1: no column is recognised as the power"),
        ("sample,power_w\n1,5\n", "line 1: no column is recognised as the time"),
    ],
)
def test_refuses_with_the_line_and_the_cause(write, text, message):
    with pytest.raises(InputError, match=message):
        read_power_log(write(text))
