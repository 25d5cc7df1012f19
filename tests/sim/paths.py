"""Kernel paths, spelled out here so that the tests do not take them from the fake."""

DEBUG = "/sys/kernel/debug"
GPU = "/sys/class/devfreq/57000000.gpu"
ORIN_GPU = "/sys/class/devfreq/17000000.gpu"
CPUS = "/sys/devices/system/cpu"
CPU = f"{CPUS}/cpufreq/policy0"
MANAGER = f"{DEBUG}/tegra_bwmgr"
OVERRIDE = f"{DEBUG}/clk/override.emc"
BPMP = f"{DEBUG}/bpmp/debug"
TX1_POWER = "/sys/bus/i2c/devices/1-0040/iio:device0/in_power0_input"


def read(sim, path):
    return int(sim.files.read(path))


def write(sim, path, value):
    sim.files.write(path, f"{value}\n")


def settle(sim):
    sim.time.sleep(0.02)
    return sim.true_clocks()


def errno_of(call, *args):
    try:
        call(*args)
    except OSError as error:
        return error.errno
    return None


def pin_tx1(sim, emc_mhz, gpu_mhz, cpu_mhz):
    for name in ("cap", "floor"):
        write(sim, f"{MANAGER}/debug_client_{name}", round(emc_mhz * 1e6))
    for start, value in ((f"{GPU}/", round(gpu_mhz * 1e6)), (f"{CPU}/scaling_", round(cpu_mhz * 1e3))):
        for name, number in (("min", 0), ("max", value), ("min", value)):
            write(sim, f"{start}{name}_freq", number)
    settle(sim)
