"""Keeps our functions out of what the program prints about its own stack."""

import _imp

TYPE_CHECKING = False  # importing `typing` would slow the start of every Python
if TYPE_CHECKING:
    from typing import Any, Callable, TypeVar

    Function = TypeVar("Function", bound=Callable[..., Any])


def passed_over(function: "Function", file: str = "<governor's probe, as quiet as importlib._bootstrap>") -> "Function":
    """A warning's `stacklevel` does not count frames whose file has those last two words in its name."""
    vars(_imp)["_fix_co_filename"](function.__code__, file)
    return function


def as_import_machinery(function: "Function") -> "Function":
    """Python also takes these out of the traceback of a failed import."""
    return passed_over(function, "<frozen importlib._bootstrap>")


def hide_own_frame(error: BaseException) -> None:
    """From the traceback that the program may print. Python before 3.11 puts it back."""
    error.__traceback__ = error.__traceback__ and error.__traceback__.tb_next
