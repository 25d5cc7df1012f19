"""Columns whose names say that they tell experiments apart, which needs no test of significance."""

from __future__ import annotations

import re
from collections import Counter, defaultdict
from statistics import median
from typing import Iterator, Sequence

from governor.importers.columns import Layout, where_hint
from governor.importers.fields import squashed
from governor.importers.lines import quoted
from governor.importers.mixture import Sample
from governor.importers.numerals import is_number

_WORK = (
    "model|net|network|arch|architecture|engine|workload|benchmark|precision|dtype|quant|quantization|batch|bs|imgsz"
    "|resolution|(input|image|img)size|concurrency|backend|framework|device|board|platform|layer|stage|weights"
    "|checkpoint|fp16|int8|half|(n|num)?(threads|cores|streams)"
)
_SETTING = re.compile(f"({_WORK})(name|type|size)?(images|frames|px)?")
_POWER_MODE = re.compile("(power|nvp|nvpmodel)?mode|nvpmodel")
_FAILURES = {
    re.compile("(run)?(status|result|outcome)"): re.compile("err.*|fail.*|timeout|timed out|crash.*|killed|oom"),
    re.compile("success|succeeded|ok|valid|passed"): re.compile("false|no|0"),
    re.compile("failed|(exit|return)(code|status)|rc"): re.compile(r"true|yes|-?[1-9]\d*"),
}
_ALIKE = 1.1
# More are left to the analysis of variance, as `batch` may only number the batches.
_MOST_LABELS = 8


def named_experiments(layout: Layout, samples: Sequence[Sample]) -> Iterator[str]:
    for index, header in layout.unused().items():
        is_work, is_mode = _SETTING.fullmatch(squashed(header)), _POWER_MODE.fullmatch(squashed(header))
        labels = [sample.cells[index].strip().casefold() for sample in samples]
        pairs = {(sample.clocks, label) for sample, label in zip(samples, labels)}
        # A value at one step alone is as likely a slip of the pen.
        values = sorted(label for label, steps in Counter(label for _, label in pairs).items() if label and steps > 1)
        if len(values) < 2:
            continue
        name, advice = quoted(header), f"Choose one, like {where_hint(header, values[0])}."
        if len(pairs) == len({clocks for clocks, _ in pairs}):
            # A power mode may be just a name for the clocks, but only if the table has them all.
            # A stage that never shares its clocks with another is one of the sweep's, such as a finer search.
            if (is_work and squashed(header) != "stage") or (is_mode and not all(samples[0].clocks)):
                yield f"{name} changes along with the clocks, so its effect would be taken for theirs. {advice}"
        elif (is_work or is_mode) and _differs(samples, labels, [sample.latency_ms for sample in samples]):
            yield f"At the same clocks, latency depends on {name}, so the profile mixes experiments. {advice}"
        # Any word will do here: it may have been chosen by a row's latency, but hardly by its power.
        elif (is_work or is_mode or not any(map(is_number, values))) and _differs(
            samples, labels, [sample.power_w for sample in samples]
        ):
            yield f"At the same clocks, power depends on {name}, so the profile mixes experiments. {advice}"


def failed_runs(layout: Layout, samples: Sequence[Sample]) -> Iterator[str]:
    """A run that was cut short looks fast, and plans would seek its step out."""
    for index, header in layout.unused().items():
        for failure in (value for name, value in _FAILURES.items() if name.fullmatch(squashed(header))):
            labels = Counter(sample.cells[index].strip() for sample in samples)
            failed = [label for label in labels if failure.fullmatch(label.casefold())]
            sound = [label for label, _ in labels.most_common() if label not in failed]
            if failed and sound:
                yield (
                    f"Rows with {quoted(failed[0])} under {quoted(header)} are probably of runs that failed. "
                    f"Leave them out with {where_hint(header, sound[0])}."
                )


def _differs(samples: Sequence[Sample], labels: Sequence[str], values: Sequence[float | None]) -> bool:
    """Whether the same two labels are the extremes, and unlike, at most of the steps that have several."""
    if len(set(labels)) > _MOST_LABELS:
        return False
    groups: dict[object, dict[str, list[float]]] = defaultdict(lambda: defaultdict(list))
    for sample, label, value in zip(samples, labels, values):
        if value:
            groups[sample.clocks][label].append(value)
    shared = [{label: median(each) for label, each in step.items()} for step in groups.values() if len(step) > 1]
    extremes = Counter(
        (max(step, key=step.__getitem__), min(step, key=step.__getitem__))
        for step in shared
        if max(step.values()) > _ALIKE * min(step.values())
    )
    return 2 * max(extremes.values(), default=0) > max(len(shared), 2)
