import errno

from governor.sim.simulator import Simulator
from tests.sim.paths import CPU, CPUS, GPU, ORIN_GPU, OVERRIDE, errno_of, pin_tx1, read, settle, write

COOLING = "/sys/class/thermal/thermal_zone2/cdev0/cur_state"


def test_a_thermal_cap_hides_below_devfreq_but_shows_in_cpufreq():
    sim = Simulator()
    pin_tx1(sim, 1600, 998.4, 1734)
    pinned = sim.settings()
    sim.events.throttle(gpu_mhz=500, cpu_mhz=1020)
    assert [read(sim, f"{GPU}/{name}_freq") for name in ("min", "max", "cur")] == [998400000, 998400000, 460800000]
    assert [read(sim, f"{CPU}/scaling_{name}_freq") for name in ("min", "max", "cur")] == [1020000] * 3
    assert read(sim, COOLING) > 0
    assert sim.settings() == pinned
    sim.events.throttle()
    assert (sim.true_clocks(), read(sim, COOLING)) == ((1600, 998.4, 1734), 0)


def test_a_thermal_cap_shows_in_the_gpus_limits_on_new_kernels():
    sim = Simulator("orin-nano")
    sim.events.throttle(gpu_mhz=612)
    assert read(sim, f"{ORIN_GPU}/max_freq") == 612000000


def test_a_hot_room_makes_the_kernel_throttle_until_it_cools():
    sim = Simulator()
    sim.events.jetson_clocks()
    sim.events.set_ambient(95)
    sim.time.sleep(600)
    assert sim.true_clocks().gpu_mhz < 500
    sim.events.set_ambient(25)
    sim.time.sleep(60)
    assert sim.true_clocks() == (1600, 998.4, 1734)


def test_hardware_throttling_shows_only_in_the_measured_rate():
    sim = Simulator()
    sim.events.jetson_clocks()
    sim.events.throttle_cpu_in_hardware(433)
    assert (read(sim, f"{CPU}/scaling_cur_freq"), read(sim, f"{CPU}/cpuinfo_cur_freq")) == (1734000, 433000)
    assert sim.true_clocks().cpu_mhz == 433


def test_the_nanos_5w_mode_and_back():
    sim = Simulator("nano")
    stock = sim.settings()
    sim.events.nvpmodel("5W")
    assert (read(sim, f"{CPU}/scaling_max_freq"), read(sim, f"{GPU}/max_freq")) == (921600, 614400000)
    assert sim.files.read(f"{CPUS}/online") == "0-1\n"
    assert sim.files.read("/var/lib/nvpmodel/status").startswith("pmode:0001")
    assert "GPU MAX_FREQ 640000000" in sim.files.read("/etc/nvpmodel.conf").partition("ID=1 NAME=5W")[2]
    sim.events.nvpmodel("MAXN")
    assert (sim.settings(), sim.faults.log) == (stock, [])


def test_nvpmodel_leaves_a_status_where_there_was_none():
    sim = Simulator(quirks=["no-power-mode"])
    sim.events.nvpmodel("MAXN")
    assert sim.files.read("/var/lib/nvpmodel/status").startswith("pmode:0000")


def test_jetson_clocks_freezes_a_lowered_limit_and_counts_its_runs():
    sim = Simulator()
    write(sim, f"{GPU}/max_freq", 614400000)
    before = sim.settings()
    restore = sim.events.jetson_clocks()
    sim.events.jetson_clocks()
    assert settle(sim) == (1600, 614.4, 1734)
    restore()
    assert read(sim, f"{OVERRIDE}/clk_enable_count") == 1
    restore()
    assert sim.settings() == before


def test_files_can_vanish_return_and_lie():
    sim = Simulator()
    sim.events.remove(GPU)
    assert errno_of(read, sim, f"{GPU}/device/load") == errno.ENOENT
    sim.events.bring_back(GPU)
    sim.events.put(f"{GPU}/cur_freq", errno.EIO)
    sim.events.put("/etc/new", "7\n")
    assert (errno_of(read, sim, f"{GPU}/cur_freq"), read(sim, "/etc/new")) == (errno.EIO, 7)
