import errno

import pytest

from governor.sim.simulator import Simulator
from tests.sim.paths import BPMP, CPU, CPUS, GPU, MANAGER, ORIN_GPU, OVERRIDE, errno_of, read, settle, write


@pytest.mark.parametrize(
    ("start", "low", "high"), [(f"{GPU}/", 307200000, 614400000), (f"{CPU}/scaling_", 306000, 612000)]
)
def test_old_kernels_refuse_crossed_limits(start, low, high):
    sim = Simulator()
    write(sim, f"{start}max_freq", low)
    write(sim, f"{start}min_freq", low)
    before = sim.settings()
    assert errno_of(write, sim, f"{start}min_freq", high) == errno.EINVAL
    assert errno_of(write, sim, f"{start}max_freq", low - 1) == errno.EINVAL
    assert errno_of(write, sim, f"{start}max_freq", "fast") == errno.EINVAL
    assert sim.settings() == before


def test_new_kernels_let_the_upper_limit_win():
    sim = Simulator("orin-nano")
    write(sim, f"{ORIN_GPU}/max_freq", 510000000)
    write(sim, f"{ORIN_GPU}/min_freq", 918000000)
    assert (read(sim, f"{ORIN_GPU}/min_freq"), settle(sim).gpu_mhz) == (510000000, 510)
    write(sim, f"{ORIN_GPU}/max_freq", 0)
    assert (read(sim, f"{ORIN_GPU}/max_freq"), settle(sim).gpu_mhz) == (1020000000, 918)


def test_rates_round_up_while_limits_read_back_as_written():
    sim = Simulator()
    for name in ("max", "min"):
        write(sim, f"{GPU}/{name}_freq", 950000000)
    write(sim, f"{MANAGER}/debug_client_cap", 500000000)
    settle(sim)
    assert (read(sim, f"{GPU}/max_freq"), read(sim, f"{GPU}/cur_freq")) == (950000000, 998400000)
    write(sim, f"{MANAGER}/debug_client_floor", 500000000)
    assert settle(sim).emc_mhz == 665.6


def test_a_write_blocks_then_takes_effect_then_reads_back():
    sim, seen = Simulator(), []
    sim.time.repeat(0.001, lambda: seen.append((sim.true_clocks().emc_mhz, read(sim, f"{MANAGER}/emc_rate") / 1e6)))
    write(sim, f"{MANAGER}/debug_client_floor", 800000000)
    assert sim.time.now_s() == pytest.approx(0.0088)
    write(sim, f"{MANAGER}/debug_client_floor", 800000000)
    assert sim.time.now_s() == pytest.approx(0.0088)
    sim.time.sleep(0.0057)
    assert seen == [(68, 68)] * 8 + [(800, 68)] * 5 + [(800, 800)]


def test_the_override_counts_references():
    sim = Simulator(release="R28")
    write(sim, f"{OVERRIDE}/clk_state", 1)
    assert settle(sim).emc_mhz == 1600  # a stale rate, as the order of writes was wrong
    write(sim, f"{OVERRIDE}/clk_update_rate", 408000000)
    write(sim, f"{OVERRIDE}/clk_state", 1)
    assert [read(sim, f"{OVERRIDE}/clk_{name}") for name in ("update_rate", "state", "enable_count")] == [1, 1, 2]
    write(sim, f"{OVERRIDE}/clk_state", 0)
    assert settle(sim).emc_mhz == 408
    write(sim, f"{OVERRIDE}/clk_state", 0)
    assert (settle(sim).emc_mhz, sim.kernel_warnings()) == (68, [])
    write(sim, f"{OVERRIDE}/clk_state", 0)
    assert len(sim.kernel_warnings()) == 1


def test_the_manager_keeps_other_limits_and_the_override_defeats_them():
    sim = Simulator()
    for name in ("cap", "floor"):
        write(sim, f"{MANAGER}/debug_client_{name}", 204000000)
    sim.infer("vgg19")
    assert settle(sim).emc_mhz == 204
    sim.events.set_display_demand(600)
    assert settle(sim).emc_mhz == 665.6
    for name in ("cap", "floor"):
        write(sim, f"{MANAGER}/debug_client_{name}", 1600000000)
    sim.events.nvpmodel("LOW", emc_mhz=1331.2)
    assert settle(sim).emc_mhz == 1331.2
    sim.events.throttle(emc_mhz=800)
    assert settle(sim).emc_mhz == 800
    write(sim, f"{OVERRIDE}/clk_state", 1)
    for rate_mhz in (1600, 204):
        write(sim, f"{OVERRIDE}/clk_update_rate", rate_mhz * 10**6)
        assert settle(sim).emc_mhz == rate_mhz


def test_a_released_cap_reads_as_the_top_rate():
    sim = Simulator()
    before = sim.settings()
    write(sim, f"{MANAGER}/debug_client_cap", 408000000)
    assert sim.settings() != before
    write(sim, f"{MANAGER}/debug_client_cap", 0)
    assert (read(sim, f"{MANAGER}/debug_client_cap"), sim.settings()) == (1600000000, before)


@pytest.mark.parametrize(("board", "release"), [("nano", "R32"), ("xavier-nx", "R35"), ("agx-orin", "R36")])
def test_the_gpu_can_be_found_as_jetson_clocks_finds_it(board, release):
    files = Simulator(board, release=release).files
    platform = "/sys/devices/gpu.0" if release == "R32" else "/sys/devices/platform/gpu.0"
    (gpu,) = (name for name in files.names("/sys/class/devfreq") if files.exists(f"/sys/class/devfreq/{name}/device"))
    assert files.read(f"/sys/class/devfreq/{gpu}/device/of_node/name") in ("gpu\0", "gv11b\0")
    assert files.read(f"{platform}/of_node/compatible") in ("nvidia,gm20b\0", "nvidia,gv11b\0", "nvidia,ga10b\0")
    assert files.exists("/sys/devices/platform/17000000.gpu") == (release == "R36")
    assert files.read("/sys/devices/system/cpu/cpu0/cpuidle/state0/disable") == "0\n"


@pytest.mark.parametrize(("quirks", "expected_mhz"), [((), 3199), (["emc-firmware-limit"], 2133)])
def test_an_orin_holds_a_rate_only_when_locked_and_halted(quirks, expected_mhz):
    sim = Simulator("orin-nx", quirks=quirks)
    for step in ("clk/emc/mrq_rate_locked", "bwmgr/bwmgr_halt"):
        write(sim, f"{BPMP}/clk/emc/rate", 2400000000)
        assert settle(sim).emc_mhz == 2133
        write(sim, f"{BPMP}/{step}", 1)
    write(sim, f"{BPMP}/clk/emc/rate", 2400000000)
    assert settle(sim).emc_mhz == expected_mhz
    assert read(sim, f"{BPMP}/clk/emc/pto_counter") / 1e6 == pytest.approx(expected_mhz, rel=0.003)
    assert read(sim, f"{BPMP}/clk/emc/rate") == 3199000000, "it echoes the request"
    write(sim, f"{BPMP}/clk/emc/mrq_rate_locked", 0)
    assert settle(sim).emc_mhz == 2133


def test_the_r36_cap_file_shows_a_locked_rate_and_cannot_be_raised():
    sim, cap = Simulator("orin-nano"), "/sys/kernel/nvpmodel_clk_cap/emc"
    for value in (2000000000, 3199000000):
        write(sim, cap, value)
        assert read(sim, cap) == 2133000000
    for name, value in (("clk/emc/mrq_rate_locked", 1), ("bwmgr/bwmgr_halt", 1), ("clk/emc/rate", 665600000)):
        write(sim, f"{BPMP}/{name}", value)
    assert read(sim, cap) == 665600000


def test_new_cpu_limits_read_back_late():
    sim = Simulator("orin-nano")
    write(sim, f"{CPU}/scaling_max_freq", 960000)
    assert read(sim, f"{CPU}/scaling_max_freq") == 1728000
    settle(sim)
    assert read(sim, f"{CPU}/scaling_max_freq") == 960000


def test_the_slowest_cluster_sets_the_pace_unless_it_is_offline():
    sim = Simulator("tx2")
    write(sim, f"{CPU}/scaling_min_freq", 2035200)
    assert settle(sim).cpu_mhz == 345.6
    sim.events.set_offline(1, 2)
    assert (settle(sim).cpu_mhz, sim.files.read(f"{CPUS}/online")) == (2035.2, "0,3-5\n")
    assert errno_of(write, sim, f"{CPUS}/cpu1/cpufreq/scaling_min_freq", 345600) == errno.EINVAL


def test_an_offline_policy_is_busy_on_new_kernels():
    sim = Simulator("orin-nano")
    for core in (4, 5):
        write(sim, f"{CPUS}/cpu{core}/online", 0)
    path = f"{CPUS}/cpufreq/policy4/scaling_max_freq"
    assert errno_of(read, sim, path) == errno_of(write, sim, path, 960000) == errno.EBUSY


def test_restarting_podgov_erases_the_limits_on_old_kernels():
    sim = Simulator()
    write(sim, f"{GPU}/max_freq", 614400000)
    for name in ("performance", "nvhost_podgov"):
        write(sim, f"{GPU}/governor", name)
    assert read(sim, f"{GPU}/max_freq") == 998400000
    assert errno_of(write, sim, f"{GPU}/governor", "turbo") == errno.EINVAL


@pytest.mark.parametrize(
    "wake", [lambda sim: sim.infer("vgg19"), lambda sim: write(sim, "/sys/devices/gpu.0/railgate_enable", 0)]
)
def test_a_late_gpu_directory_appears_at_first_power_on(wake):
    sim = Simulator(quirks=["late-gpu"])
    assert sim.files.names("/sys/class/devfreq") == []
    wake(sim)
    assert sim.files.names("/sys/class/devfreq") == ["57000000.gpu"]
