"""Errors that users see: what went wrong, and what to do about it."""

from __future__ import annotations

EXIT_FAILED = 1
EXIT_BAD_INPUT = 2
EXIT_INFEASIBLE = 3


class GovernorError(Exception):
    """A failure that is printed as one message, with no traceback."""

    exit_status = EXIT_FAILED

    def __init__(self, problem: str, remedy: str = "") -> None:
        super().__init__(problem, remedy)
        self.problem = problem
        self.remedy = remedy

    def __str__(self) -> str:
        return f"{self.problem} {self.remedy}".strip()


class InputError(GovernorError):
    """The user's arguments or files are wrong; trying again unchanged cannot help."""

    exit_status = EXIT_BAD_INPUT


def extra_remedy(extra: str) -> str:
    """By path, since governor is installed from its checkout and not from a package index."""
    return f"In the checkout, run `pip install '.[{extra}]'`, or for the service `scripts/install.sh --extras {extra}`."
