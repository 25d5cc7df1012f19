"""What the words say of each of a frame's times. A time is known by its place among them."""

from __future__ import annotations

from typing import NamedTuple

from governor.probes.printed import words
from governor.probes.printed.relations import is_network, is_total
from governor.probes.printed.series import Column
from governor.probes.printed.words import Role


class Cast(NamedTuple):
    suggested: frozenset[int]  # by the words, as the terms of the latency
    are_totals: bool  # the suggested ones
    vying: frozenset[int]  # for a place in the latency: totals with totals, and parts with parts
    parts: frozenset[int]  # all but the totals
    named: frozenset[int]  # as an inference or a total
    unnamed: frozenset[int]
    stages: frozenset[int]
    inputs: frozenset[int]  # may have to wait for their frame
    may_enclose: frozenset[int]  # others
    likely_work: frozenset[int]  # the inference is among these


def cast_of(columns: list[Column], suggested: frozenset[int]) -> Cast:
    def having(role: Role) -> frozenset[int]:
        return frozenset(term for term, column in enumerate(columns) if column.key.kind.role is role)

    every = frozenset(range(len(columns)))
    totals = frozenset(term for term in every if is_total(columns[term], columns))
    parts, are_totals = every - totals, suggested <= totals
    vying = totals if are_totals else parts | suggested
    stages, unnamed = having(Role.STAGE), having(Role.TIME) & vying
    named = vying - stages - unnamed
    # "Detection" may well enclose "inference", whereas a detector and a classifier are two things.
    vague = frozenset(term for term in named if not is_network(columns[term]))
    inputs = frozenset(term for term in every if words.INPUT.search(columns[term].key.label))
    may_enclose = unnamed | vague if len(vague) > 1 else unnamed
    likely_work = having(Role.MODEL) & parts or parts - stages or suggested
    return Cast(suggested, are_totals, vying, parts, named, unnamed, stages, inputs, may_enclose, likely_work)
