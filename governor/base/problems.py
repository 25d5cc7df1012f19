"""What pydantic found wrong, in one line for a person."""

from __future__ import annotations

from pydantic import ValidationError

from governor.base.names import printable

_MAX_PROBLEMS_SHOWN = 3


def describe_problems(error: ValidationError) -> str:
    problems = []
    for detail in error.errors()[:_MAX_PROBLEMS_SHOWN]:
        field = printable(".".join(str(part) for part in detail["loc"]))
        message = "unknown key" if detail["type"] == "extra_forbidden" else detail["msg"].replace("Value error, ", "")
        problems.append(f"{field[:80]}: {message}" if field else message)
    hidden = error.error_count() - len(problems)
    return "; ".join(problems) + (f"; and {hidden} more" if hidden else "")
