"""Runs a model in the user's own Python. A script: it needs only Python 3.6 and the framework, not governor.

    python runner.py '{"kind": "onnx", "source": "net.onnx", "shapes": {}, "cpu": false}'

The argument is a Job of loaders/job.py.
Each line of input, {"count": 10, "duration_s": 1.0, "period_ms": null}, asks for one run. Replies are JSON after
MARK, as frameworks print to the same streams. The end of the input ends the script.
"""

import importlib
import json
import os
import sys
import time
import types
from typing import Any, Callable, List, Tuple

MARK = "@governor "

# Frameworks tune kernels and grow their memory pools during the first few calls.
_WARM_UP_CALLS = 3
_REPLY_INTERVAL_S = 1.0
_REPLY_BATCH = 1000
_LOADERS = {"onnx": "onnx_file", "torchscript": "torch_file", "torchvision": "torch_file"}


def run(infer: Callable[[], Any], count: int, duration_s: float, period_ms: float) -> None:
    timings: List[Tuple[float, float]] = []
    first_s = replied_s = end_s = time.monotonic()
    done = 0
    while done < count or end_s - first_s < duration_s:
        if period_ms:
            time.sleep(max(first_s + done * period_ms / 1000 - time.monotonic(), 0))
        start_s = time.monotonic()
        infer()
        end_s = time.monotonic()
        done += 1
        timings.append((end_s, 1000 * (end_s - start_s)))
        if end_s - replied_s > _REPLY_INTERVAL_S or len(timings) >= _REPLY_BATCH:
            reply(inferences=timings, done=False)
            timings, replied_s = [], end_s
    reply(inferences=timings, done=True)


def reply(**fields: Any) -> None:
    sys.stdout.write("\n" + MARK + json.dumps(fields) + "\n")
    sys.stdout.flush()


def _import_loader(name: str) -> Any:
    """Under a package name of its own, since putting governor on the path would bring its libraries too."""
    package = sys.modules.setdefault("governor_loaders", types.ModuleType("governor_loaders"))
    package.__path__ = [os.path.join(os.path.dirname(os.path.abspath(__file__)), "loaders")]
    return importlib.import_module("governor_loaders." + name)


def main() -> None:
    # This folder comes first on the path, and its modules could hide a framework's own.
    del sys.path[0]
    jobs = _import_loader("job")
    job = jobs.Job(**json.loads(sys.argv[1]))
    try:
        infer, settle = _import_loader(_LOADERS[job.kind]).load(job)
        for _ in range(_WARM_UP_CALLS):
            infer()
        runtime, on_gpu = settle()
    except ImportError as error:
        reply(missing=str(error))
    except jobs.UsageError as error:
        reply(problem=error.args[0], remedy=error.args[1])
    except Exception as error:
        reply(failed=str(error) or type(error).__name__)
    else:
        reply(runtime=runtime, on_gpu=on_gpu)
        for line in sys.stdin:
            run(infer, **json.loads(line))


if __name__ == "__main__":
    main()
