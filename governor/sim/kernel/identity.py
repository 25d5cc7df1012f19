"""The files that say which board, release, boot and power mode this is."""

from __future__ import annotations

import uuid
from types import SimpleNamespace
from typing import Sequence

from governor.sim.boards.spec import BoardSpec, PowerMode
from governor.sim.kernel.cpu import CPUS
from governor.sim.kernel.emc import EMC_DEVFREQ, mode_cap_path
from governor.sim.kernel.gpu import DEVFREQ
from governor.sim.kernel.rate import to_hz
from governor.sim.kernel.tree import Directory, File, Tree

MODE_CONFIG = "/etc/nvpmodel.conf"
MODE_STATUS = "/var/lib/nvpmodel/status"

_REVISIONS = {28: "2.0", 32: "7.6", 35: "5.0", 36: "4.3", 38: "2.1", 39: "2.0"}


def add_text(tree: Tree, path: str, text: str) -> None:
    tree.add(path, File(0o444, lambda: text))


def add_identity(tree: Tree, spec: BoardSpec) -> None:
    add_text(tree, "/proc/device-tree/model", f"{spec.model}\0")
    add_text(tree, "/proc/device-tree/compatible", "".join(f"{entry}\0" for entry in spec.compatible))
    platform = "generic" if spec.release >= 36 else "t186ref" if spec.bpmp else "t210ref"
    release = (
        f"# R{spec.release} (release), REVISION: {_REVISIONS.get(spec.release, '1.0')}, GCID: 0, BOARD: {platform}"
    )
    later_lines = "\n# KERNEL_VARIANT: oot" if spec.release >= 36 else ""
    root = Directory(tree)
    root.text("etc/nv_tegra_release", f"{release}, EABI: aarch64, DATE: Thu Jan  1 00:00:00 UTC 1970{later_lines}")
    # Never seeded: a state file left by an earlier fake must not pass for this boot's.
    root.text("proc/sys/kernel/random/boot_id", uuid.uuid4())
    root.text("sim/board", spec.name)
    # jetson_clocks stops, or complains, without these.
    root.text("dev/nvidiactl" if spec.pci_gpu else "dev/nvhost-gpu", "")
    for core in spec.cores:
        root.text(f"{CPUS}/cpu{core}/cpuidle/state0/name", "WFI")
        root.attribute(f"{CPUS}/cpu{core}/cpuidle/state0/disable", SimpleNamespace(disabled=0), "disabled")
    if spec.old_kernel:
        root.attribute("sys/module/qos/parameters/enable", SimpleNamespace(enabled=1), "enabled")


def add_power_modes(tree: Tree, spec: BoardSpec, modes: Sequence[PowerMode], current: int) -> None:
    sections = (_section(spec, number, mode) for number, mode in enumerate(modes))
    add_text(tree, MODE_CONFIG, "\n".join((_parameters(spec), *sections, "< PM_CONFIG DEFAULT=0 >\n")))
    add_text(tree, MODE_STATUS, f"pmode:{current:04d}" + (" fmode:quiet" if spec.old_kernel else ""))


def _parameters(spec: BoardSpec) -> str:
    lines = ["< PARAM TYPE=FILE NAME=CPU_ONLINE >"]
    lines += [f"CORE_{core} {CPUS}/cpu{core}/online" for core in spec.cores]
    limit_files = {f"CPU_{n}": f"{CPUS}/cpu{cores[0]}/cpufreq/scaling_" for n, cores in enumerate(spec.clusters)}
    for name, start in {**limit_files, "GPU": f"{DEVFREQ}/{spec.gpu_name}/"}.items():
        lines += ["", f"< PARAM TYPE=CLOCK NAME={name} >", f"FREQ_TABLE {start}available_frequencies"]
        lines += [f"MAX_FREQ {start}max_freq", f"MIN_FREQ {start}min_freq"]
    emc_cap = f"{EMC_DEVFREQ}/max_freq" if spec.emc_devfreq else mode_cap_path(spec)
    return "\n".join((*lines, "", "< PARAM TYPE=CLOCK NAME=EMC >", f"MAX_FREQ {emc_cap}", ""))


def _section(spec: BoardSpec, number: int, mode: PowerMode) -> str:
    emc_hz, gpu_hz, cpu_hz = map(to_hz, mode.caps)
    floor_khz = min(to_hz(spec.cpu_floor_mhz), cpu_hz or to_hz(spec.top.cpu_mhz)) // 1000
    lines = [f"< POWER_MODEL ID={number} NAME={mode.name} >"]
    lines += [f"CPU_ONLINE CORE_{core} {int(core not in mode.offline_cores)}" for core in spec.cores]
    for index in range(len(spec.clusters)):
        lines += [f"CPU_{index} MIN_FREQ {floor_khz}", f"CPU_{index} MAX_FREQ {cpu_hz // 1000 or -1}"]
    lines += [f"GPU MIN_FREQ {to_hz(spec.gpu_floor_mhz)}", f"GPU MAX_FREQ {gpu_hz or -1}", f"EMC MAX_FREQ {emc_hz}", ""]
    return "\n".join(lines)
