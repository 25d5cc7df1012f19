"""What governor is told about each model, and which of the program's objects it belongs to."""

import os
import sys
import weakref
import zlib
from typing import Any, Callable, Dict, Generic, Optional, Tuple, TypeVar

from .wire import MODEL, wire

T = TypeVar("T")

# Ultralytics puts a little JSON before an engine.
_LONGEST_HEADER_BYTES = 65536

_labelled: "weakref.WeakValueDictionary[bytes, Model]" = weakref.WeakValueDictionary()


class Model:
    """`structure` is anything whose repr changes with the network, and not with its weights."""

    def __init__(self, runtime: str, name: str, structure: object, on_gpu: bool, unit: str = "frame") -> None:
        self.on_gpu, self.unit = on_gpu, unit
        self._facts = (runtime, name, digest(structure), "gpu" if on_gpu else "cpu", unit)
        self._key = digest(self._facts)
        self._told = wire.say(MODEL, self._key, *self._facts)
        self._label = b""

    def label(self) -> bytes:
        """Two copies in use differ, and a copy that is made anew for each frame stays the same."""
        if not self._told:
            self._told = wire.say(MODEL, self._key, *self._facts)
        copy = 0
        while not self._label:
            label = "{}#{}".format(self._key, copy).encode()
            if _labelled.setdefault(label, self) is self:
                self._label = label
            copy += 1
        return self._label


class Attached(Generic[T]):
    """A value for each of the program's objects, which is neither changed, nor hashed, nor kept alive."""

    def __init__(self) -> None:
        self._entries: Dict[int, Tuple[T, Any]] = {}

    def get(self, owner: object) -> Optional[T]:
        entry = self._entries.get(id(owner))
        return None if entry is None else entry[0]

    def put(self, owner: object, value: T) -> T:
        key, forget = id(owner), self._entries.pop
        self._entries[key] = value, weakref.ref(owner, lambda _: forget(key, None))
        return value

    def need(self, owner: object, make: Callable[[Any], T]) -> T:
        entry = self._entries.get(id(owner))
        return self.put(owner, make(owner)) if entry is None else entry[0]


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
