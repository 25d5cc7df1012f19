"""Frames whose parts are easy to miss, and times that are not one frame's."""

import pytest

from tests.probes.printed.public_formats import looping, summarising
from tests.probes.printed.scoring import PACES, buffered, by_calibrate, by_run, calibrated


def paced(template, *shares):
    return looping(template, *shares)._replace(ms=47, frames=40, **PACES["15 fps"])


@pytest.mark.parametrize(
    "format_",
    [
        ("pre {m[0]:.1f} infer {m[1]:.1f} post {m[2]:.1f} ms", 0.15, 0.75, 0.1),
        ("timing [ms] pre={m[0]:.1f} infer={m[1]:.1f} post={m[2]:.1f}", 0.15, 0.75, 0.1),
        ("{m[0]:.1f}+{m[1]:.1f}+{m[2]:.1f} ms", 0.15, 0.75, 0.1),
        ("times_ms=[{m[0]:.1f}, {m[1]:.1f}, {m[2]:.1f}]", 0.15, 0.75, 0.1),
        ("inference {us:_.0f} us",),
        ("detect {m[0]:.1f} ms, target tracking {m[1]:.1f} ms", 0.6, 0.4),
        ("image encoder {m[0]:.1f} ms, prompt decoder {m[1]:.1f} ms", 0.7, 0.3),
        ("pose {m[0]:.1f} ms, smoothing {m[1]:.1f} ms", 0.75, 0.25),
        ("best.engine inference {m[0]:.1f} ms, draw {m[1]:.1f} ms", 0.8, 0.2),
        ("[pipeline] inference {m[0]:.1f} ms\n[tracker] update {m[1]:.1f} ms", 0.7, 0.3),
        ("processing_time_ms: {ms:.3f} cyclic_time_ms: {loop:.3f}",),
        ("batch size 4 - {ms:.1f} ms/step",),
        ("batch of 10: {tenth[0]:.2f} ms/frame",),
        ("pose {score:.2f} inference {ms:.1f} ms, {count} objects",),
    ],
    ids=lambda format_: format_[0],
)
def test_the_whole_frame_is_read(format_):
    assert (by_calibrate(paced(*format_)), by_run(paced(*format_))) == ("right", "right")


def test_stages_of_equal_length_stay_apart_in_buffered_output():
    program = paced("preprocess: {m[0]:.1f} ms\ninference: {m[1]:.1f} ms\npostprocess: {m[2]:.1f} ms", 0.2, 0.6, 0.2)
    assert by_run(buffered(program)) == "right"


@pytest.mark.parametrize(
    "template",
    [
        "Inference={m[1]:.0f}ms, Postprocess={m[0]:.0f}",
        "preprocess: {m[0]:.2f} ms, inference: {t[1]:.4f}",
        '"dsp": {m[0]:.0f},\n"classification": {m[1]:.0f},',
    ],
)
def test_a_part_that_cannot_be_added_is_not_passed_over(template):
    assert "may leave out" in calibrated(paced(template, 0.3, 0.7), slowdown=4)


def test_a_product_with_the_batch_size_must_fit_between_the_lines():
    assert by_calibrate(paced("bs=4 inference {ms:.2f} ms, nms 0.1 ms per image")) != "wrong"


@pytest.mark.parametrize(
    ("template", "outcome"),
    [
        ("Average preprocess: {m[0]:.2f} ms\nAverage inference: {m[1]:.2f} ms\nAverage NMS: {m[2]:.2f} ms", "right"),
        ("Avg latency: {ms:.1f} ms\nAvg request latency: {m[1]:.1f} ms (compute infer {m[1]:.1f} ms)", "right"),
        ("Ran 30 times. Inference: {ms:.1f} ms, {rate:.1f} FPS", "right"),
        ("Processed {n} images\nInference time per image: {ms:.2f} ms", "right"),
        ("Warming up with 10 runs\nAudio: 176000 samples\nInference time: {ms:.2f} ms", "right"),
        ("Average time: {ms:.2f} ms\nAverage GPU time: {m[1]:.2f} ms", "right"),
        ("Average frame time: {ms:.2f} ms\nAverage NMS: {m[0]:.2f} ms\nAverage model: {m[1]:.2f} ms", "right"),
        ("Average read time: 21.0 ms\nAverage inference time: {ms:.2f} ms", "refused"),
        ("detector avg {m[1]:.2f} ms\nclassifier avg {m[0]:.2f} ms", "refused"),
        ("PyTorch avg: {cold:.2f} ms\nTensorRT avg: {ms:.2f} ms", "refused"),
        ("Batch size: 10\nAverage inference time: {tenth[1]:.2f} ms per image", "refused"),
        ("Images: {n}\nInference time: {all:.1f} ms", "refused"),
        ("inference x{n}: {all:.1f} ms", "refused"),
        ("Inference of {n} batches took {all:.1f} ms", "refused"),
    ],
)
def test_what_is_printed_at_the_end(template, outcome):
    assert by_calibrate(summarising(template)._replace(ms=47)) == outcome


def test_a_part_that_lies_within_the_reading_is_not_missed():
    program = looping("model_time: {t[0]:.4f} evaluator_time: {t[1]:.4f} time: {s:.4f}", 0.7, 0.1, 0.2)
    assert by_calibrate(program._replace(ms=47, frames=60, **PACES["4 fps"])) == "right"
