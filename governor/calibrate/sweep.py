"""Stepping through the clocks until there are enough points for a profile."""

from __future__ import annotations

from typing import Callable, Iterator, Sequence

from governor.base.errors import GovernorError, InputError
from governor.base.names import printable
from governor.base.timebase import utc_stamp
from governor.calibrate.exercise import GPU_OFF_S
from governor.calibrate.measure import Measurement, Measurer
from governor.calibrate.rig import RigInfo
from governor.calibrate.tape import Tape
from governor.fitting.fit import fit_profile
from governor.fitting.search import Search, expected_points
from governor.fitting.soundness import ignored_clocks
from governor.model.clocks import AXIS_NAMES, Clocks, Steps
from governor.model.plan import DEFAULT_PERCENTILE
from governor.model.profile import Compute, Point, Profile, Setup
from governor.model.thinning import thinned

_RUNTIME_LENGTH = 500


def describe_setup(info: RigInfo, model: str, runtime: str, compute: Compute) -> Setup:
    return Setup(
        model=model,
        board=info.board,
        origin="measured",
        simulated=info.simulated,
        compute=compute,
        release=info.release,
        power_mode=info.power_mode,
        runtime=printable(runtime)[:_RUNTIME_LENGTH],
        power_source=info.power_source,
    )


class Sweep:
    def __init__(
        self,
        tape: Tape,
        measurer: Measurer,
        setup: Setup,
        kept: Sequence[Measurement] = (),
        full: bool = False,
        keep_deadline: bool = False,
    ) -> None:
        self.measurements = list(kept)
        self._tape = tape
        self._measurer = measurer
        self._setup = setup
        self._full = full
        self._keep_deadline = keep_deadline

    @property
    def points(self) -> list[Point]:
        return [measurement.point for measurement in self.measurements]

    def expected_points(self) -> int:
        steps = self._steps()
        return max(len(list(steps)) if self._full else expected_points(steps), len(self.measurements) + 1)

    def run(self) -> Iterator[Measurement]:
        """Yields each new measurement. The clocks stay pinned until the rig is released or closed."""
        while (clocks := self._next_clocks()) is not None:
            measurement = self._measurer.measure(clocks, may_slow=not self._keep_deadline)
            self._require_same_clocks(measurement.point.clocks)
            self.measurements.append(measurement)
            yield measurement

    def fit(self, points: Sequence[Point]) -> Profile:
        """The profile has a lag only if the power of every point allows for one."""
        lags = [measurement.lag for measurement in self.measurements]
        lag = min(filter(None, lags), key=lambda lag: lag.measured, default=None) if all(lags) else None
        try:
            return fit_profile(points, self._setup.model_copy(update={"created": utc_stamp(), "power_lag": lag}))
        except InputError as error:
            remedy = "The board has too few usable steps; see `governor doctor`."
            if self._keep_deadline:
                remedy = "Too few steps are sure to keep the deadline. Relax it for now, or leave out --keep-deadline."
            if error.__cause__:  # there were points enough, and the fit itself failed
                remedy = "Calibrate again while the board is quiet. --save-sweep FILE keeps the points for a look."
            raise GovernorError(error.problem, remedy) from error

    def _require_same_clocks(self, clocks: Clocks) -> None:
        """No profile fits points with a clock set beside points with that clock left to stock."""
        for point in self.points:
            for name, before, now in zip(AXIS_NAMES, point.clocks, clocks):
                if bool(before) != bool(now):
                    change = "set for earlier points, but cannot" if before else "left to stock so far, but can"
                    note = self._tape.rig.memory_note() or "".join(self._measurer.memory_notes[-1:])
                    cause = note or "A camera or display may have started or stopped."
                    raise GovernorError(
                        f"The {name} clock was {change} be set now." + (f" {cause}" if name == "EMC" else ""),
                        "Calibrate afresh, or put the board back as it was before you add --resume.",
                    )

    def _steps(self) -> Steps:
        steps = thinned(self._tape.rig.steps())
        # An idle GPU's rate changes nothing but power, so a CPU model always runs with the lowest.
        return Steps(steps.emc_mhz, steps.gpu_mhz[:1], steps.cpu_mhz) if self._setup.compute == "cpu" else steps

    def _next_clocks(self) -> Clocks | None:
        steps = self._steps()
        if not self.measurements:
            return steps.top
        self._require_same_clocks(steps.top)
        search = Search(self.points, steps, self._setup.compute)
        allowed = self._allowed(search)
        return next(filter(allowed, reversed(list(steps))), None) if self._full else search.for_every_deadline(allowed)

    def _allowed(self, search: Search) -> Callable[[Clocks], bool]:
        # A step that read back as another would otherwise be asked for again and again.
        done = {clocks for each in self.measurements for clocks in (each.asked, each.point.clocks)}
        deadline_ms = self._tape.latest.live_deadline_ms
        if not self._keep_deadline or deadline_ms is None:
            return lambda clocks: clocks not in done
        bounds_ms = search.bounds_ms(DEFAULT_PERCENTILE)
        return lambda clocks: clocks not in done and bounds_ms[clocks] <= deadline_ms


def _rested_long(measurement: Measurement) -> bool:
    """An application's own gaps lie among its inferences, and are as long as it makes them."""
    rest_s = measurement.idle[-1][1] - measurement.busy[-1][1] if measurement.idle else 0.0
    return measurement.point.idle_power_w is not None and rest_s > GPU_OFF_S


def doubts(measurements: Sequence[Measurement], points: Sequence[Point]) -> Iterator[str]:
    """What the user should know before trusting the profile of these points."""
    disturbances = [measurement.disturbance for measurement in measurements if measurement.disturbance]
    if disturbances:
        yield f"{len(disturbances)} of {len(points)} points were kept although {disturbances[0]}."
    unpowered = sum(point.power_w is None for point in points)
    if 0 < unpowered < len(points):
        yield f"{unpowered} of {len(points)} points have no power reading."
    elif unpowered and any(measurement.lag for measurement in measurements):
        yield (
            "No point has a power reading, so power is assumed. The workload probably ends before the sensor has "
            "followed it: have it run for several seconds each time it starts."
        )
    if long_rests := sum(map(_rested_long, measurements)):
        yield (
            f"At {long_rests} of {len(points)} points this workload or sensor needed a rest long enough for the GPU to "
            "power off, so idle power between frames may be higher than was measured."
        )
    yield from ignored_clocks(points)
