"""What governor is told about each model, and which of the program's objects it belongs to."""

import os
import sys
import weakref
import zlib
from typing import Any, Callable, Dict, Generic, Optional, TypeVar

from . import wire
from .ring_format import COPY

T = TypeVar("T")

# Ultralytics puts a little JSON before an engine.
_LONGEST_HEADER_BYTES = 65536

_enrolled: "weakref.WeakValueDictionary[float, Model]" = weakref.WeakValueDictionary()


class Model:
    """`structure` is anything whose repr changes with the network, and not with its weights."""

    def __init__(self, runtime: str, name: str, structure: object, on_gpu: bool, unit: str = "frame") -> None:
        self.on_gpu, self.unit = on_gpu, unit
        self._facts = (runtime, name, digest(structure), "gpu" if on_gpu else "cpu", unit)
        self._key = int(digest(self._facts), 16)
        self._told = wire.say(wire.MODEL, self._key, *self._facts)
        self.number = 0.0  # until it is first called

    def enrol(self) -> float:
        """Two copies in use get different numbers, and a copy that is made anew for each frame gets the same."""
        self._told = self._told or wire.say(wire.MODEL, self._key, *self._facts)
        number = float(self._key)
        while _enrolled.setdefault(number, self) is not self:
            number += COPY
        self.number = number if self._told else 0.0
        return number


class Attached(Generic[T]):
    """A value for each of the program's objects, which is neither changed, nor hashed, nor kept alive."""

    def __init__(self) -> None:
        self.by_id: Dict[int, T] = {}
        self._references: Dict[int, Any] = {}

    def get(self, owner: object) -> Optional[T]:
        return self.by_id.get(id(owner))

    def put(self, owner: object, value: T) -> T:
        key = id(owner)
        self._references[key] = weakref.ref(owner, lambda _: (self.by_id.pop(key, None), self._references.pop(key, 0)))
        self.by_id[key] = value
        return value

    def need(self, owner: object, make: Callable[[Any], T]) -> T:
        return self.by_id[id(owner)] if id(owner) in self.by_id else self.put(owner, make(owner))


def digest(value: object) -> str:
    return "{:08x}".format(zlib.crc32(ascii(value).encode()))


def stem(path: Any) -> str:
    return os.path.splitext(os.path.basename(os.fsdecode(path).rstrip("/")))[0]


def name_of_bytes(size: int) -> str:
    """Of a model that was given as bytes: its file is usually still open, or was named in the command."""
    descriptors = os.listdir("/proc/self/fd") if os.path.isdir("/proc/self/fd") else []
    paths = [os.path.realpath("/proc/self/fd/" + each) for each in descriptors if int(each) > 2]
    paths += [word.rpartition("=")[2] for word in getattr(sys, "argv", [])[1:]]
    extras = [(os.path.getsize(path) - size, path) for path in paths if os.path.isfile(path)]
    fitting = [each for each in extras if 0 <= each[0] <= min(_LONGEST_HEADER_BYTES, size // 10)]
    return stem(min(fitting)[1]) if fitting else ""
