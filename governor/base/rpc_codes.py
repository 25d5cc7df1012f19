"""JSON-RPC error codes: the standard ones, then ours."""

PARSE_ERROR = -32700
INVALID_REQUEST = -32600
METHOD_NOT_FOUND = -32601
INVALID_PARAMS = -32602
INTERNAL_ERROR = -32603

FAILED = -32000
UNKNOWN_MODEL = -32001
NOT_PERMITTED = -32002
NO_HOLD = -32003
OVER_LIMIT = -32004
BUSY = -32005
BAD_INPUT = -32006  # valid parameters that lead to something unusable, such as a broken profile
