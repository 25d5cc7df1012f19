"""What a loader is asked for, and what it gives back."""

from typing import Any, Callable, Dict, Iterable, List, NamedTuple, Optional, Sequence, Tuple

Shapes = Dict[str, List[int]]  # an input that was given no name has its position as its key


class Job(NamedTuple):
    kind: str
    source: str
    shapes: Shapes
    cpu: bool
    provider: Optional[str] = None
    precision: Optional[str] = None
    engine_cache: Optional[str] = None
    input_types: Sequence[str] = ()


class Loaded(NamedTuple):
    infer: Callable[[], Any]  # returns when one inference has finished
    # The runtime's name, and whether it uses the GPU. Asked after the warm-up, during which either may change.
    settle: Callable[[], Tuple[str, bool]]


class UsageError(Exception):
    """The problem and its remedy."""


def describe_shapes(shapes: Iterable[Sequence[int]]) -> str:
    return "input " + " and ".join("x".join(map(str, shape)) or "scalar" for shape in shapes)
