"""The daemon's rig, used from the process that runs the workload."""

from __future__ import annotations

from pathlib import Path

from governor.base.connection import Connection
from governor.calibrate.rig import Inference, PowerSample, Recording, RigInfo
from governor.model.clocks import Clocks, Steps
from governor.model.profile import Profile
from governor.store.lookup import store_through


class RemoteRig:
    """Only one is open at a time. Closing it, or dying, gives the clocks back."""

    def __init__(self, socket_path: Path, model: str) -> None:
        self._connection = Connection(socket_path)
        self.info = RigInfo(**self._connection.call("rig.open", model=model))

    def steps(self) -> Steps:
        return Steps.from_json(self._connection.call("rig.steps"))

    def memory_note(self) -> str | None:
        note: str | None = self._connection.call("rig.memory_note")
        return note

    def pin(self, clocks: Clocks | None) -> Clocks:
        return Clocks.from_json(self._connection.call("rig.pin", clocks=clocks and clocks.to_json()))

    def read(self, wait_s: float = 0.0) -> Recording:
        now_s, power, reports, throttled, *live = self._connection.call("rig.read", wait_s=wait_s)
        power, reports = [PowerSample(*row) for row in power], [Inference(*row) for row in reports]
        return Recording(now_s, power, reports, tuple(throttled), *live)

    def simulate(self, model: str, count: int = 1, period_ms: float | None = None) -> list[Inference]:
        """Run up to 1000 inferences on a simulated board. A real board's daemon refuses."""
        rows = self._connection.call("sim.infer", model=model, count=count, period_ms=period_ms)
        return [Inference(*row) for row in rows]

    def store(self, profile: Profile) -> Path:
        return store_through(self._connection, profile)

    def close(self) -> None:
        """Returns once the clocks are back, if the daemon is still there."""
        self._connection.close("rig.close")
