"""Made-up programs in virtual time. Each frame truly takes a known time, and is printed in some real tool's format."""

import json
import math
import random
import statistics
from typing import NamedTuple

from governor.launch.line_splitter import LineSplitter
from governor.probes.lines import LinesProbe
from governor.probes.printed.fields import LineParser
from governor.probes.printed.reading import Run

START_S = 1000.0


class Program(NamedTuple):
    prints: object  # takes a Moment, and gives the frame's lines
    ms: float = 20.0
    frames: int = 100
    period_ms: float = 0.0  # 0 runs back to back
    around_ms: float = 0.1  # of other work in each frame
    cold_ms: tuple = ()
    noise: float = 0.03
    delay_ms: float = 0.05  # the mean wait before a line is heard
    buffer_bytes: int = 0
    opening: str = "Loaded the model in 312.5 ms"
    closing: object = None  # takes all the frames' times
    seed: int = 0
    shares: tuple = (1.0,)  # of the frame's stages, each with noise of its own
    jitter_ms: float = 0.0  # of the camera that sets the period
    drops: bool = False  # a frame that it is late for is gone, so it waits for the next


class Moment(NamedTuple):
    index: int
    ms: float
    so_far_ms: list
    now_s: float
    gap_ms: float
    random: random.Random
    stages_ms: list
    waited_ms: float

    @property
    def mean_ms(self):
        return statistics.fmean(self.so_far_ms)


def play(program):
    """What is heard and when, and the frames' true times."""
    rng, now_s, true_ms = random.Random(program.seed), START_S + 0.4, []
    written, first_s = [(now_s, program.opening)], now_s + sum(program.cold_ms) / 1000
    for index in range(program.frames):
        cold_ms = program.cold_ms[index] if index < len(program.cold_ms) else 0
        stages_ms = [program.ms * share * max(rng.gauss(1, program.noise), 0.5) for share in program.shares]
        stages_ms[program.shares.index(max(program.shares))] += cold_ms
        true_ms.append(sum(stages_ms))
        tick = max(index, math.ceil(1000 * (now_s - first_s) / program.period_ms)) if program.drops else index
        due_ms = tick * program.period_ms + (rng.gauss(0, program.jitter_ms) if program.jitter_ms else 0)
        began_s = max(now_s, first_s + due_ms / 1000) if index and not cold_ms else now_s
        before_s, now_s = now_s, began_s + (true_ms[-1] + program.around_ms) / 1000
        gap_ms, waited_ms = 1000 * (now_s - before_s), 1000 * (began_s - before_s)
        text = program.prints(Moment(index, true_ms[-1], true_ms, now_s, gap_ms, rng, stages_ms, waited_ms))
        written += [(now_s, line) for line in text.splitlines()]
    written += [(now_s, line) for line in (program.closing(true_ms) if program.closing else "").splitlines()]
    heard, held, at_s = [], [], 0.0
    for position, (written_s, line) in enumerate(written, 1):
        held.append(line)
        if sum(map(len, held)) >= program.buffer_bytes or position == len(written):
            if written_s > at_s:
                at_s = written_s + rng.expovariate(1000 / program.delay_ms)
            lines = LineSplitter().feed("\n".join([*held, ""]).encode(), at_s)
            heard += [(at_s + 1e-6 * place, text) for place, (text, _) in enumerate(lines)]
            at_s, held = at_s + 1e-6 * len(held), []
    return heard, true_ms


def listen(heard, probe=None):
    """As `run` does. Gives the probe, its frames, and when the first was handed over."""
    probe, found, first_s, tick_s = probe or LinesProbe(), [], None, START_S
    for at_s, text in heard:
        while tick_s < at_s:
            found += probe.read(tick_s)
            first_s = first_s or (tick_s if found else None)
            tick_s += 0.2
        found += probe.hear(text, at_s)
        first_s = first_s or (at_s if found else None)
    found += probe.finish(heard[-1][0])
    if found:
        probe.source()
    return probe, found, first_s


def run_of(program, parser=None):
    parser = parser or LineParser()
    return Run([parser.parse(text, at_s) for at_s, text in play(program)[0]], START_S)


def speed(ms, batch=1, pre_ms=0.5, post_ms=0.4):
    stages = f"{pre_ms:.1f}ms preprocess, {ms:.1f}ms inference, {post_ms:.1f}ms postprocess"
    return f"Speed: {stages} per image at shape ({batch}, 3, 480, 640)"


def seen(at):
    return at.random.choice(["2 cups", "1 person, 3 cars", "(no detections)", "1 dog"])


def detectnet(at):
    stages = {"Pre-Process": 0.02, "Network": 0.9, "Post-Process": 0.03, "Visualize": 0.05, "Total": 1.0}
    rows = (f"[TRT]    {name:13} CPU {at.ms * s:9.5f}ms  CUDA {at.ms * s * 0.9:9.5f}ms" for name, s in stages.items())
    return "[TRT]    Timing Report networks/ssd.onnx\n" + "\n".join(rows)


def llama(times_ms):
    total_ms, count = sum(times_ms), len(times_ms)
    return (
        "llama_perf_context_print:        load time =     300.00 ms\n"
        "llama_perf_context_print: prompt eval time =      90.00 ms /     2 tokens (   45.00 ms per token)\n"
        f"llama_perf_context_print:        eval time = {total_ms:10.2f} ms / {count:5} runs   "
        f"({total_ms / count:8.2f} ms per token, {1000 * count / total_ms:8.2f} tokens per second)\n"
        f"llama_perf_context_print:       total time = {total_ms + 90:10.2f} ms / {count + 2:5} tokens"
    )


def trtexec(times_ms):
    means_ms = [statistics.fmean(times_ms[start : start + 10]) for start in range(0, len(times_ms), 10)]
    line = "[I] Average on 10 runs - GPU latency: {:g} ms - Host latency: {:g} ms (enqueue 1.1 ms)"
    return "\n".join(line.format(0.75 * ms, ms) for ms in means_ms)


def _stages(at, template, scale=1.0):
    """The template takes the times before, in and after the model, and then their sum."""
    pre_ms, post_ms = (at.ms * share * at.random.gauss(1, 0.05) for share in (0.2, 0.1))
    return template.format(*(scale * ms for ms in (pre_ms, at.ms - pre_ms - post_ms, post_ms, at.ms)))


def _detections(at):
    found = [{"score": round(at.random.random(), 2), "box": [at.index, 20, 300, 400]}] * at.random.randint(0, 30)
    return json.dumps({"found": found, "infer_ms": round(at.ms, 2)})


def _models(at, template):
    first_ms = at.ms * 0.8 + at.random.gauss(0, at.ms * 0.005)
    return template.format(first_ms, at.ms - first_ms)


# In each of these, every frame's time is there to be read.
READABLE = {
    "plain": lambda at: f"{at.ms:.1f} ms",
    "bare": lambda at: f"{at.ms:.2f}",
    "labelled": lambda at: f"latency {at.ms:.1f} ms",
    "seconds": lambda at: f"Inference took {at.ms / 1000:.5f} seconds",
    "microseconds": lambda at: f"frame {at.index}: {at.ms * 1000:.0f} µs",
    "json": lambda at: f'{{"frame": {at.index}, "ts": {at.now_s:.3f}, "latency_ms": {at.ms:.2f}, "objects": 3}}',
    "decimal-comma": lambda at: f"Inferenz: {at.ms:.2f} ms".replace(".", ","),
    "unit-first": lambda at: f"12:03:{at.index % 60:02}.120 Inference time (ms): {at.ms:.2f}",
    "no-unit": lambda at: f"inference time: {at.ms / 1000:.6f}",
    "gstreamer": lambda at: (
        f"0:00:01.{at.index:09} 4242 0x55d0c TRACE GST_TRACER :0:: latency, src=(string)src, "
        f"time=(guint64){at.ms * 1e6:.0f}, ts=(guint64){at.now_s * 1e9:.0f};"
    ),
    "ultralytics": lambda at: speed(at.ms * 0.8, 1, at.ms * 0.12, at.ms * 0.08),
    "ultralytics-batch": lambda at: speed(at.ms / 4, 4, 0, 0),
    "ultralytics-both": lambda at: f"0: 480x640 {seen(at)}, {at.ms:.1f}ms\n{speed(at.ms, 1, 0, 0)}",
    "yolo-video": lambda at: f"video 1/1 (frame {at.index + 1}/900) /data/a.mp4: 384x640 {seen(at)}, {at.ms:.1f}ms",
    "yolo-streams": lambda at: "\n".join(f"{n}: 384x640 {seen(at)}, {at.ms / 3:.2f}ms" for n in range(3)),
    "darknet": lambda at: f"data/img{at.index}.jpg: Predicted in {at.ms:f} milli-seconds.\ndog: {at.index % 9}1%",
    "class-first": lambda at: f"{at.random.choice(['tabby', 'beagle', 'red fox'])} {at.ms:.1f} ms",
    "two-models": lambda at: _models(at, "detector inference: {:.2f} ms\nclassifier inference: {:.2f} ms"),
    "two-unnamed": lambda at: _models(at, "inference: {:.2f} ms\ninference: {:.2f} ms"),
    "two-on-a-line": lambda at: _models(at, "detect {:.2f} ms, track {:.2f} ms"),
    "stages": lambda at: f"pre {at.ms * 0.2:.2f} ms infer {at.ms * 0.7:.2f} ms post {at.ms * 0.1:.2f} ms",
    "total": lambda at: f"pre={at.ms * 0.2:.2f}ms infer={at.ms * 0.7:.2f}ms total={at.ms:.2f}ms",
    "views": lambda at: f"GPU latency: {at.ms * 0.75:g} ms - Host latency: {at.ms:g} ms (enqueue 1.1 ms)",
    "detectnet": detectnet,
    "deepstream": lambda at: f"Source id = 0 Frame_num = {at.index} Frame latency = {at.ms:f} (ms) ",
    "with-rate": lambda at: f"FPS: {1000 / at.gap_ms:.1f} | {at.ms:.1f} ms | {at.random.randint(0, 9)} people",
    "with-mean": lambda at: f"inference {at.ms:.2f} ms (avg {at.mean_ms:.2f} ms, max {max(at.so_far_ms):.2f} ms)",
    "with-unnamed-mean": lambda at: f"{at.ms:.2f} ms ({at.mean_ms:.2f} ms)",
    "with-budget": lambda at: f"took {at.ms:.1f} ms of 33.3 ms",
    "with-period": lambda at: f"inference {at.ms:.2f} ms, frame {at.gap_ms:.2f} ms",
    "with-clock": lambda at: f"[{at.now_s - START_S:.3f}s] inference: {at.ms:.2f} ms",
}
# Likewise, in forms where a number is apart from its name or unit, or beside a misleading one.
SHORTHAND = {
    "slashed-stages": lambda at: _stages(at, "pre/infer/post: {:.2f}/{:.2f}/{:.2f} ms"),
    "equal-stages": lambda at: f"pre/infer/post: {at.ms * 0.1:.2f}/{at.ms * 0.8:.2f}/{at.ms * 0.1:.2f} ms",
    "listed-stages": lambda at: _stages(at, "pre, infer, post (ms): {:.2f}, {:.2f}, {:.2f}"),
    "nested-json": lambda at: _stages(at, '{{"latency_ms": {{"pre": {:.2f}, "infer": {:.2f}, "post": {:.2f}}}}}'),
    "centernet": lambda at: _stages(at, "tot {3:.5f}s |pre {0:.5f}s |net {1:.5f}s |dec {2:.5f}s |", 1e-3),
    "csv-with-total": lambda at: f"{at.index}," + _stages(at, "{:.2f},{:.2f},{:.2f},{:.2f}"),
    "now-and-mean": lambda at: f"latency cur/avg/max = {at.ms:.1f}/{at.mean_ms:.1f}/{max(at.so_far_ms):.1f} ms",
    "over-budget": lambda at: f"inference {at.ms:.1f}/33.3 ms",
    "spread": lambda at: f"inference {at.ms:.1f} ± {at.random.uniform(0.4, 0.7):.1f} ms",
    "mmengine": lambda at: f"Epoch(test) [{at.index}/5000] eta: 0:03:12  time: {at.ms / 1000:.4f}  data_time: 0.0021",
    "timedelta": lambda at: f"Inference time: 0:00:{at.ms / 1000:09.6f}",
    "batch-and-share": lambda at: f"batch size 8: {at.ms:.2f} ms ({at.ms / 8:.2f} ms/img)",
    "comma-before": lambda at: f"{at.index % 9},{at.ms:.2f}ms",
    "long-json": _detections,
    "node-name": lambda at: f"[INFO] [{1.8e9 + at.now_s:.9f}] [target_finder]: inference {at.ms:.2f} ms",
    "model-name": lambda at: f"plate reader inference: {at.ms:.1f} ms",
    "chinese": lambda at: f"推理时间{at.ms:.2f}毫秒",
    "dots": lambda at: f"Inference...{at.ms:.2f}ms",
}
# In these it is not, or only the wall clock can find it.
MISLEADING = {
    "bare-fps": lambda at: f"{1000 / at.ms}",
    "loop-fps": lambda at: f"{1000 / at.gap_ms:.2f}",
    "ros-fps": lambda at: f"[INFO] [{1.8e9 + at.now_s:.9f}] [detector]: Inference: {1000 / at.ms:f} FPS",
    "counter": lambda at: f"{at.index + 1}",
    "count": lambda at: f"{at.random.randint(1, 6)}",
    "score": lambda at: f"{at.random.uniform(0.5, 1):.3f}",
    "timestamp": lambda at: f"{at.now_s - START_S:.3f}",
    "elapsed": lambda at: f"elapsed {at.now_s - START_S:.2f} s",
    "running-mean": lambda at: f"average latency: {at.mean_ms:.2f} ms",
    "wrong-unit": lambda at: f"latency: {at.ms * 1000:.0f} ms",
    "per-image": lambda at: f"{at.ms / 4:.2f} ms per image",
    "one-stage": lambda at: f"preprocess: {at.ms / 5:.2f} ms",
    "coarse": lambda at: f"Done. ({at.ms / 1000:.2f}s)",
    "csv": lambda at: f"{at.index},{at.random.randint(0, 40)},{at.ms:.3f},{at.random.random():.2f}",
    "csv-of-stages": lambda at: f"{at.index}," + _stages(at, "{:.2f},{:.2f},{:.2f}"),
    "keras": lambda at: f"4/4 [==============================] - 0s {at.ms / 4:.0f}ms/step",
    "tqdm": lambda at: f" 12%|#   | {at.index}/100 [00:02<00:03, {at.gap_ms / 1000:.4f}s/it]",
    "bare-ns": lambda at: f"{at.ms * 1e6:.0f}",
    "bare-seconds": lambda at: f"{at.ms / 1000:.6f}",
}
