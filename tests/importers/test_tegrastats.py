import pytest

from governor.base.errors import InputError
from governor.importers.meter import read_power_log
from governor.model.clocks import UNSET
from tests.importers.samples import tegrastats_line


@pytest.mark.parametrize(
    ("name", "powers_w", "clocks"),
    [
        ("tx2", [1.931, 5.297], [(1866, 140, 1419), (1866, 114, 1421)]),
        ("agx-xavier", [3.718, 7.632], [(665, 114, 1189), (UNSET, UNSET, 1190)]),
        ("orin-nano-jp6", [5.741, 5.821], [(665, 1017, 1728), (665, 1005, 1728)]),
        ("orin-nx", [17.946], [(3199, 713, 1984)]),
        ("agx-orin", [3.150 + 14.312 + 4.968], [(2133, 407, 2201)]),
    ],
)
def test_reads_the_lines_that_users_posted(shared_data, name, powers_w, clocks):
    log = read_power_log(shared_data / "tegrastats" / f"{name}.txt")
    assert list(log.powers_w[:2]) == pytest.approx(powers_w)
    assert [state.clocks for state in log.states[:2]] == clocks


def test_a_rail_is_not_confused_with_a_temperature_or_with_memory(write):
    line = (
        "RAM 900/15000MB SWAP 0/8000MB CPU [1%@1190,off] EMC_FREQ 0%@665 GR3D_FREQ 5%@114 GPU@30C CPU@31.5C "
        "GPU 100/1 CPU 200/1 SOC 400/1 CV 0/1 VDDRQ 800/1 SYS5V 1600/1\n"
    )
    assert list(read_power_log(write(line)).powers_w) == pytest.approx([3.1])


def test_lines_that_were_cut_short_are_left_out_and_other_output_is_ignored(write):
    line = tegrastats_line(1600, 998, 4000)
    log = read_power_log(write(("$ sudo tegrastats\n" + line + line[:-30] + "\n^C\n").encode("utf-16")))
    assert list(log.powers_w) == [4]
    assert log.warnings[0].endswith("no total power were left out: line 3.")


def test_a_log_with_no_total_is_refused(write):
    line = tegrastats_line(1600, 998, 4000)
    with pytest.raises(InputError, match=r"no line has the rails.*sudo"):
        read_power_log(write(line.partition(" VDD_IN")[0]))
    with pytest.raises(InputError, match=r"It has VDD_MUX at 4000 mW, VDD_CPU at 400 mW\. Give a CSV"):
        read_power_log(write(line.replace("VDD_IN", "VDD_MUX")))


def test_thors_total_is_its_input_or_else_its_three_rails_but_never_both(write):
    rails = "RAM 9/99MB GR3D_FREQ @[306,306] VDD_GPU 2500mW/9mW VDD_CPU_SOC_MSS 1500mW/9mW VIN_SYS_5V0 1000mW/9mW"
    assert list(read_power_log(write(rails)).powers_w) == [5]
    assert list(read_power_log(write(f"{rails} VIN 8000mW/9mW\n{rails} VI")).powers_w) == [8]


@pytest.mark.usefixtures("_two_hours_east")
@pytest.mark.parametrize(
    ("stamps", "times_s"),
    [
        (["03-04-2025 12:00:00 "] * 2 + ["03-04-2025 12:00:01 "], [0.25, 0.75, 1.5]),
        (["1741082400.125 ", "1741082400.5 03-04-2025 12:00:00 "], [0.125, 0.5]),
        (["1741082400.125---", "t=1741082400500 | ", "1741082400,75 => "], [0.125, 0.5, 0.75]),
        (["2025-03-04T10:00:00.125Z --- ", "time: 2025-03-04 12:00:00.5 - "], [0.125, 0.5]),
        (["[2025-03-04 12:00:00.125] "], [0.125]),
    ],
)
def test_times_come_from_tegrastats_or_from_a_wrapper(write, stamps, times_s):
    log = read_power_log(write("".join(tegrastats_line(1600, 998, 4000, stamp=stamp) for stamp in stamps)))
    assert [time_s - 1741082400 for time_s in log.times_s] == times_s


def test_a_log_with_no_times_cannot_be_cut_into_windows(write):
    with pytest.raises(InputError, match="a time on every line"):
        read_power_log(write(tegrastats_line(1600, 998, 4000))).mean_power([(0, 1)])


@pytest.mark.parametrize(
    ("stamp", "cause"),
    [("1741082300 ", "goes back in time by 100 s on line 2"), ("Tue 4 Mar ", "line 2 has 'Tue 4 Mar', which is not")],
)
def test_times_that_cannot_be_used_are_refused_for_what_they_are(write, stamp, cause):
    text = "".join(tegrastats_line(1600, 998, 4000, stamp=each) for each in ("1741082400 ", stamp))
    with pytest.raises(InputError, match=cause):
        read_power_log(write(text)).mean_power([(0, 1)])


def test_no_break_spaces_are_spaces(write):
    assert list(read_power_log(write(tegrastats_line(1600, 998, 4000).replace(" ", "\xa0"))).powers_w) == [4]
