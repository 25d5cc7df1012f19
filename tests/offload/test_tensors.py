import json
import struct

import numpy as np
import pytest

from governor.offload.faults import Fault
from governor.offload.signature import Mismatch, Signature
from governor.offload.tensors import decode, encode
from tests.offload.stand_ins import assert_same

ARRAYS = [
    *(np.arange(6).reshape(2, 3).astype(kind) for kind in "?bBhHiIqQefd"),
    np.arange(10_000, dtype=np.float32)[::-1] / 3,
    np.array([2**64 - 1], np.uint64),
    np.array(1.5),
    np.zeros((0, 4), np.float32),
    np.array([b"a\0", b""], object),
]


@pytest.mark.parametrize("binary", [False, True])
@pytest.mark.parametrize("array", ARRAYS, ids=lambda array: f"{array.dtype}{array.shape}")
def test_an_array_survives_both_encodings(array, binary):
    request = encode("7", {"x": array}, ["x"], binary, lambda: None)
    header = json.dumps({"id": "7", "outputs": json.loads(request.header)["inputs"]}).encode()
    outputs = decode(
        lambda reply_id: reply_id in ("7", None),
        header + b"".join(request.tensors),
        str(len(header)) if binary else None,
    )
    assert_same(outputs, {"x": array})
    assert outputs["x"].flags.writeable


def reply(raw=None, **changes):
    entry = {"name": "y", "datatype": "INT8", "shape": [2], "data": [1, 2]}
    if raw is not None:
        entry["parameters"] = {"binary_data_size": changes.pop("size", len(raw))}
    header = json.dumps({"outputs": [{**entry, **changes}]}).encode()
    return header + (raw or b""), None if raw is None else str(len(header))


def test_nested_data_is_read():
    assert decode(lambda reply_id: reply_id in ("7", None), *reply(shape=[2, 1], data=[[1], [2]]))["y"].tolist() == [
        [1],
        [2],
    ]


@pytest.mark.parametrize(
    "malformed",
    [
        *(reply(data=data) for data in ([1], [1, 2, 3], [1, 300], [1, 1.5], [1, "2"], [1, True], "12", [1, [2]])),
        *(reply(shape=shape) for shape in ([-1], [2.0], [2**62, 2**62], None)),
        reply(datatype="FP32", data=[1, None]),
        reply(datatype="BF16"),
        reply(b"1"),
        reply(b"12", size=3),
        reply(b"123", size=2),
        reply(b"123", datatype="INT16"),
        reply(struct.pack("<I", 9) + b"ab", datatype="BYTES", shape=[1]),
        (reply()[0], "-1"),
        *((body, None) for body in (b"", b"[]", b"{}", b"\xff", b"[" * 100_000)),
    ],
    ids=lambda malformed: str(malformed)[30:110],
)
def test_a_reply_that_would_need_a_guess_is_refused(malformed):
    with pytest.raises(Fault, match="malformed"):
        decode(lambda reply_id: reply_id in ("7", None), *malformed)


def conformed(local, edge):
    signature = Signature()
    signature.learn({"y": local})
    return signature.conform({"extra": edge, "y": edge})


@pytest.mark.parametrize(
    ("local", "edge"),
    [
        (np.float16([0.5]), np.float64([0.5])),
        (np.uint8([200]), np.int64([200])),
        (np.array(["größe"]), np.array(["größe".encode()], object)),
    ],
)
def test_outputs_take_the_local_types(local, edge):
    assert_same(conformed(local, edge), {"y": local})


@pytest.mark.parametrize(("local", "edge"), [(np.float16([1]), np.float32([1e6])), (np.uint8([1]), np.int64([-1]))])
def test_outputs_that_do_not_fit_the_local_types_are_refused(local, edge):
    with pytest.raises(Mismatch):
        conformed(local, edge)
