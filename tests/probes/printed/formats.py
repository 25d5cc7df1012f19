"""Random output formats, put together from what programs print: units, rates, counts, colours and summaries."""

import random
import statistics

from tests.probes.printed.programs import Program

UNITS = {"ms": (1, 2), " ms": (1, 1), " msec": (1, 3), " milliseconds": (1, 2), "s": (1e-3, 5), " sec": (1e-3, 6)}
UNITS.update({" us": (1e3, 0), "µs": (1e3, 1), " ns": (1e6, 0)})
NAMES = ["latency", "Inference", "infer time", "forward", "took", "predict", "elapsed", "model", "process", "yolo", ""]
OTHERS = [
    lambda at: f"frame {at.index}",
    lambda at: f"{at.random.randint(0, 30)} objects",
    lambda at: f"count={at.random.randint(1, 9)}",
    lambda at: f"score {at.random.random():.2f}",
    lambda at: f"{1000 / at.gap_ms:.1f} FPS",
    lambda at: f"fps={1000 / at.ms:.2f}",
    lambda at: f"speed {1000 / at.ms:.1f}",
    lambda at: f"avg {at.mean_ms:.2f} ms",
    lambda at: f"max {max(at.so_far_ms):.1f}ms",
    lambda at: f"temp {41 + at.index / 200:.1f}C",
    lambda at: f"queue wait {at.random.uniform(0, 3):.2f} ms",
    lambda at: f"t={at.now_s:.3f}",
    lambda at: f"total {sum(at.so_far_ms) / 1000:.3f} s",
    lambda at: f"box [{at.random.randint(0, 640)}, {at.random.randint(0, 480)}]",
    lambda at: "640x480",
    lambda at: "deadline 50 ms",
]
PREFIXES = [
    lambda at: "",
    lambda at: "[INFO] ",
    lambda at: f"[{1.8e9 + at.now_s:.6f}] [node]: ",
    lambda at: f"2026-01-05 10:11:{at.now_s % 60:06.3f} I main.cc:88] ",
    lambda at: f"{at.index}: ",
]
# The parts of a frame, by name and share.
SPLITS = [
    {"preprocess": 0.15, "inference": 0.75, "postprocess": 0.1},
    {"detector": 0.8, "classifier": 0.2},
    {"detector": 0.5, "pose": 0.5},
    {"copy": 0.1, "infer": 0.7, "nms": 0.2, "total": 1.0},
]


def _time_writer(rng):
    unit = rng.choice(list(UNITS))
    scale, digits = UNITS[unit]
    style = rng.choice(
        ["{name}: {value}{unit}", "{name} {value}{unit}", "{name}={value}{unit}"] * 2 + ["{name}={value}"]
    )
    colour = rng.choice(["{}", "{}", "\x1b[1;32m{}\x1b[0m"])
    return lambda name, ms: style.format(name=name, value=colour.format(f"{ms * scale:.{digits}f}"), unit=unit).lstrip(
        ":= "
    )


def _times(rng):
    """What a frame says of its time, which may be nothing."""
    write, name, split = _time_writer(rng), rng.choice(NAMES), rng.choice(SPLITS)
    kind = rng.choice(["one"] * 5 + ["parts"] * 3 + ["batch", "none"])
    if kind == "parts":

        def parts(at):
            moved_ms = at.random.gauss(0, 0.005 * at.ms)
            shifts_ms = [moved_ms, -moved_ms, 0, 0]
            return [write(name, at.ms * share + ms) for (name, share), ms in zip(split.items(), shifts_ms)]

        return kind, parts
    if kind == "batch":
        return kind, lambda at: [f"{write('inference', at.ms / 2)} per image at batch size 2"]
    return kind, lambda at: [write(name, at.ms)] * (kind == "one")


def generated(seed):
    """A program, and whether it prints its frames' times at all."""
    rng = random.Random(seed)
    kind, times = _times(rng)
    before, after = rng.sample(OTHERS, rng.randint(0, 2)), rng.sample(OTHERS, rng.randint(kind == "none", 2))
    prefix, separator, every = rng.choice(PREFIXES), rng.choice([", ", " | ", " ", "\n", "; "]), rng.choice([0, 10])

    def prints(at):
        pieces = [*(other(at) for other in before), *times(at), *(other(at) for other in after)]
        lines = [prefix(at) + line for line in separator.join(pieces).split("\n")]
        if every and at.index % every == every - 1:
            lines.append(f"mean latency over {at.index + 1} frames: {at.mean_ms:.1f} ms")
        return "\n".join(lines)

    ms, buffer_bytes = rng.choice([4, 12.3, 20, 31, 75, 240]), rng.choice([0, 0, 0, 512])
    program = Program(
        prints,
        ms,
        frames=150 if buffer_bytes else 50,
        period_ms=rng.choice([0, 0, 33.333, 100, 500]),
        around_ms=ms * rng.choice([0.005, 0.005, 0.1, 0.4]),
        cold_ms=rng.choice([(), (400,), (900, 300)]),
        noise=rng.choice([0.01, 0.03, 0.08]),
        delay_ms=rng.choice([0.05, 0.05, 1.0]),
        buffer_bytes=buffer_bytes,
        closing=rng.choice(
            [None, lambda all_ms: f"Done in {sum(all_ms):.0f} ms, {statistics.fmean(all_ms):.1f} ms each"]
        ),
        seed=seed,
    )
    return program, kind != "none"
