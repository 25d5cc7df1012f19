"""Arrays to and from the bodies of the Open Inference (KServe v2) protocol, as JSON or with binary tensors."""

import json
import socket
import struct
from functools import reduce
from operator import mul
from typing import Any, Callable, Dict, Iterable, Iterator, List, Mapping, NamedTuple, Optional, Set

import numpy as np

from governor.offload.faults import BAD_INPUT, BAD_REPLY, NO_ANSWER, Fault

Arrays = Dict[str, Any]

_TYPES = {"BOOL": "|b1", "INT8": "|i1", "UINT8": "|u1", "FP16": "<f2", "FP32": "<f4", "FP64": "<f8"}
_TYPES.update(
    {f"{name}{8 * size}": f"<{name[0].lower()}{size}" for name in ("INT", "UINT") for size in (2, 4, 8)},
)
_NAMES = {code[1:]: name for name, code in _TYPES.items()}
# The JSON values that each kind of array may be made from.
_VALUES: Dict[str, Set[type]] = {"b": {bool}, "i": {int}, "u": {int}, "f": {int, float}, "O": {str}}
_LENGTH = struct.Struct("<I")
# JSON is slow to write and holds the interpreter's lock, so it is written a few milliseconds at a time.
_VALUES_AT_ONCE = 4096
_dumps = json.JSONEncoder(separators=(",", ":")).encode


class Request(NamedTuple):
    header: bytes
    tensors: List[memoryview]  # views of the caller's arrays, so only good until the call returns


def size_bytes(value: Any) -> int:
    """An array of objects holds only pointers to its strings, so `nbytes` leaves those out."""
    items = value.flat if isinstance(value, np.ndarray) and value.dtype.kind == "O" else ()
    return int(getattr(value, "nbytes", 0)) + sum(len(item) for item in items if isinstance(item, (bytes, str)))


def encode(
    request_id: str, inputs: Mapping[str, Any], wanted: Iterable[str], binary: bool, check_time: Callable[[], object]
) -> Request:
    entries, tensors = [], []
    for name, value in inputs.items():
        try:
            array = np.asarray(value)
            datatype = "BYTES" if array.dtype.kind in "OSU" else _NAMES[array.dtype.str[1:]]
            entry = _dumps({"name": name, "shape": array.shape, "datatype": datatype})[:-1]
            if binary:
                tensors.append(_raw(array, datatype))
                entries.append(f'{entry},"parameters":{{"binary_data_size":{len(tensors[-1])}}}}}')
            else:
                entries.append(f'{entry},"data":[{",".join(_json_pieces(array, check_time))}]}}')
        except socket.timeout:
            raise Fault(NO_ANSWER, f"takes only JSON, and writing {name!r} as that took too long") from None
        except Exception as error:  # a tensor raises whatever it likes
            raise Fault(BAD_INPUT, f"cannot be sent the input {name!r} ({error!r})") from error
    how = {"parameters": {"binary_data": True}} if binary else {}
    start = _dumps({"id": request_id, "outputs": [{"name": name, **how} for name in wanted]})[:-1]
    return Request(f'{start},"inputs":[{",".join(entries)}]}}'.encode(), tensors)


def _raw(array: Any, datatype: str) -> memoryview:
    if datatype == "BYTES":
        items = (item.encode() if isinstance(item, str) else item for item in array.ravel().tolist())
        return memoryview(b"".join(_LENGTH.pack(len(item)) + item for item in items))
    return np.ascontiguousarray(array, _TYPES[datatype]).reshape(-1).view(np.uint8).data


def _json_pieces(array: Any, check_time: Callable[[], object]) -> Iterator[str]:
    flat = array.ravel()
    for start in range(0, flat.size, _VALUES_AT_ONCE):
        check_time()
        values = flat[start : start + _VALUES_AT_ONCE].tolist()
        if array.dtype.kind in "OS":
            values = [value.decode() if isinstance(value, bytes) else value for value in values]
        yield _dumps(values)[1:-1]


def decode(is_ours: Callable[[object], bool], body: bytes, header_length: Optional[str]) -> Arrays:
    """Every byte and value must be accounted for, since a guess could be a wrong result."""
    try:
        offset = len(body) if header_length is None else int(header_length)
        _require(0 < offset <= len(body), "its header's length is wrong")
        reply, outputs = json.loads(body[:offset].decode()), {}
        _require(is_ours(reply.get("id")), "it answers another request")
        for entry in reply["outputs"]:
            name, shape, datatype = entry["name"], entry["shape"], entry["datatype"]
            _require(all(type(length) is int and length >= 0 for length in shape), f"its shape is {shape}")
            _require(name not in outputs, f"it has {name!r} twice")
            _require(datatype == "BYTES" or datatype in _TYPES, f"NumPy has no {datatype}")
            dtype, size = np.dtype(_TYPES.get(datatype, "O")), (entry.get("parameters") or {}).get("binary_data_size")
            if size is None:
                flat = _from_json(entry["data"], dtype)
            else:
                _require(type(size) is int and 0 <= size <= len(body) - offset, "it is cut short")
                flat = _from_raw(memoryview(body)[offset : offset + size], dtype)
                offset += size
            _require(flat.size == reduce(mul, shape, 1), f"{name!r} has {flat.size} values for the shape {shape}")
            outputs[name] = flat.reshape(shape)
        _require(offset == len(body), "it has bytes left over")
        return outputs
    except (ArithmeticError, AttributeError, LookupError, RecursionError, TypeError, ValueError, struct.error) as error:
        detail = error if type(error) is ValueError else f"{type(error).__name__}: {error}"
        raise Fault(BAD_REPLY, f"sent a malformed reply ({detail})") from error


def _from_json(values: Any, dtype: Any) -> Any:
    _require(type(values) is list, "its data is not a list")
    while values and all(type(row) is list for row in values):
        values = [value for row in values for value in row]
    # NumPy would make NaN of null, 1 of 1.5, and, before version 2, 44 of 300.
    _require(set(map(type, values)) <= _VALUES[dtype.kind], f"its values are not all {dtype}")
    if dtype.kind == "O":
        return np.array([value.encode() for value in values], dtype)
    if dtype.kind in "iu" and values:
        limits = np.iinfo(dtype)
        _require(limits.min <= min(values) and max(values) <= limits.max, f"its values do not fit {dtype}")
    return np.array(values, dtype)


def _from_raw(raw: memoryview, dtype: Any) -> Any:
    if dtype.kind != "O":
        return np.frombuffer(raw, dtype).copy() if raw else np.empty(0, dtype)
    items, offset = [], 0
    while offset < len(raw):
        start = offset + _LENGTH.size
        offset = start + _LENGTH.unpack_from(raw, offset)[0]
        items.append(bytes(raw[start:offset]))
    _require(offset == len(raw), "a string is cut short")
    return np.array(items, dtype)


def _require(condition: bool, problem: str) -> None:
    if not condition:
        raise ValueError(problem)
