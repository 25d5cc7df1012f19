"""CI's own machinery: a mistake there would pass a broken change in silence."""

import re
import subprocess
from pathlib import Path

import pytest

from tests.schedule import EVERY_PYTHON, FIRST

CHECKOUT = Path(__file__).resolve().parents[1]


@pytest.mark.parametrize("entry", [*FIRST, *EVERY_PYTHON])
def test_every_listed_test_exists(entry):
    file, _, test = entry.partition("::")
    assert (CHECKOUT / file).exists()
    assert not test or f"def {test.partition('[')[0]}(" in (CHECKOUT / file).read_text(encoding="utf-8")


def run_stages(script):
    argv = "bash", "-c", f"set -euo pipefail; . .ci/stages.sh\n{script}"
    return subprocess.run(argv, cwd=CHECKOUT, capture_output=True, text=True, start_new_session=True, timeout=60)


def test_stages_that_pass_are_timed():
    result = run_stages("stage One echo first & stage Two true; wait")
    assert result.returncode == 0
    assert re.search(r"== One\nfirst\n.*One: took \d+ s.*Two: took \d+ s", result.stdout, re.DOTALL)


def test_an_early_failure_in_a_background_stage_fails_the_run_and_is_shown_last():
    result = run_stages("f() { echo why; false; true; }; { stage A f; stage B echo fine; } & wait")
    assert result.returncode == 1
    assert "== B\nfine\n== A\nwhy\n" in result.stdout


def test_a_stage_that_is_cut_short_fails_the_run():
    result = run_stages("f() { kill $$; sleep 100; }; stage A f & wait")
    assert result.returncode == 1
    assert "A: not finished" in result.stdout
