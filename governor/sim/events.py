"""What the world does to a board: heat, other programs, and parts that go missing."""

from __future__ import annotations

import contextlib
from typing import Callable, Iterator, Mapping

from governor.model.clocks import Clocks
from governor.sim.boards.spec import PowerMode
from governor.sim.kernel.calls import Kernel
from governor.sim.kernel.identity import MODE_CONFIG, MODE_STATUS, add_power_modes, add_text
from governor.sim.kernel.machine import Machine
from governor.sim.kernel.rate import Rate, to_hz
from governor.sim.kernel.tree import kernel_error


class Events:
    """Each takes effect at once, and none counts as a write in the log or for faults."""

    def __init__(self, kernel: Kernel) -> None:
        self._kernel = kernel

    @contextlib.contextmanager
    def _changing(self) -> Iterator[Machine]:
        with self._kernel as machine:
            yield machine
            machine.update()

    def set_temperature(self, temperature_c: float | None) -> None:
        """Hold the chip there; None lets it follow the power again. Past the trip point the kernel throttles."""
        with self._changing() as machine:
            machine.thermal.held = temperature_c is not None
            if temperature_c is not None:
                machine.thermal.temperature_c = temperature_c

    def set_ambient(self, ambient_c: float) -> None:
        with self._changing() as machine:
            machine.thermal.ambient_c = ambient_c

    def set_zone(self, name: str, reading_c: float | None) -> None:
        """Make one zone read a constant; NaN makes its reads fail, and None heals it."""
        with self._kernel as machine:
            if name not in machine.thermal.readings:
                raise KeyError(name)
            machine.thermal.readings[name] = reading_c

    def throttle(self, emc_mhz: float = 0, gpu_mhz: float = 0, cpu_mhz: float = 0) -> None:
        """Impose the kernel's thermal caps, whatever the temperature. With no arguments, lift them."""
        with self._changing() as machine:
            machine.thermal.imposed = Clocks(emc_mhz, gpu_mhz, cpu_mhz)
            machine.apply_thermal_caps()

    def throttle_cpu_in_hardware(self, cpu_mhz: float = 0) -> None:
        """Slow the cores behind cpufreq's back, so that only cpuinfo_cur_freq shows it."""
        with self._changing() as machine:
            for policy in machine.cpu.policies:
                policy.hardware_cap_hz = to_hz(cpu_mhz) or policy.rate.top_hz

    def set_display_demand(self, emc_mhz: float) -> None:
        """The memory rate that a display or camera needs, which beats the bandwidth manager's caps."""
        with self._changing() as machine:
            machine.emc.display_hz = to_hz(emc_mhz)

    def set_memory_floor(self, client: str, emc_mhz: float) -> None:
        """A device's floor in the bandwidth manager, which any cap beats."""
        with self._changing() as machine:
            machine.emc.floors_hz[client] = to_hz(emc_mhz)

    def set_csi_camera(self, streaming: bool) -> None:
        with self._changing() as machine:
            machine.emc.set_camera(streaming)

    def set_passing_cpu_floor(self, cpu_mhz: float) -> None:
        """What a driver asks of a TX1 or Nano for a while: 1200 MHz for a USB camera. 0 ends it."""
        with self._changing() as machine:
            for policy in machine.cpu.policies:
                policy.set_passing_floor(to_hz(cpu_mhz))

    def lock_emc(self, emc_mhz: float) -> None:
        """As camera vendors' boot scripts do."""
        with self._changing() as machine:
            machine.emc.force(to_hz(emc_mhz))

    def over_current(self, events: int) -> None:
        """Count these. The throttling itself is not simulated."""
        with self._kernel as machine:
            machine.thermal.over_current_events += events

    def set_offline(self, *cores: int) -> None:
        """Take exactly these cores offline, and bring the others online."""
        with self._changing() as machine:
            _set_offline(machine, cores)

    def set_rails(self, powers_mw: Mapping[str, int]) -> None:
        """Make the named rails read exactly these values, and the others the workload's."""
        with self._kernel as machine:
            machine.sensors.fixed_mw = dict(powers_mw)

    def nvpmodel(
        self, name: str, emc_mhz: float = 0, gpu_mhz: float = 0, cpu_mhz: float = 0, offline: tuple[int, ...] = ()
    ) -> None:
        """Switch to the board's mode of that name, or to a new one with these caps."""
        with self._changing() as machine:
            mode = PowerMode(name, Clocks(emc_mhz, gpu_mhz, cpu_mhz), offline)
            modes = machine.power_modes
            if mode == PowerMode(name):
                mode = next((each for each in modes if each.name == name), mode)
            if mode not in modes:
                modes.append(mode)
            add_power_modes(machine.tree, machine.spec, modes, modes.index(mode))
            for path in (MODE_CONFIG, MODE_STATUS):
                machine.tree.hide(path, False)
            _set_offline(machine, mode.offline_cores)
            gpu = machine.gpu
            gpu.max_hz = _nearest_step(gpu.rate, mode.caps.gpu_mhz)
            gpu.store_min(to_hz(machine.spec.gpu_floor_mhz))
            for policy in machine.cpu.policies:
                highest_hz = _nearest_step(policy.rate, mode.caps.cpu_mhz)
                policy.set_limits(min(to_hz(machine.spec.cpu_floor_mhz), highest_hz), highest_hz)
            machine.emc.set_power_mode(to_hz(mode.caps.emc_mhz))

    def jetson_clocks(self) -> Callable[[], None]:
        """Run it after `--store`; the function returned is its `--restore`."""
        with self._changing() as machine:
            gpu, emc = machine.gpu, machine.emc
            stored_gpu = (*gpu.limits_hz(), gpu.railgate_enable)
            stored_cpu = [(policy, policy.limits_hz) for policy in machine.cpu.policies if policy.online]
            gpu.min_hz, gpu.railgate_enable = gpu.limits_hz()[1], 0
            for policy, (_, highest_hz) in stored_cpu:
                policy.set_limits(highest_hz, policy.max_hz)
            if emc.devfreq:
                stored_emc_hz, emc.devfreq.min_hz = emc.devfreq.limits_hz()
            else:
                emc.force(emc.mode_cap_hz or emc.rate.top_hz)

        def restore() -> None:
            with self._changing():
                gpu.min_hz, gpu.max_hz, gpu.railgate_enable = stored_gpu
                for policy, limits_hz in stored_cpu:
                    policy.set_limits(*limits_hz)
                if emc.devfreq:
                    emc.devfreq.min_hz = stored_emc_hz
                else:
                    emc.force(None)

        return restore

    def remove(self, path: str) -> None:
        """Make a file or a whole directory vanish."""
        with self._kernel as machine:
            machine.tree.hide(machine.tree.resolve(path))

    def bring_back(self, path: str) -> None:
        with self._kernel as machine:
            machine.tree.hide(machine.tree.resolve(path), False)

    def put(self, path: str, content: str | int) -> None:
        """Add a file, or take over the reads of one: they give this text, or fail with this errno."""

        def read() -> str:
            if isinstance(content, int):
                raise kernel_error(content)
            return content

        with self._kernel as machine:
            path = machine.tree.resolve(path)
            if path not in machine.tree.files:
                add_text(machine.tree, path, "")
            machine.tree.files[path].read = read


def _set_offline(machine: Machine, cores: tuple[int, ...]) -> None:
    for core in machine.cpu.cores:
        machine.cpu.set_online(core, True)
    for core in cores:
        machine.cpu.set_online(core, False)


def _nearest_step(rate: Rate, cap_mhz: float) -> int:
    return min(rate.steps_hz, key=lambda hz: abs(hz - to_hz(cap_mhz))) if cap_mhz else rate.top_hz
