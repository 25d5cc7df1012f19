"""The shape of an ONNX network, read from its protobuf without touching the weights."""

import mmap
import zlib
from typing import Any, Iterator, Tuple

_GRAPH = 7  # in ModelProto
_NODE, _INITIALIZER, _INPUT, _OUTPUT = 1, 5, 11, 12  # in GraphProto
_VARINT, _BYTES = 0, 2
# A longer node holds weights.
_LONGEST_NODE_BYTES = 1024


def structure_of_file(path: str) -> int:
    with open(path, "rb") as file, mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ) as data:
        return structure(data)


def structure(data: Any) -> int:
    """A checksum of the nodes, inputs, outputs and the weights' sizes; or the size of a model in another format."""
    try:
        start, end = next((start, end) for number, start, end in _fields(data, 0, len(data)) if number == _GRAPH)
        checksum = 0
        for number, first, last in _fields(data, start, end):
            if number in (_NODE, _INPUT, _OUTPUT) and last - first <= _LONGEST_NODE_BYTES:
                checksum = zlib.crc32(data[first:last], checksum)
            elif number in (_NODE, _INITIALIZER):
                checksum = zlib.crc32(b"%d," % (last - first), checksum)
        return checksum
    except (IndexError, StopIteration, ValueError):
        return len(data)


def _fields(data: Any, at: int, end: int) -> Iterator[Tuple[int, int, int]]:
    while at < end:
        tag, at = _varint(data, at)
        value, at = _varint(data, at)
        if tag & 7 == _BYTES:
            yield tag >> 3, at, at + value
            at += value
        elif tag & 7 != _VARINT:
            raise ValueError("not ONNX")


def _varint(data: Any, at: int) -> Tuple[int, int]:
    value = shift = 0
    while data[at] & 0x80:
        value, shift, at = value | (data[at] & 0x7F) << shift, shift + 7, at + 1
    return value | data[at] << shift, at + 1
