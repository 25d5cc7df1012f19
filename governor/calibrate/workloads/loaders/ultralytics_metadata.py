"""What Ultralytics stores beside an exported model. Its formats differ only in where."""

import ast
import json
from typing import Any, Dict, List, Mapping, Optional, Union


def parse(text: Union[str, bytes]) -> Dict[str, Any]:
    """Empty unless `text` is a JSON object."""
    try:
        metadata = json.loads(text)
    except (ValueError, RecursionError):
        return {}
    return metadata if isinstance(metadata, dict) else {}


def image_shape(metadata: Mapping[str, Any], batch: Optional[int] = None) -> Optional[List[int]]:
    """The input that the model was exported for. An ONNX file holds each value as Python's text for it."""
    try:
        size = ast.literal_eval(str(metadata["imgsz"]))
        height, width = (size, size) if isinstance(size, int) else size
        return [int(each) for each in (batch or metadata.get("batch", 1), metadata.get("channels", 3), height, width)]
    except (KeyError, ValueError, TypeError, SyntaxError):
        return None
