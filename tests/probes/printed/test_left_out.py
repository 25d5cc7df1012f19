import pytest

from governor.probes.printed.choose import choose
from governor.probes.printed.left_out import untimed_ms
from tests.probes.printed.programs import Program, run_of


@pytest.mark.parametrize(
    ("top", "lowest", "expected_ms"),
    [
        ({"around_ms": 8}, {"around_ms": 30}, 8),
        ({"around_ms": 8}, {"around_ms": 8}, None),
        ({"around_ms": 0.3}, {"around_ms": 5}, None),
        ({"period_ms": 25, "drops": True}, {"period_ms": 25, "drops": True}, None),
    ],
    ids=["work", "a sleep", "too little to matter", "a camera"],
)
def test_work_that_a_program_does_not_time_is_noticed(top, lowest, expected_ms):
    program = Program(lambda moment: f"Total: {moment.ms:.2f} ms")
    runs, slower = [run_of(program._replace(**top))], [run_of(program._replace(ms=85, **lowest))]
    found_ms = untimed_ms(choose(runs, slower, final=True).reading, runs, slower)
    assert found_ms == (expected_ms and pytest.approx(expected_ms, rel=0.05))
