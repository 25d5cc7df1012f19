import pytest

from governor.bench.policy_rows import PolicyRow, Run, compute_only, findings
from governor.model.plan import Goal
from tests.control.harness import RESNET, STEPS, true_ms


def test_a_deadline_is_kept_with_exactly_the_allowed_misses():
    assert Run([1.0] * 999 + [9.0], None).keeps(Goal(5, percentile=99.9))
    assert not Run([1.0] * 998 + [9.0] * 2, None).keeps(Goal(5, percentile=99.9))


def test_a_run_that_falls_behind_its_period_does_not_count_as_kept():
    assert not Run([40.0] * 100, None).keeps(Goal(50, 33))


def test_compute_only_is_the_best_step_with_memory_at_the_top():
    clocks = compute_only(RESNET, STEPS, Goal(260))
    assert clocks.emc_mhz == 1600
    assert true_ms(RESNET, clocks) <= 260 < true_ms(RESNET, clocks._replace(gpu_mhz=clocks.gpu_mhz - 76.8))


@pytest.mark.parametrize(
    ("stock", "auto", "expected"),
    [
        ((5, 100), (5, 80), ["auto used 20.0% less energy than stock."]),
        (
            (5, 100),
            (5, 125),
            ["auto used 25.0% more energy than stock.", "auto does not win: stock kept the deadline with 20.0% less."],
        ),
        ((15, 100), (5, 125), ["auto used 25.0% more energy than stock, which did not keep the deadline."]),
        ((5, None), (15, None), ["auto did not keep the deadline at p99; stock did."]),
    ],
)
def test_findings_tell_of_losses_too(stock, auto, expected):
    rows = [PolicyRow(name, None, Run([ms] * 10, mj)) for name, (ms, mj) in (("stock", stock), ("auto", auto))]
    assert list(findings(rows, Goal(10))) == expected
