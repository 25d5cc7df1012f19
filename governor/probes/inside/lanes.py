"""A lane is calls that follow one another, and so may make a frame together. Usually it is a thread.

But a pool's worker takes whichever job is next, and an event loop runs many tasks by turns. Jobs and tasks that start
with different models are different stages, and never share a lane.
"""

import sys
import threading
from typing import Any

from .models import Attached
from .ring_format import LANES

# The functions that run one job after another, by module and name.
_WORKERS = {
    ("concurrent.futures.thread", "_worker"),
    ("concurrent.futures.process", "_process_worker"),
    ("multiprocessing.pool", "worker"),
    ("anyio._backends._asyncio", "run"),
}

_tasks: Attached[float] = Attached()


def of_task(model: float) -> float:
    """0 outside asyncio's tasks."""
    loop = getattr(sys.modules.get("asyncio.events"), "_get_running_loop", bool)()
    if not loop:
        return 0.0
    tasks = sys.modules["asyncio.tasks"]
    task = (getattr(tasks, "current_task", None) or tasks.Task.current_task)(loop)
    return 0.0 if task is None else _tasks.need(task, lambda task: id(task) % LANES + model)


def of_thread(model: float) -> float:
    """For its first call, or the first in a pool's job."""
    return threading.get_ident() % LANES + model


def worker() -> Any:
    """The code of the function that hands this thread its jobs, or None if it is not a pool's."""
    frame: Any = sys._getframe()
    while frame and (frame.f_globals.get("__name__"), frame.f_code.co_name) not in _WORKERS:
        frame = frame.f_back
    return frame and frame.f_code


def is_new_job(worker_code: Any) -> bool:
    """The job's outermost frame is marked, since keeping it would keep its variables alive."""
    job: Any = sys._getframe(4)  # above the probe's own
    caller = job.f_back
    while caller and caller.f_code is not worker_code:
        job, caller = caller, caller.f_back
    if job.f_trace is not None:  # ours, or a debugger's
        return False
    job.f_trace = _mark
    return True


def _mark(*_: Any) -> Any:
    return _mark
