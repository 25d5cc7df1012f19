"""Answer each Study on standard input with a line of Advice, so that the daemon need not load SciPy."""

from __future__ import annotations

import sys

from governor.calibrate.study import advise
from governor.model.study import Study

if __name__ == "__main__":
    for line in sys.stdin.buffer:
        print(advise(Study.model_validate_json(line)).model_dump_json(), flush=True)
