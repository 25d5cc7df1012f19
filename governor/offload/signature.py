"""What the local outputs look like, so that the caller cannot tell a server's from them."""

from typing import Any, Dict, List, Mapping, NamedTuple, Optional, Tuple

import numpy as np

from governor.offload.faults import BAD_REPLY, Fault
from governor.offload.tensors import Arrays, size_bytes

_FAMILIES = {"u": "i", "S": "O", "U": "O"}


class Mismatch(Fault):
    """It may only be that a length varies, which the next local run will show."""

    def __init__(self, outputs: Arrays, problem: str) -> None:
        super().__init__(BAD_REPLY, f"seems to run another model ({problem})")
        self.outputs = outputs


class _Output(NamedTuple):
    dtype: Any
    shape: Tuple[Optional[int], ...]  # None for a length that has varied
    is_text: Optional[bool]  # None until there has been an item to tell by


class Signature:
    def __init__(self) -> None:
        self.most_bytes = 0
        self._outputs: Dict[str, _Output] = {}  # replaced and never edited, as other threads read it

    @property
    def names(self) -> List[str]:
        return list(self._outputs)

    def learn(self, outputs: Mapping[str, Any]) -> None:
        if not isinstance(outputs, Mapping) or not outputs:
            raise TypeError(f"`local` must return NumPy arrays by name, as a dict, and not {outputs!r:.80}.")
        # An output that only some frames have is still asked for, or the server's would be lost.
        learned, total_bytes = dict(self._outputs), 0
        for name, value in outputs.items():
            array, known = np.asarray(value), self._outputs.get(name)
            shape: Tuple[Optional[int], ...] = array.shape
            if known and len(known.shape) == array.ndim:
                shape = tuple(new if new == old else None for new, old in zip(shape, known.shape))
            learned[name] = _Output(array.dtype, shape, _is_text(array, known))
            total_bytes += size_bytes(array)
        self._outputs, self.most_bytes = learned, max(self.most_bytes, total_bytes)

    def fits(self, outputs: Arrays) -> bool:
        try:
            self.conform(outputs)
        except Mismatch:
            return False
        return True

    def conform(self, outputs: Arrays) -> Arrays:
        """The server's outputs, in the local ones' order and types."""
        conformed = {}
        for name, wanted in self._outputs.items():
            array = outputs.get(name)
            if array is None:
                raise Mismatch(outputs, f"it has no output {name!r}")
            lengths = zip(array.shape, wanted.shape)
            fits = array.ndim == len(wanted.shape) and all(local in (None, found) for found, local in lengths)
            conformed[name] = _converted(array, wanted) if fits else None
            if conformed[name] is None:
                found = f"{array.dtype} {array.shape}"
                raise Mismatch(outputs, f"{name!r} is {found} there, and {wanted.dtype} {wanted.shape} here")
        return conformed


def _is_text(array: Any, known: Optional[_Output]) -> Optional[bool]:
    if array.dtype.kind != "O":
        return bool(array.dtype.kind == "U")
    return isinstance(array.flat[0], str) if array.size else known.is_text if known else None


def _converted(array: Any, wanted: _Output) -> Any:
    """None if more than a float's precision would be lost."""
    kind, wanted_kind = array.dtype.kind, wanted.dtype.kind
    if _FAMILIES.get(kind, kind) != _FAMILIES.get(wanted_kind, wanted_kind):
        return None
    if kind == "O":
        if array.size and wanted.is_text is None:
            return None
        try:
            items = [item.decode() if wanted.is_text else item for item in array.flat]
        except UnicodeDecodeError:
            return None
        return np.array(items, wanted_kind).reshape(array.shape)
    if array.dtype == wanted.dtype:
        return array
    with np.errstate(over="ignore"):
        result = array.astype(wanted.dtype)
    kept = np.isinf(result) == np.isinf(array) if kind == "f" else result == array
    return result if kept.all() else None
