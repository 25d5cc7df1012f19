"""The child process that runs the search. It stays only while a model is being learned."""

from __future__ import annotations

import asyncio
import contextlib
import os
import subprocess
from typing import Callable

from governor.base.own_python import module_command
from governor.model.study import Advice, Study

_ANSWER_TIMEOUT_S = 300.0
_IDLE_S = 60.0
_LONGEST_LINE_BYTES = 16 << 20


class Searcher:
    def __init__(self) -> None:
        self._studies: asyncio.Queue[tuple[Study, Callable[[Advice], None]]] = asyncio.Queue()
        self._child: asyncio.subprocess.Process | None = None

    def ask(self, study: Study, done: Callable[[Advice], None]) -> None:
        self._studies.put_nowait((study, done))

    async def serve(self) -> None:
        loop, idle = asyncio.get_running_loop(), None
        try:
            while True:
                study, done = await self._studies.get()
                if idle:
                    idle.cancel()
                try:
                    advice = await asyncio.wait_for(self._answer(study), _ANSWER_TIMEOUT_S)
                except (OSError, ValueError, asyncio.TimeoutError) as error:
                    advice = Advice(step=None, problem=f"The search failed: {error or 'it took too long'}.")
                if advice.step:
                    idle = loop.call_later(_IDLE_S, self._dismiss)
                else:
                    self._dismiss()
                loop.call_soon(done, advice)
        finally:
            self._dismiss()

    async def _answer(self, study: Study) -> Advice:
        if self._child is None:
            # The working directory is first on a module's import path, so it must be one that only root can write.
            self._child = await asyncio.create_subprocess_exec(
                *("nice", *module_command("governor.daemon.search_job")),
                stdin=subprocess.PIPE,
                stdout=subprocess.PIPE,
                cwd="/",
                env={**os.environ, "OMP_NUM_THREADS": "1", "OPENBLAS_NUM_THREADS": "1"},
                limit=_LONGEST_LINE_BYTES,
                start_new_session=True,  # or Ctrl-C for a daemon at a terminal would reach it too
            )
        assert self._child.stdin
        assert self._child.stdout
        self._child.stdin.write(study.model_dump_json().encode() + b"\n")
        line = await self._child.stdout.readline()
        if not line:
            raise OSError(f"it ended with status {await self._child.wait()}")
        return Advice.model_validate_json(line)

    def _dismiss(self) -> None:
        child, self._child = self._child, None
        if child and child.stdin:
            child.stdin.close()
            with contextlib.suppress(ProcessLookupError):
                child.kill()
