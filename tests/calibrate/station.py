"""A calibration on the in-process simulator, in virtual time."""

from governor.board.board import Board
from governor.calibrate.measure import Measurer
from governor.calibrate.recorder import Recorder
from governor.calibrate.rig import Inference
from governor.calibrate.sweep import Sweep, describe_setup
from governor.calibrate.tape import Tape
from governor.calibrate.workloads.live import LiveWorkload
from governor.calibrate.workloads.simulated import SimulatedWorkload
from governor.model.predictor import Predictor
from governor.sim.simulator import Simulator


class Rig(Recorder):
    """Adds what the daemon tells of live applications."""

    live_pids, live_deadline_ms = (), None

    def read(self, wait_s=0.0):
        return super().read(wait_s)._replace(live_pids=list(self.live_pids), live_deadline_ms=self.live_deadline_ms)


class Station:
    def __init__(self, state_dir, model="resnet152", board="tx1", **simulator):
        self.model = model
        self.sim = Simulator(board, **simulator)
        self.board = Board(self.sim.files, self.sim.time, state_dir)
        self.rig = Rig(self.board, self.sim.time)
        self.tape = Tape(self.rig)
        self.workload = SimulatedWorkload(lambda count, _period_ms: [self.infer() for _ in range(count)])
        self.before_inference = lambda: None
        self.warnings = []

    def infer(self):
        self.before_inference()
        latency_ms = self.sim.infer(self.model)
        return Inference(self.sim.time.now_s(), latency_ms)

    def start_application(self, period_s, deadline_ms):
        """Makes the workload a live application. Returns the list that collects its latencies."""
        latencies_ms, running = [], []
        due_s = [self.sim.time.now_s()]

        def tick():
            if running and running[0].done:
                latencies_ms.append(running.pop().latency_ms)
                self.rig.report(latencies_ms[-1])
            if not running and self.sim.time.now_s() >= due_s[0]:
                running.append(self.sim.submit(self.model))
                due_s[0] = self.sim.time.now_s() + period_s

        self.stop_application = self.sim.time.repeat(0.005, tick)
        self.rig.live_pids, self.rig.live_deadline_ms = [1], deadline_ms
        self.workload = LiveWorkload(self.tape, self.sim.time)
        return latencies_ms

    def measurer(self, **options):
        return Measurer(self.tape, self.workload, self.warnings.append, **options)

    def sweep(self, compute="gpu", **options):
        setup = describe_setup(self.rig.info, self.model, self.workload.runtime, compute)
        return Sweep(self.tape, self.measurer(), setup, **options)

    def calibrate(self, **options):
        sweep = self.sweep(**options)
        return sweep.fit([measurement.point for measurement in sweep.run()])

    def worst_errors(self, profile):
        """Of latency, power and idle power, over every usable step."""
        predict = Predictor(profile).predict
        errors = (
            [abs(guess / true - 1) for guess, true in zip(predict(clocks), self.sim.truth(self.model, clocks))]
            for clocks in self.board.steps()
        )
        return [max(column) for column in zip(*errors)]
