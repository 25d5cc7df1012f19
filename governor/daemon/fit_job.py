"""Fit {"setup": …, "points": […]} from standard input and print the profile, so the daemon need not load SciPy."""

from __future__ import annotations

import sys
from typing import List

from pydantic import ValidationError

from governor.base.errors import EXIT_BAD_INPUT, InputError
from governor.base.problems import describe_problems
from governor.fitting.fit import fit_profile
from governor.model.profile import Point, Setup
from governor.model.record import Record


class FitJob(Record):
    setup: Setup
    points: List[Point]


def main() -> int:
    try:
        job = FitJob.model_validate_json(sys.stdin.buffer.read())
        print(fit_profile(job.points, job.setup).model_dump_json())
    except (ValidationError, InputError) as error:
        print(describe_problems(error) if isinstance(error, ValidationError) else error, file=sys.stderr)
        return EXIT_BAD_INPUT
    return 0


if __name__ == "__main__":
    sys.exit(main())
