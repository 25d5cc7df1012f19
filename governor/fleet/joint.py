"""The method `best`: who offloads and the shares, chosen together by branch and bound.

At any price for bandwidth each device can decide alone, and the sum of their costs less the price of the whole band
is a lower bound on every plan (Lagrangian relaxation). The bound is highest at the price where use crosses the band.
The choices on either side of that price differ in a few devices: they give good plans, and the place to branch.
"""

from __future__ import annotations

import heapq
import itertools
import math
from typing import NamedTuple

import numpy as np

from governor.fleet.radio import Floats, Indices, Links, Mask
from governor.fleet.shares import bracket_price, split

GAP_TOLERANCE = 1e-4
# Nodes times devices. It lets a small fleet finish, and stops a large one, whose first bound is already close.
_WORK_LIMIT = 50_000
_MIN_NODES = 8


class Choice(NamedTuple):
    offloading: Indices
    shares_hz: Floats
    lower_bound_j: float  # on the total of any plan that misses no more deadlines


class _Node(NamedTuple):
    """Part of the search space: devices that must and must not offload, and how many optional ones may."""

    taken: tuple[int, ...]
    barred: tuple[int, ...]
    fewest: int
    most: int


def choose(links: Links, bandwidth_hz: float, local_j: Floats, needy: Mask, rival: Indices) -> Choice:
    """Serve as many `needy` devices (those too slow locally) as fit, and then spend the least energy.

    The result is no worse than any plan that offloads the devices in `rival` and serves as many.
    """
    reachable = np.flatnonzero(links.least_share_hz <= bandwidth_hz)
    can_gain = links.take(reachable).energy_j(np.array(bandwidth_hz)) < local_j[reachable]
    is_needy = needy[reachable]
    candidates = np.concatenate([reachable[is_needy], reachable[can_gain & ~is_needy]])
    others_j = float(np.delete(local_j, candidates).sum())
    if not len(candidates):
        return Choice(candidates, np.zeros(0), others_j)

    search = _Search(links.take(candidates), bandwidth_hz, local_j[candidates], int(is_needy.sum()), others_j)
    search.consider(np.isin(candidates, rival))
    lower_bound_j = search.run()
    return Choice(candidates[search.best_set], search.best_shares_hz, lower_bound_j)


class _Search:
    """The first `needy_count` devices are needy and the rest optional. A set is a mask of those that offload."""

    def __init__(self, links: Links, bandwidth_hz: float, local_j: Floats, needy_count: int, others_j: float) -> None:
        self._links = links
        self._bandwidth_hz = bandwidth_hz
        self._local_j = local_j
        self._others_j = others_j  # of the devices that are local in any case
        self._size = len(local_j)
        self._needy = np.arange(self._size) < needy_count
        self._seen: set[bytes] = set()

        # The smallest needs first: no other choice serves more.
        needs_hz = links.least_share_hz[:needy_count]
        by_need = np.argsort(needs_hz, kind="stable")
        served = by_need[np.cumsum(needs_hz[by_need]) <= bandwidth_hz]
        self._quota = len(served)
        self._best_j = math.inf
        self._evaluate(np.isin(np.arange(self._size), served))

    def run(self) -> float:
        """Improve the best plan until it is proved close enough or the work runs out. Returns the lower bound."""
        ties = itertools.count()
        queue = [(-math.inf, next(ties), _Node((), (), 0, self._size))]
        for _ in range(max(_WORK_LIMIT // self._size, _MIN_NODES)):
            if not queue or queue[0][0] >= self._best_j * (1 - GAP_TOLERANCE):
                break
            parent_bound_j, _, node = heapq.heappop(queue)
            bound_j, children = self._explore(node)
            for child in children:
                heapq.heappush(queue, (max(bound_j, parent_bound_j), next(ties), child))
        return min(queue[0][0], self._best_j) if queue else self._best_j

    def consider(self, chosen: Mask) -> None:
        fits = self._links.least_share_hz[chosen].sum() <= self._bandwidth_hz
        if fits and np.count_nonzero(chosen & self._needy) == self._quota and chosen.tobytes() not in self._seen:
            self._evaluate(chosen)

    def _evaluate(self, chosen: Mask) -> None:
        self._seen.add(chosen.tobytes())
        links = self._links.take(chosen)
        shares_hz = split(links, self._bandwidth_hz)
        offload_j = links.energy_j(shares_hz)
        losing = (offload_j >= self._local_j[chosen]) & ~self._needy[chosen]
        total_j = self._total_j(chosen, offload_j)
        if losing.any():
            # They are better off at home, and the others gain their bandwidth.
            rest = chosen.copy()
            rest[chosen] = ~losing
            self.consider(rest)
        elif total_j < self._best_j:
            self._best_j, self.best_set, self.best_shares_hz = total_j, chosen, shares_hz

    def _total_j(self, chosen: Mask, offload_j: Floats) -> float:
        return self._others_j + float(self._local_j[~chosen].sum() + offload_j.sum())

    def _explore(self, node: _Node) -> tuple[float, list[_Node]]:
        """The node's lower bound and its two halves; no halves once its best plan has been tried."""

        def used_hz(prices: Floats) -> Floats:
            chosen, shares_hz, _ = self._respond(node, prices)
            used: Floats = (shares_hz * chosen).sum(axis=1)
            return used

        prices = bracket_price(used_hz, self._bandwidth_hz, self._size)
        (over, under), (_, shares_hz), (_, offload_j) = self._respond(node, prices)
        spare_hz = self._bandwidth_hz - (shares_hz * under).sum()
        # If nothing here fits, the price is at its ceiling and the spare is negative: the bound rules the node out.
        bound_j = self._total_j(under, offload_j[under]) - float(prices[1, 0] * spare_hz)
        if np.array_equal(over, under):
            self.consider(under)
            return bound_j, []
        return bound_j, self._branch(node, under, over, shares_hz, spare_hz)

    def _respond(self, node: _Node, prices: Floats) -> tuple[Mask, Floats, Floats]:
        """For each price: who offloads, and every device's share and energy if it does."""
        shares_hz = np.minimum(self._links.demand_hz(prices), self._bandwidth_hz)
        offload_j = self._links.energy_j(shares_hz)
        profit_j = self._local_j - offload_j - prices * shares_hz
        profit_j[:, node.taken] = np.inf
        profit_j[:, node.barred] = -np.inf
        needy = _most_profitable(profit_j[:, self._needy], self._quota, self._quota)
        optional = _most_profitable(profit_j[:, ~self._needy], node.fewest, node.most)
        return np.hstack([needy, optional]), shares_hz, offload_j

    def _branch(self, node: _Node, under: Mask, over: Mask, shares_hz: Floats, spare_hz: float) -> list[_Node]:
        """Move from the set that fits towards the one that does not, and branch on the move that fills the band.

        The first moves swap two devices of a kind, as the needy come first in both lists; the rest add one.
        """
        entering, leaving = np.flatnonzero(over & ~under), np.flatnonzero(under & ~over)
        extra_hz = shares_hz[entering]
        extra_hz[: len(leaving)] -= shares_hz[leaving]
        fitting = min(int(np.count_nonzero(np.cumsum(extra_hz) <= spare_hz)), len(entering) - 1)
        for moves in (fitting, fitting + 1):
            chosen = under.copy()
            chosen[entering[:moves]] = True
            chosen[leaving[:moves]] = False
            self.consider(chosen)
        if fitting < len(leaving):
            device = int(entering[fitting])
            return [node._replace(taken=(*node.taken, device)), node._replace(barred=(*node.barred, device))]
        # On the count rather than on a device: in a fleet of look-alikes, another would just take its place.
        count = int(np.count_nonzero(chosen & ~self._needy))
        return [node._replace(most=count - 1), node._replace(fewest=count)]


def _most_profitable(profit_j: Floats, fewest: int, most: int) -> Mask:
    """In each row the devices that profit, or the nearest number of them between `fewest` and `most`."""
    counts = np.clip(np.count_nonzero(profit_j > 0, axis=1), fewest, most)
    ranks = np.argsort(np.argsort(-profit_j, axis=1, kind="stable"), axis=1)
    chosen: Mask = ranks < counts[:, None]
    return chosen
