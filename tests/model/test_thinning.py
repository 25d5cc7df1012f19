import pytest

from governor.board.catalog import CATALOG, steps_for
from governor.model.clocks import Steps
from governor.model.thinning import KEPT_RATES, thinned

THOR = steps_for("thor")


@pytest.mark.parametrize("board", sorted(set(CATALOG) - {"thor"}))
def test_a_board_with_few_rates_keeps_them_all(board):
    assert thinned(steps_for(board, 0)) == steps_for(board, 0)


def test_many_rates_become_few_that_reach_both_ends_with_no_wide_gap():
    few = thinned(THOR)
    assert (few.bottom, few.top, few.emc_mhz) == (THOR.bottom, THOR.top, THOR.emc_mhz)
    assert len(few.gpu_mhz) == KEPT_RATES
    assert set(few.gpu_mhz) < set(THOR.gpu_mhz)
    assert max(high / low for low, high in zip(few.gpu_mhz, few.gpu_mhz[1:])) < 1.15
    assert thinned(few) == few


def test_measured_rates_are_among_those_kept():
    measured_mhz = THOR.gpu_mhz[10:-10:17]
    few = thinned(THOR, keep=Steps.of((), measured_mhz, ()))
    assert set(measured_mhz) < set(few.gpu_mhz)
    assert len(few.gpu_mhz) == KEPT_RATES
