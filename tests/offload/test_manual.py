import inspect
import itertools
import time

import pytest

from governor.offload import Router
from tests.offload.stand_ins import StandIn, frame
from tests.test_guides import GUIDES, blocks, missing_from, reference


class Offloaded(Exception):
    pass


def test_the_guides_example_offloads():
    def net(array):
        time.sleep(0.05)
        return 2 * array

    def heard(way):
        if way == "edge":
            raise Offloaded

    ((_, program),) = blocks(GUIDES / "offload.md")
    with StandIn() as server:
        for old, new in (("http://edge:8000", server.url), ('"scores"', '"y"'), ("=280", "=20_000")):
            assert old in program
            program = program.replace(old, new)
        with pytest.raises(Offloaded):
            exec(program, {"net": net, "camera": itertools.repeat(frame(0)["x"], 2000), "print": heard})


def test_the_reference_names_every_option_and_call():
    names = [*inspect.signature(Router).parameters, *(name for name in vars(Router) if not name.startswith("_"))]
    assert missing_from(reference("offload"), names) == []
