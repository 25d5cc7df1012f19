import contextlib
import errno
import json

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from governor.base.errors import InputError
from governor.base.names import BOARD_NAMES
from governor.board.doctor.capture import write_capture
from governor.sim.simulator import Simulator
from tests.sim.paths import BPMP, CPU, CPUS, DEBUG, GPU, errno_of, read, settle, write

MONITOR = "/sys/bus/i2c/devices/3-0041/iio:device5"
# A board that no fake describes.
STRANGER = {
    "/proc/device-tree/compatible": "acme,rover\0",
    "/etc/nv_tegra_release": "# R32 (release), REVISION: 4.4\n",
    f"{GPU}/available_frequencies": "100000000 250000000 700000000\n",
    f"{GPU}/max_freq": "250000000\n",
    f"{CPU}/related_cpus": "0 1\n",
    f"{CPU}/scaling_available_frequencies": "500000 900000 \n",
    f"{CPUS}/cpufreq/policy2/related_cpus": "2\n",
    f"{CPUS}/cpufreq/policy2/scaling_available_frequencies": "600000 1500000 \n",
    f"{BPMP}/emc/possible_rates": "300000 1200000 (kHz)\n",
    f"{BPMP}/clk/emc/mrq_rate_locked": "0\n",
    f"{MONITOR}/rail_name_0": "VDD_IN\n",
    f"{MONITOR}/in_power0_input": "99999\n",
    "/sys/class/thermal/thermal_zone0/type": "CPU-therm\n",
    "/sys/class/thermal/thermal_zone0/temp": "41000\n",
}


def load(folder, files):
    path = folder / "capture.json"
    path.write_text(json.dumps({"version": 1, "files": files}))
    return Simulator.from_capture(path, noise=0)


def test_a_captured_board_behaves_like_a_kernel(tmp_path):
    sim = load(tmp_path, STRANGER)
    assert errno_of(write, sim, f"{GPU}/min_freq", 700000000) == errno.EINVAL
    write(sim, f"{BPMP}/clk/emc/mrq_rate_locked", 1)
    write(sim, f"{BPMP}/clk/emc/rate", 400000000)
    sim.infer("vgg19")
    assert sim.true_clocks() == (1200, 250, 900)
    assert read(sim, f"{CPUS}/cpu2/cpufreq/scaling_cur_freq") == 1500000
    assert read(sim, f"{MONITOR}/in_power0_input") == pytest.approx(
        1000 * sim.truth("vgg19", sim.true_clocks())[1], abs=40
    )
    assert sim.files.read("/proc/device-tree/compatible") == "acme,rover\0"
    assert not sim.files.exists(f"{DEBUG}/tegra_bwmgr")


@pytest.mark.parametrize("board", BOARD_NAMES)
@pytest.mark.parametrize("pinned", [False, True])
def test_a_capture_of_a_fake_gives_that_fake_back(tmp_path, board, pinned):
    original = Simulator(board)
    spec = original.spec
    original.events.nvpmodel("MINE", 0 if pinned else spec.emc_mhz[-2], spec.gpu_mhz[-3], spec.cpu_mhz[-4], (2,))
    if pinned:
        original.events.jetson_clocks()
    write_capture(original.files, tmp_path / "capture.json")
    copy = Simulator.from_capture(tmp_path / "capture.json")
    expected = {
        path: value for path, value in original.settings().items() if not any(n in path for n in spec.other_devfreq)
    }
    assert (copy.spec.name, copy.settings(), settle(copy)) == (board, expected, settle(original))
    assert [(chip.address, chip.rails[:2]) for chip in copy.spec.monitors] == [
        (chip.address, chip.rails[:2]) for chip in spec.monitors
    ]
    assert [zone.name for zone in copy.spec.zones] == [zone.name for zone in spec.zones]


@pytest.mark.parametrize(
    ("files", "message"),
    [({}, "nothing to simulate"), ({**STRANGER, "/sys/../x": ""}, "no path"), ({**STRANGER, "sys": ""}, "no path")],
)
def test_a_useless_capture_is_refused(tmp_path, files, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, files)


@settings(max_examples=60)
@given(st.dictionaries(st.sampled_from(sorted(STRANGER)), st.none() | st.text("0123456789 -\nx", max_size=24)))
def test_a_damaged_capture_runs_or_is_refused(tmp_path_factory, damage):
    files = {path: text for path, text in {**STRANGER, **damage}.items() if text is not None}
    with contextlib.suppress(InputError):
        assert load(tmp_path_factory.mktemp("capture"), files).infer("vgg19") > 0
