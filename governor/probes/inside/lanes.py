"""A lane is calls that follow one another, and so may make a frame together. Usually it is a thread.

But a pool's thread takes whichever job is next, and an event loop runs many tasks by turns. Jobs and tasks that start
with different models are different stages, and never share a lane.
"""

import functools
import sys
import threading
from typing import Any, Callable

from .hiding import passed_over
from .models import Attached

_tasks: Attached[float] = Attached()


def of_task(model: float) -> float:
    """0 outside asyncio's tasks."""
    loop = getattr(sys.modules.get("asyncio.events"), "_get_running_loop", bool)()
    if not loop:
        return 0.0
    tasks = sys.modules["asyncio.tasks"]
    task = (getattr(tasks, "current_task", None) or tasks.Task.current_task)(loop)
    return 0.0 if task is None else _tasks.need(task, lambda task: id(task) + model)


def of_thread(model: float, on_next_job: Callable[[], None]) -> float:
    """For its first call, or the first in a pool's job."""
    job_class: Any = getattr(sys.modules.get("concurrent.futures.thread"), "_WorkItem", None)
    if job_class is not None and not hasattr(job_class.run, "starts_lane"):
        original = job_class.run

        @functools.wraps(original)
        @passed_over
        def run(*args: Any) -> Any:
            on_next_job()
            return original(*args)

        vars(run)["starts_lane"] = True
        job_class.run = run
    return threading.get_ident() + model
