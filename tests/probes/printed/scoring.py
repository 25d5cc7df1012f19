"""What `run` and `calibrate` make of a made-up program: "right", "refused", "safe" or "wrong".

Run as a module, it scores every format at every pace. Its argument is how many seeds to try.
"""

import statistics
import sys
from collections import Counter

from governor.probes.printed.choose import choose
from governor.probes.printed.explain import explain
from governor.probes.printed.patterns import offer
from governor.probes.printed.reading import frames_of
from governor.probes.printed.warm_up import cold_count
from tests.probes.printed import public_formats, recalled_formats
from tests.probes.printed.programs import listen, play, run_of

_CAMERA = {"around_ms": 2, "jitter_ms": 0.3, "cold_ms": (500,), "delay_ms": 0.2}
PACES = {
    "back to back": {"around_ms": 1},
    "15 fps": {"period_ms": 1000 / 15, **_CAMERA},
    "busy, at 10 fps": {**_CAMERA, "period_ms": 100, "drops": True, "delay_ms": 2, "jitter_ms": 1},
    "4 fps": {"period_ms": 250, **_CAMERA},
}


def calibrated(program, slowdown=6.5, parser=None):
    """The warm latencies at both clocks, or the refusal."""
    slower = program._replace(ms=program.ms * slowdown, frames=min(program.frames, 40), seed=program.seed + 1)
    runs = [run_of(program, parser), run_of(slower, parser)]
    verdict = choose(runs[:1], runs[1:], final=True, means=True)
    if verdict.reading is None:
        return explain(runs[:1], verdict.objections)
    if verdict.rivals:
        return offer([verdict.reading, *verdict.rivals], runs[0].lines)
    read_ms = [[frame.latency_ms for frame in frames_of(verdict.reading, run.lines)] for run in runs]
    return [each[cold_count(each) :] for each in read_ms]


def by_calibrate(program):
    both = calibrated(program, slowdown=4)
    if isinstance(both, str):
        return "refused"
    slower = program._replace(ms=program.ms * 4, frames=min(program.frames, 40), seed=program.seed + 1)
    ratios = [_ratio(found_ms, play(each)[1]) for found_ms, each in zip(both, (program, slower))]
    return "right" if all(abs(ratio - 1) < 0.05 for ratio in ratios) else "wrong"


def by_run(program):
    """It is "safe" if it is too long, and `run` says that it could not tell."""
    heard, true_ms = play(program)
    probe, found, _ = listen(heard)
    if not found:
        return "refused"
    ratio = _ratio([each.latency_ms for each in found], true_ms)
    if abs(ratio - 1) < 0.05 and abs(len(found) - len(true_ms)) <= 1:
        return "right"
    return "safe" if ratio > 1 and any("longest reading" in each for each in probe.take_remarks()) else "wrong"


def buffered(program):
    """As through a pipe, and long enough for four blocks."""
    frame_bytes = sum(len(text) for _, text in play(program._replace(frames=10, opening=""))[0]) / 10
    return program._replace(buffer_bytes=4096, frames=int(4.2 * 4096 / frame_bytes) + 10)


def trials(formats, seed=0):
    """Each format's name, the command, the conditions and the program."""
    for name, format_ in formats.EACH_FRAME.items():
        for pace, options in PACES.items():
            program = public_formats.looping(*format_)._replace(ms=47, frames=60, seed=seed, **options)
            yield name, by_run, pace, program
            yield name, by_calibrate, pace, program
            if pace != "4 fps":
                yield name, by_run, f"{pace}, buffered", buffered(program)
    for name, template in formats.AT_THE_END.items():
        yield name, by_calibrate, "once", public_formats.summarising(template)._replace(ms=47, seed=seed)
    for name, format_ in formats.ONE_SHOT.items():
        program = public_formats.looping(*format_)._replace(ms=470, frames=1, opening="", seed=seed)
        yield name, by_calibrate, "once", program


def _ratio(found_ms, true_ms):
    return statistics.median(found_ms) / statistics.median(true_ms)


if __name__ == "__main__":
    for formats in (public_formats, recalled_formats):
        scores = {by_run: Counter(), by_calibrate: Counter()}
        for seed in range(int(sys.argv[1])):
            for name, command, conditions, program in trials(formats, seed):
                outcome = command(program)
                scores[command][outcome] += 1
                if outcome == "wrong":
                    print(f"Wrong {command.__name__}: {name}, {conditions}, seed {seed}")
        print(formats.__name__, *(f"{command.__name__}: {dict(score)}" for command, score in scores.items()))
