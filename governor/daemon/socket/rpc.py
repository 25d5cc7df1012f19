"""JSON-RPC 2.0 messages: from one line to its reply."""

from __future__ import annotations

import asyncio
import itertools
import json
import logging
import re
from typing import Any, Awaitable, Callable, Generic, Mapping, NamedTuple, NoReturn, TypeVar, Union

from pydantic import BaseModel, ValidationError

from governor.base import rpc_codes as codes
from governor.base.errors import GovernorError, InputError
from governor.base.problems import describe_problems
from governor.daemon.socket import quotas
from governor.store.profiles import UnknownModelError

log = logging.getLogger(__name__)

Caller = TypeVar("Caller")
# A reply line, None for a notification, or either of them later. Most requests are answered with no task at all.
Reply = Union[bytes, None, Awaitable[Union[bytes, None]]]

_STRINGS = re.compile(rb'"(?:[^"\\]|\\.)*(?:"|\\?$)')
_NOT_BRACKETS = bytes(set(range(256)) - set(b"[]{}"))


class RpcError(GovernorError):
    def __init__(self, code: int, problem: str, remedy: str = "") -> None:
        super().__init__(problem, remedy)
        self.code = code


class Method(NamedTuple):
    """The handler takes the caller and the validated parameters. It may return bytes that are already JSON."""

    params: type[BaseModel]
    handler: Callable[[Any, Any], object]


def _refuse_constant(name: str) -> NoReturn:
    raise ValueError(f"{name} is not a JSON number")


_decode = json.JSONDecoder(parse_constant=_refuse_constant).decode
_encode = json.JSONEncoder(separators=(",", ":"), allow_nan=False, check_circular=False).encode


def encode(value: object) -> bytes:
    return _encode(value).encode()


def error_line(request_id: object, code: int, message: str) -> bytes:
    return encode({"jsonrpc": "2.0", "id": request_id, "error": {"code": code, "message": message}}) + b"\n"


def notification_line(method: str, params: object) -> bytes:
    return encode({"jsonrpc": "2.0", "method": method, "params": params}) + b"\n"


class Dispatcher(Generic[Caller]):
    def __init__(self, methods: Mapping[str, Method]) -> None:
        self._methods = methods

    def answer(self, caller: Caller, line: bytes, over_rate: bool = False) -> Reply:
        if len(line) > 2 * quotas.NESTING and _too_deep(line):
            return error_line(None, codes.INVALID_REQUEST, f"JSON may nest at most {quotas.NESTING} deep.")
        try:
            message = _decode(line.decode())
        except (ValueError, RecursionError) as error:
            return error_line(None, codes.PARSE_ERROR, f"Not JSON: {error}. Send one UTF-8 JSON-RPC message a line.")
        if type(message) is not list:
            return self._answer_one(caller, message, over_rate)
        if not 0 < len(message) <= quotas.BATCH:
            return error_line(None, codes.INVALID_REQUEST, f"A batch holds 1 to {quotas.BATCH} messages.")
        return self._answer_batch(caller, message, over_rate)

    async def _answer_batch(self, caller: Caller, messages: list[object], over_rate: bool) -> bytes | None:
        replies = []
        for message in messages:
            reply = self._answer_one(caller, message, over_rate)
            line = reply if reply is None or isinstance(reply, bytes) else await reply
            if line:
                replies.append(line.rstrip())
            await asyncio.sleep(0)  # other clients get a turn
        return b"[%b]\n" % b",".join(replies) if replies else None

    def _answer_one(self, caller: Caller, message: Any, over_rate: bool) -> Reply:
        if type(message) is not dict or not _is_id(message.get("id")):
            return error_line(None, codes.INVALID_REQUEST, "A message is an object, and its id a string or number.")
        name, params = message.get("method"), message.get("params", {})
        if message.get("jsonrpc") != "2.0" or type(name) is not str or type(params) not in (dict, list):
            advice = 'A message needs "jsonrpc": "2.0", a "method" string and, if any, "params" as an object or array.'
            return error_line(message.get("id"), codes.INVALID_REQUEST, advice)
        try:
            if over_rate and "id" in message:
                raise RpcError(codes.OVER_LIMIT, f"Over {quotas.MESSAGES_PER_S} messages a second.", "Slow down.")
            result = self._call(caller, name, params)
            if hasattr(result, "__await__"):
                return _answer_later(message, result)
            return _result_line(message, result)
        except Exception as error:
            return _failure_line(message, error)

    def _call(self, caller: Caller, name: str, params: Any) -> Any:
        method = self._methods.get(name)
        if method is None:
            known = "The main ones are set_deadline, report, release and status."
            raise RpcError(codes.METHOD_NOT_FOUND, f"There is no method {name[:80]!a}.", known)
        if type(params) is list:
            names = method.params.model_fields
            if len(params) > len(names):
                raise RpcError(codes.INVALID_PARAMS, f"{name} takes at most {len(names)} parameters.")
            params = dict(zip(names, params))
        try:
            checked = method.params.__pydantic_validator__.validate_python(params)
        except ValidationError as error:
            raise RpcError(codes.INVALID_PARAMS, f"Invalid parameters: {describe_problems(error)}.") from error
        return method.handler(caller, checked)


async def _answer_later(request: dict[str, Any], result: Awaitable[object]) -> bytes | None:
    try:
        return _result_line(request, await result)
    except Exception as error:
        return _failure_line(request, error)


def _result_line(request: dict[str, Any], result: object) -> bytes | None:
    if "id" not in request:
        return None
    request_id = request["id"]
    return b'{"jsonrpc":"2.0","id":%b,"result":%b}\n' % (
        b"%d" % request_id if type(request_id) is int else encode(request_id),
        result if isinstance(result, bytes) else encode(result),
    )


def _failure_line(request: dict[str, Any], error: Exception) -> bytes | None:
    if isinstance(error, GovernorError):
        code, text = _code_of(error), str(error)
    else:
        log.error("A request failed unexpectedly", exc_info=error)
        code, text = codes.INTERNAL_ERROR, "The daemon has a bug. Please report it with `journalctl -u governor`."
    return error_line(request["id"], code, text) if "id" in request else None


def _code_of(error: GovernorError) -> int:
    if isinstance(error, RpcError):
        return error.code
    if isinstance(error, UnknownModelError):
        return codes.UNKNOWN_MODEL
    return codes.BAD_INPUT if isinstance(error, InputError) else codes.FAILED


def _is_id(value: object) -> bool:
    # 1e999 parses as infinity, which could not be echoed.
    return value is None or type(value) in (int, str) or (type(value) is float and abs(value) < float("inf"))


def _too_deep(line: bytes) -> bool:
    if line.count(b"[") + line.count(b"{") <= quotas.NESTING:
        return False
    brackets = _STRINGS.sub(b"", line).translate(None, _NOT_BRACKETS)
    return any(depth > quotas.NESTING for depth in itertools.accumulate(1 if b in b"[{" else -1 for b in brackets))
