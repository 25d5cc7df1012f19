"""The socket methods that only a simulated board's daemon has."""

from __future__ import annotations

import asyncio
from typing import Callable, Optional

from pydantic import Field

from governor.base.timebase import Timebase
from governor.daemon.socket.requests import Named, Params
from governor.daemon.socket.rpc import Method
from governor.model.plan import LONGEST_MS, SHORTEST_MS


class Infer(Named):
    count: int = Field(default=1, ge=1, le=1000)
    period_ms: Optional[float] = Field(default=None, ge=SHORTEST_MS, le=LONGEST_MS)


def sim_methods(
    time: Timebase, infer: Callable[[str], float], settings: Callable[[], dict[str, str]] | None = None
) -> dict[str, Method]:
    def one_frame(model: str, start_s: float) -> tuple[float, float]:
        if start_s > time.now_s():
            time.sleep(start_s - time.now_s())
        latency_ms = infer(model)
        return time.now_s(), latency_ms

    async def frames(_peer: object, params: Infer) -> object:
        # One job a frame, so that a daemon that is stopping waits for one frame at most.
        loop, first_s, period_s = asyncio.get_running_loop(), time.now_s(), (params.period_ms or 0) / 1000
        starts_s = (first_s + index * period_s for index in range(params.count))
        return [await loop.run_in_executor(None, one_frame, params.model, start_s) for start_s in starts_s]

    methods = {"sim.infer": Method(Infer, frames)}
    if settings:
        methods["sim.settings"] = Method(Params, lambda _peer, _params: settings())
    return methods
