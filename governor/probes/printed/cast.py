"""What the words say of each of a frame's times. A time is known by its place among them."""

from __future__ import annotations

import re
from typing import NamedTuple

from governor.probes.printed import words
from governor.probes.printed.relations import is_one_network, is_setting, is_total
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
    around: frozenset[int]  # the stages, and loading and waiting
    settings: frozenset[int]  # never change, although they have the digits to show it
    inputs: frozenset[int]  # may have to wait for their frame
    may_enclose: frozenset[int]  # others
    surely_work: frozenset[int]  # named as the model or the work around it
    likely_work: frozenset[int]  # the inference is among these

    def has_input(self, terms: frozenset[int]) -> bool:
        return bool((self.parts if self.are_totals else terms) & self.inputs)


def cast_of(columns: list[Column], suggested: frozenset[int]) -> Cast:
    def having(role: Role) -> frozenset[int]:
        return frozenset(term for term, column in enumerate(columns) if column.key.kind.role is role)

    every = frozenset(range(len(columns)))
    totals = frozenset(term for term in every if is_total(columns[term], columns))
    parts, are_totals = every - totals, suggested <= totals
    vying = totals if are_totals else parts | suggested
    # Beside an inference, a "network" may be the one with the cables.
    models = frozenset(term for term in having(Role.MODEL) if _says_more_than_network(columns[term])) or having(
        Role.MODEL
    )
    stages, around = having(Role.STAGE), having(Role.STAGE) | having(Role.OTHER)
    named = (models | having(Role.WHOLE)) & vying
    unnamed = vying - named - stages
    vague = frozenset(term for term in named if not is_one_network(columns[term]))
    inputs = frozenset(term for term in every if words.INPUT.search(columns[term].key.label))
    return Cast(
        suggested,
        are_totals,
        vying,
        parts,
        named,
        unnamed,
        stages,
        around,
        settings=frozenset(term for term in stages if is_setting(columns[term], columns)),
        inputs=inputs,
        may_enclose=unnamed | vague if len(vague) > 1 else unnamed,
        surely_work=(models | stages) & (parts - inputs),
        likely_work=models & parts or parts - around or suggested,
    )


def _says_more_than_network(column: Column) -> bool:
    return words.mentions(Role.MODEL, re.sub(r"\bnetwork\b", "", column.key.label))
