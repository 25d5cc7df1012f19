"""A board, a link and a server around a real Chooser, in virtual time. The board is like the simulated TX1."""

import math
import random
from types import SimpleNamespace

from governor.offload.chooser import Chooser
from governor.offload.local_runs import Run
from governor.offload.power import AFTERGLOW, AFTERGLOW_S, RUNNING, SENDING, WAITING

FRAME_BYTES = 150_000
PROBE_S, RAISING_S = 0.002, 0.017
HURRIED_W, USUAL_W, AFTERGLOW_W, REST_W = 3.8, 2.7, 1.5, 1.0


def trip(send_s, wait_s):
    return SimpleNamespace(
        send_s=send_s,
        trailing_s=0.0,
        total_s=send_s + wait_s,
        foresee_s=lambda size, _: (send_s * size / FRAME_BYTES, wait_s),
    )


class Device:
    """`server` is "up", "killed" or "frozen". `server_s` may be a function."""

    def __init__(self, deadline_s=0.28, period_s=0.28, fastest_s=0.232, usual_s=0.26, radio_w=0.5, seed=0, **options):
        self.chooser = Chooser(deadline_s, period_s)
        self.chooser.radio_w = radio_w
        self.chooser.local.follow({"latency_ms": 1000 * usual_s, "fastest_ms": 1000 * fastest_s, "power_w": USUAL_W})
        self.deadline_s, self.pace_s, self.fastest_s, self.usual_s = deadline_s, period_s or 0.0, fastest_s, usual_s
        self.rate_mbit_s, self.server, self.server_s, self.noise = 100, "up", 0.007, 0.015
        self.trial_delay_s = 0.0  # that a trial under way adds to a run here
        self.now_s = self.energy_j = self._read_s = 0.0
        self.late, self._is_resting = [], False
        self.rng, self._ran_s, self._trial = random.Random(seed), -math.inf, None
        vars(self).update(options)

    def run(self, frames, **changes):
        """A letter for each frame: edge, local, local with a trial, rehearsal or fallback."""
        vars(self).update(changes)
        return "".join(self._frame() for _ in range(frames))

    def best_j(self):
        """Of a frame that always goes the better way."""
        send_s = 8e-6 * FRAME_BYTES / self.rate_mbit_s
        local_j = self.usual_s * USUAL_W + (self.pace_s - self.usual_s) * AFTERGLOW_W
        in_time = send_s + self.server_s <= min(self.deadline_s, self.pace_s)
        return min(local_j, send_s * self.chooser.radio_w + self.pace_s * REST_W if in_time else math.inf)

    def _frame(self):
        chooser, start_s = self.chooser, self.now_s
        if self._trial and self._trial[-1] <= start_s:
            chooser.end_trial(*self._trial)
            self._trial = None
        way = chooser.choose(FRAME_BYTES, 1, start_s)
        letter = "r" if way.rehearsal else "t" if way.trial else "l"
        if way.patience_s is not None:
            send_s, wait_s, answered = self._go(way.patience_s, way.course, way.spare_s >= 3 * PROBE_S)
            self._pass(send_s, SENDING, REST_W)
            self._pass(wait_s, WAITING, REST_W)
            letter = "e" if answered else "f"
        if letter == "e":
            chooser.add_trip(trip(send_s, wait_s))
        else:
            hurried = letter in "rf"
            run_s = self._noisy(self.fastest_s if hurried else self.usual_s) + RAISING_S * self._is_resting
            run_s += self.trial_delay_s if self._trial else 0.0
            self._pass(run_s, None if hurried else RUNNING, HURRIED_W if hurried else USUAL_W)
            chooser.add_run(Run(hurried, loads_model=not chooser.local.count), run_s)
            self._ran_s = self.now_s
        took_s, self._is_resting = self.now_s - start_s, letter == "e"
        if letter == "f":
            chooser.fail(took_s, self.now_s)
        if way.trial:
            terms = chooser.trial()
            send_s, wait_s, answered = self._go(terms.limit_s, terms.course, False)
            self._trial = trip(send_s, wait_s) if self.server == "up" else None, answered, self.now_s + send_s + wait_s
        chooser.count_frame(took_s, letter in "ef")
        self.late.append(took_s > self.deadline_s)
        gap_s, glows = max(self.pace_s - took_s, 0.0), self.now_s < self._ran_s + AFTERGLOW_S
        phase = (None if glows else WAITING) if chooser.on_edge else AFTERGLOW
        self._pass(gap_s, phase, REST_W if letter == "e" else AFTERGLOW_W)
        chooser.add_gap(gap_s, took_s + gap_s)
        return letter

    def _go(self, limit_s, course, probes):
        """The times spent sending and waiting, and whether an answer came."""
        if self.server == "killed":
            return 0.0, PROBE_S, False
        if self.server == "frozen" and probes:
            return 0.0, course.look_s, False
        send_s = self._noisy(8e-6 * FRAME_BYTES / self.rate_mbit_s)
        wait_s = self.server_s() if callable(self.server_s) else self._noisy(self.server_s)
        wait_s = math.inf if self.server == "frozen" else wait_s
        if course and send_s > course.end_s:
            limit_s = max(course.look_s, 0.01)
        answered, send_s = send_s + wait_s <= limit_s, min(send_s, limit_s)
        self.energy_j += send_s * self.chooser.radio_w
        return send_s, min(wait_s, limit_s - send_s), answered

    def _pass(self, span_s, phase, power_w):
        self.now_s, self.energy_j = self.now_s + span_s, self.energy_j + span_s * power_w
        while self._read_s < self.now_s:
            self.chooser.power.add(phase, self._noisy(power_w), self._read_s)
            usual_s = 1.0 if self.chooser.power.is_settled(self.chooser.on_edge) else 0.2
            self._read_s += usual_s * self.rng.uniform(0.5, 1.5)

    def _noisy(self, value):
        return value * self.rng.lognormvariate(0, self.noise)
