import pytest

from governor.cli.render.receipt_text import receipt_lines

FIGURES = {"frames": 300, "prompts": None, "abandoned": 0, "misses": 3, "fps": 30.0, "warm_up_frames": 0}
FIGURES.update(mean_work=1, p50_ms=10.0, p99_ms=31.0)
RECEIPT = {**FIGURES, "model": "detect", "board": "tx1", "simulated": False, "unit": "frame", "other_models": []}
RECEIPT.update(dict.fromkeys(("energy_mj", "stock", "verdict", "advice", "power_w", "power_limit_w")))
RECEIPT.update(deadline_ms=1000 / 30, period_ms=1000 / 30)


def text(**changes):
    return "\n".join(receipt_lines({**RECEIPT, **changes}))


def test_a_whole_receipt():
    stock = {"frames": 100, "misses": 1, "energy_mj": 120.0}
    assert text(energy_mj=100.0, stock=stock, verdict="It saved.", advice="It saved.").splitlines() == [
        "detect on tx1: 300 frames at 30.00 a second.",
        "3 missed 33.33 ms (1.00%); p50 10.00 ms, p99 31.00 ms.",
        "Measured for the whole board: 100.0 mJ a frame once governed; 120.0 mJ under stock.",
        "Under stock, 1 of 100 frames missed.",
        "It saved.",
    ]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"simulated": True}, "on a SIMULATED tx1"),
        ({"warm_up_frames": 5}, "a second after a warm-up of 5."),
        ({"mean_work": 4}, "300 frames (batches of 4)"),
        ({"abandoned": 300, "p50_ms": None}, "300 of them failed or did not finish.\n3 missed 33.33 ms (1.00%)."),
        ({"fps": 29.0}, "below the goal of 30 a second"),
        ({"p50_ms": 500.0}, "waited in a queue"),
        ({"unit": "token", "frames": 0, "prompts": 2, "fps": None}, "0 tokens, and 2 prompts."),
        ({"deadline_ms": None, "power_limit_w": 7, "power_w": 6.9}, "The limit was 7 W, and the board drew 6.90 W"),
        ({"other_models": [{**FIGURES, "model": "reid"}]}, "reid in another thread or process: 300 frames"),
    ],
)
def test_what_is_unusual_is_said_and_only_then(changes, words):
    assert words in text(**changes)
    assert words not in text()


def test_less_than_one_frame_is_no_shortfall():
    assert "below" not in text(frames=20, fps=28.5)


def test_no_frames_give_no_receipt():
    assert text(frames=None) == ""
