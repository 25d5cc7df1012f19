"""The receipt's spells, on a made-up board whose power is whatever a test says."""

import random

import pytest

from governor.control.frames.meter import Meter
from governor.control.margin.miss_account import MissAccount
from governor.control.receipt.comparison import Comparison, Turns
from governor.control.receipt.spell import Ruler
from governor.control.receipt.statement import statement, stock_run
from governor.model.profile import StockRun

PERIOD_S = 0.1


class Bench:
    def __init__(self, turns=Turns.AS_NEEDED, earlier=(), seed=0, noise=0.02):
        self.comparison = Comparison(turns, not earlier, True, earlier, 0.0)
        self.now_s, self._meter, self._account = 0.0, Meter(), MissAccount(99)
        self._random, self._noise, self._reading_w = random.Random(seed), noise, 3.0

    def run(self, seconds, stock_w, governed_w):
        """The sensor lags as an Orin's does. Returns the receipt."""
        comparison = self.comparison
        for _ in range(round(seconds / PERIOD_S)):
            stock = comparison.wants_stock or comparison.stock_rules
            self.now_s += PERIOD_S
            self._reading_w += 0.21 * ((stock_w if stock else governed_w) - self._reading_w)
            self._meter.add(self.now_s, self._reading_w * self._random.lognormvariate(0, self._noise))
            if stock:
                comparison.count_stock(50, 100, False)
            ruler = Ruler.STOCK if stock else Ruler.GOVERNOR
            comparison.add(ruler, self.now_s - 0.05, self.now_s, self._meter, self._account)
        return statement(comparison, PERIOD_S, "not yet")


@pytest.mark.parametrize("turns", [Turns.AS_NEEDED, Turns.INTERLEAVED])
def test_the_interval_covers_the_truth_and_is_narrow(turns):
    intervals = [Bench(turns, seed=seed, noise=0.05).run(40, 5, 4)["saving_interval_percent"] for seed in range(100)]
    assert sum(low <= 20 <= high for low, high in intervals) >= 95
    assert sorted(high - low for low, high in intervals)[50] < 6


def test_the_interval_allows_for_a_scene_that_stocks_spells_did_not_see():
    bench = Bench()
    bench.run(30, 5, 4)
    for second in range(90):
        receipt = bench.run(1, *(watts * (1.05, 0.99)[second % 4 < 2] for watts in (5, 4)))
    low, high = receipt["saving_interval_percent"]
    assert low < 20 < high


def test_nothing_is_claimed_before_both_have_been_measured():
    receipt = Bench().run(8, 5, 4)
    assert (receipt["energy_mj"], receipt["saving_percent"], receipt["verdict"]) == (None, None, "not yet")
    assert receipt["stock"]["energy_mj"] == pytest.approx(500, rel=0.02)


def test_stock_that_is_as_good_is_said_to_be():
    assert "as good" in Bench().run(60, 4, 4)["verdict"]


def test_stock_that_is_better_rules_from_then_on():
    bench = Bench()
    receipt = bench.run(90, 4, 4.6)
    assert (bench.comparison.stock_rules, receipt["saving_percent"]) == (True, 0)
    assert receipt["energy_mj"] == pytest.approx(400, rel=0.01)
    assert "stock governors rule" in receipt["verdict"]


@pytest.mark.parametrize("extra_w", [2, -2])
def test_another_programs_power_is_not_taken_for_a_saving_or_a_loss(extra_w):
    bench = Bench()
    bench.run(60, 6, 5)
    savings = [bench.run(1, 6 + extra_w, 5 + extra_w)["saving_percent"] for _ in range(60)]
    before, after = 100 / 6, 100 / (6 + extra_w)
    assert all(min(before, after) - 3 < saving < max(before, after) + 3 for saving in savings)
    assert savings[-1] == pytest.approx(100 / (6 + extra_w / 2), abs=1.5)
    assert 100 * bench.comparison.saving.share == pytest.approx(after, abs=1.5)
    assert not bench.comparison.stock_rules


def test_a_costly_stretch_stays_in_the_receipt():
    bench = Bench()
    for seconds, governed_w in ((80, 3), (40, 4.5), (200, 3)):
        receipt = bench.run(seconds, 5, governed_w)
    low, high = receipt["saving_interval_percent"]
    assert 30 < low < 36.5 < high < 40


@pytest.mark.parametrize(("stock_w", "truth"), [(5, 30), (6, 36.4)])
def test_a_stretch_for_which_stock_cannot_be_measured_counts_with_a_wider_interval(stock_w, truth):
    bench = Bench()
    bench.run(80, 5, 3)
    bench.comparison.turns = Turns.NONE
    receipt = bench.run(64, stock_w, 4)
    low, high = receipt["saving_interval_percent"]
    assert low < truth < high < 40
    assert "not been measured since" in receipt["verdict"]


def test_stock_is_not_kept_waiting_when_governing_begins_to_cost_more_than_it_did():
    bench = Bench()
    for seconds, governed_w in ((40, 3), (40, 3.5), (40, 3), (40, 3.5)):
        bench.run(seconds, 5, governed_w)
    bench.run(60, 5, 6)
    assert bench.comparison.stock_rules


@pytest.mark.parametrize(("governed_w", "is_borrowed"), [(4, True), (4.5, False)])
def test_an_earlier_runs_figure_serves_only_a_run_that_is_alike(governed_w, is_borrowed):
    earlier = StockRun(deadline_ms=100, period_ms=100, latency_ms=50, energy_mj=800, error_mj=4, governed_mj=400)
    bench = Bench(earlier=[earlier])
    assert bench.run(45, 5, governed_w)["stock"]["energy_mj"] == pytest.approx(800 if is_borrowed else 500, rel=0.02)
    assert (stock_run(bench.comparison, 100) is None) == is_borrowed


@pytest.mark.parametrize("disturbed_s", [0, 12])
def test_a_load_that_passes_during_one_of_stocks_spells_is_outvoted(disturbed_s):
    bench = Bench()
    receipts = [bench.run(1, 5 + 2 * (disturbed_s <= second < disturbed_s + 6), 4) for second in range(60)]
    assert receipts[25]["saving_percent"] is None
    assert receipts[-1]["saving_percent"] == pytest.approx(20, abs=2)
    assert stock_run(bench.comparison, 100).energy_mj == pytest.approx(500, rel=0.02)
