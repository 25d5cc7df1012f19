"""Which calls start a frame, learned from one thread's recent calls.

A program that keeps a rate waits between frames, and those waits decide. In one that never waits, a frame starts with
the first model that keeps coming back.
"""

from __future__ import annotations

from collections import Counter, defaultdict
from typing import Callable, NamedTuple, Sequence, Tuple

LONG_S = 1.0  # no frame holds a wait this long
# A wait is a pause between frames if it is this long, and this share of the time in calls.
_LEAST_PAUSE_S, _LEAST_PAUSE_SHARE = 0.001, 0.1
_LEAST_BURSTS, _REGULAR_SHARE = 4, 0.8
_MOST_CALLS = 64  # in a usual frame
_GAP_NOISE_S = 0.0002
_EVEN = 1.05  # the most by which the intervals of one clock differ

Turn = Tuple[str, str]  # the model called before, and this one


class Call:
    rank = 0  # how many models the thread had called before it first called this one
    after = ""  # the model of the thread's previous call
    gap_s = 0.0  # since that call ended
    wait_s = 0.0  # the part of the gap for which the thread did not run
    end_s: float | None = None
    abandoned = False

    def __init__(self, model: str, start_s: float, work: float = 1.0, alone: bool = False) -> None:
        """A call that is `alone` is a frame by itself, whatever else is called."""
        self.model, self.start_s, self.work, self.alone = model, start_s, work, alone

    @property
    def turn(self) -> Turn:
        return self.after, self.model


class Cycle(NamedTuple):
    leader: str
    others: frozenset[str] = frozenset()  # models that start some frames in the leader's place, or ahead of it
    within: frozenset[Turn] = frozenset()  # turns to the leader that start no frame
    repeats: int = 0  # if a frame is this many calls of the leader alone
    pause_s: float = 0.0  # between frames, if it was learned from that

    def starts(self, call: Call, calls_in_frame: int) -> bool:
        if call.wait_s >= LONG_S:
            return True
        if self.repeats and call.turn == (self.leader, self.leader):
            return calls_in_frame >= self.repeats or call.wait_s > self.pause_s / 2
        return (call.model == self.leader or call.model in self.others) and call.turn not in self.within


def learn(calls: Sequence[Call], known: Cycle | None = None) -> Cycle:
    """What is `known` stands until the calls contradict it, because lower clocks make the pauses vanish."""
    if known and _is_disproved(known, calls):
        known = None
    usual = _recurring_leader(calls, known)
    paced = _from_pauses(calls, known.leader if known else usual) or _from_bursts(calls, usual)
    if paced:
        # Pauses that shrink can no longer show who else starts a frame, or how many calls make one.
        same = known and known.leader == paced.leader and paced.pause_s < known.pause_s / 2
        return known if known and same else paced
    return known if known and known.pause_s else Cycle(usual)


def key_of(model: str) -> str:
    """Whichever copy was called."""
    return model.partition("#")[0]


def _median(values: Sequence[float]) -> float:
    """Not from `statistics`, whose import the program would have to wait for."""
    return sorted(values)[(len(values) - 1) // 2]


def _by_turn(calls: Sequence[Call], value: Callable[[Call], float]) -> dict[Turn, tuple[float, int]]:
    """The median and the count, for turns that recur."""
    values = defaultdict(list)
    for call in calls:
        values[call.turn].append(value(call))
    return {turn: (_median(each), len(each)) for turn, each in values.items() if len(each) > 1}


def _least_pause_s(calls: Sequence[Call], frames: int) -> float:
    # Medians, since a cold call can take longer than all the others together.
    durations = _by_turn(calls, lambda call: (call.end_s or call.start_s) - call.start_s)
    busy_s = sum(duration_s * count for duration_s, count in durations.values())
    return max(_LEAST_PAUSE_S, _LEAST_PAUSE_SHARE * busy_s / frames)


def _from_pauses(calls: Sequence[Call], favourite: str) -> Cycle | None:
    waits = _by_turn(calls, lambda call: call.wait_s)
    waited_s: dict[str, float] = defaultdict(float)
    for (_, model), (wait_s, count) in waits.items():
        waited_s[model] += wait_s * count
    if not waited_s:
        return None
    leader = max(waited_s, key=lambda model: waited_s[model] * (2 if model == favourite else 1))
    pause_s, frames = max((each for turn, each in waits.items() if turn[1] == leader), key=lambda x: x[0] * x[1])
    if pause_s < _least_pause_s(calls, frames):
        return None
    paused = {turn for turn, (wait_s, _) in waits.items() if wait_s >= pause_s / 2}
    again = leader, leader
    starters = {model for _, model in paused}
    # If the leader is a frame by itself, so is another model after a pause.
    if again in paused or _take_turns(calls, paused):
        within = frozenset(turn for turn in waits.keys() - paused if turn[0] != turn[1] and set(turn) <= starters)
        return Cycle(leader, frozenset(starters - {leader}), within, pause_s=pause_s)
    repeated = again in waits and waits[again][0] < _LEAST_PAUSE_S
    return Cycle(leader, within=frozenset([again] if repeated else []), pause_s=pause_s)


def _take_turns(calls: Sequence[Call], paused: set[Turn]) -> bool:
    """Whether several models each start frames: they are copies of one, or they start to the beat of one clock."""
    starters = {model for _, model in paused}
    if len({key_of(model) for model in starters}) == 1:
        return len(starters) > 1
    starts = [call for call in calls if call.turn in paused]
    interval_s = {later: later.start_s - earlier.start_s for earlier, later in zip(starts, starts[1:])}
    usual_s = [each for each, _ in _by_turn(starts[1:], interval_s.__getitem__).values()]
    return len(usual_s) > 1 and max(usual_s) < _EVEN * min(usual_s)


def _between_pauses(calls: Sequence[Call], pause_s: float) -> list[int]:
    """How many calls lie between each pause and the next."""
    pauses = [at for at, call in enumerate(calls) if call.wait_s > pause_s / 2]
    return [later - earlier for earlier, later in zip(pauses, pauses[1:])]


def _from_bursts(calls: Sequence[Call], leader: str) -> Cycle | None:
    """Tiles or cameras through one model: always the same number of calls between two pauses."""
    calls = [call for call in calls if call.turn == (leader, leader)]
    waits_s = sorted(call.wait_s for call in calls if call.wait_s >= _LEAST_PAUSE_S)
    if len(waits_s) <= _LEAST_BURSTS:
        return None
    lengths = _between_pauses(calls, waits_s[-_LEAST_BURSTS] / 2)
    repeats, bursts = Counter(lengths).most_common(1)[0]
    regular = bursts >= _LEAST_BURSTS and bursts * repeats >= _REGULAR_SHARE * (len(calls) - 2 * repeats)
    pause_s = _median(waits_s[-bursts:])
    if regular and 1 < repeats <= _MOST_CALLS and pause_s >= _least_pause_s(calls, bursts):
        return Cycle(leader, repeats=repeats, pause_s=pause_s)
    return None


def _is_disproved(cycle: Cycle, calls: Sequence[Call]) -> bool:
    if not any(call.model == cycle.leader for call in calls):
        return True
    lengths = _between_pauses(calls, cycle.pause_s) if cycle.repeats else []
    misfits = sum(length % cycle.repeats > 0 for length in lengths)
    return misfits > max(_LEAST_BURSTS, (1 - _REGULAR_SHARE) * len(lengths))


def _recurring_leader(calls: Sequence[Call], known: Cycle | None) -> str:
    returns = Counter(call.model for call in calls if call.after != call.model or call is calls[0])
    counts, ranks = Counter(call.model for call in calls), {call.model: call.rank for call in calls}
    recurring = [model for model in returns if returns[model] > 1 and counts[model] * _MOST_CALLS >= len(calls)]
    if not recurring:
        last = calls[-1]
        return known.leader if known else last.model if last.after == last.model else calls[0].model
    gaps = _by_turn(calls, lambda call: call.gap_s)

    def loops_within_frames(model: str) -> bool:
        """Its calls follow each other much more closely than they follow or precede any other."""
        around = [gap_s for turn, (gap_s, _) in gaps.items() if model in turn and turn[0] != turn[1]]
        return (model, model) in gaps and 2 * gaps[model, model][0] + _GAP_NOISE_S < min(around, default=0.0)

    return min(recurring, key=lambda model: (loops_within_frames(model), ranks[model]))
