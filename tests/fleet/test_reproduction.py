import runpy
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[2]
PAGE = ROOT / "docs/evidence/reproduction.md"


@pytest.mark.slow
def test_the_documented_single_device_figures_are_what_the_script_gives(tmp_path):
    pytest.importorskip("matplotlib")
    script = runpy.run_path(str(ROOT / "scripts" / "reproduce.py"))
    rows = [*script["memory_clock"](tmp_path), *script["lemma_against_optimum"](tmp_path)]
    assert len(rows) == 12
    assert "".join(row.markdown() for row in rows) in PAGE.read_text(encoding="utf-8")
    assert {path.name for path in tmp_path.glob("*.png")} == {"memory-clock.png", "lemma1.png"}
