"""The files under /sim on a mounted fake, through which other processes run work and cause trouble."""

from __future__ import annotations

import errno
import json
import re
import threading
from functools import partial
from typing import Callable

from governor.sim.kernel.cpu import USB_FLOOR_MHZ
from governor.sim.kernel.tree import Directory, File, Tree, kernel_error
from governor.sim.simulator import CPU_MS_RANGE, WORK_RANGE, Simulator

_ERRNOS = {name: code for code, name in errno.errorcode.items()}
_SIZED = re.compile(r"/sim/(?:cpu/|infer/(?P<model>[^/]+)@)(?P<size>[0-9]*\.?[0-9]+(?:e[-+]?[0-9]+)?)")


class Controls:
    """These have a tree of their own, as an inference or a stall must not hold the machine's lock."""

    def __init__(self, simulator: Simulator, lineage: Callable[[], tuple[int, ...]]) -> None:
        self._lineage = lineage
        self.tree = Tree()
        self._simulator = simulator
        self._resume = threading.Event()
        self._stalled = False
        files = Directory(self.tree, "/sim")
        files.text("board", simulator.spec.name)
        for model in simulator.models:
            files.live(f"infer/{model}", partial(self._infer, model))
        # A listing cannot hold every duration, so it shows one as an example.
        files.live("cpu/10", partial(self._run_cpu, 10))
        files.live("energy_mj", lambda: f"{simulator.energy_mj():.3f}")
        files.live("settings", lambda: json.dumps(simulator.settings(), indent=2))
        files.live("stalled", lambda: int(self._stalled))
        self.tree.add("/sim/writes", File(0o444, self._writes))
        self._command("fault", self._fault)
        self._command("slowdown", self._slowdown)
        self._command("temperature", self._temperature)
        self._command("nvpmodel", self._nvpmodel)
        self._command("jetson_clocks", self._jetson_clocks)
        self._command("csi_camera", lambda words: simulator.events.set_csi_camera(_is_on(words)))
        self._command("usb_camera", lambda words: simulator.events.set_passing_cpu_floor(USB_FLOOR_MHZ * _is_on(words)))
        self._command("display", self._display)

    def file(self, path: str) -> File | None:
        """A listed file, or one whose name gives the size of its work."""
        match = _SIZED.fullmatch(path)
        if not match:
            return self.tree.files.get(path)
        model, size = match["model"], float(match["size"])
        lowest, highest = WORK_RANGE if model else CPU_MS_RANGE
        if not lowest <= size <= highest or (model and model not in self._simulator.models):
            return None
        return File(0o444, lambda: f"{self._infer(model, size) if model else self._run_cpu(size)}\n")

    def _command(self, name: str, run: Callable[[list[str]], None]) -> None:
        def write(text: str) -> None:
            try:
                run(text.split())
            except (KeyError, ValueError) as error:
                raise kernel_error(errno.EINVAL) from error

        self.tree.add(f"/sim/{name}", File(0o200, str, write))

    def _infer(self, model: str, work: float = 1.0) -> str:
        return f"{self._simulator.infer(model, work, lineage=self._lineage()):.4f}"

    def _run_cpu(self, ms: float) -> str:
        return f"{self._simulator.run_cpu(ms, self._lineage()):.4f}"

    def _writes(self) -> str:
        with self._simulator.files:
            log = list(self._simulator.faults.log)
        return "".join(json.dumps(write._asdict()) + "\n" for write in log)

    def _fault(self, words: list[str]) -> None:
        if words == ["clear"]:
            self.clear_faults()
            return
        count, what = words
        nth, faults = int(_number(count, 1, 1e9)), self._simulator.faults
        with self._simulator.files:
            if what == "stall":
                faults.after(nth, partial(self._stall, self._resume))
            elif what == "ignore":
                faults.ignore(nth)
            else:
                faults.fail(nth, _ERRNOS[what])

    def _stall(self, resume: threading.Event) -> None:
        with self._simulator.files:
            self._stalled = not resume.is_set()
        resume.wait()

    def clear_faults(self) -> None:
        with self._simulator.files:
            self._simulator.faults.clear()
            self._resume.set()
            self._resume, self._stalled = threading.Event(), False

    def _slowdown(self, words: list[str]) -> None:
        (factor,) = words
        self._simulator.slowdown = float(factor)

    def _temperature(self, words: list[str]) -> None:
        (value,) = words
        self._simulator.events.set_temperature(None if value == "auto" else _number(value, -50, 150))

    def _nvpmodel(self, words: list[str]) -> None:
        name, *caps = words
        emc_mhz, gpu_mhz, cpu_mhz = (_number(cap, 0, 1e5) for cap in caps or ["0"] * 3)
        self._simulator.events.nvpmodel(name, emc_mhz, gpu_mhz, cpu_mhz)

    def _jetson_clocks(self, words: list[str]) -> None:
        if words != ["1"]:
            raise ValueError(words)
        self._simulator.events.jetson_clocks()

    def _display(self, words: list[str]) -> None:
        (emc_mhz,) = words
        self._simulator.events.set_display_demand(_number(emc_mhz, 0, 1e5))


def _is_on(words: list[str]) -> bool:
    (word,) = words
    return {"0": False, "1": True}[word]


def _number(text: str, lowest: float, highest: float) -> float:
    if not lowest <= float(text) <= highest:
        raise ValueError(text)
    return float(text)
