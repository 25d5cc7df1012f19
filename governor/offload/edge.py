"""One model on one inference server: a frame there and back, and what that showed of the link."""

import http.client
import itertools
import json
import math
import os
import socket
import ssl
from collections import deque
from functools import partial
from time import monotonic
from typing import Any, Deque, Dict, List, Mapping, Optional
from urllib.parse import quote

from governor.offload import tensors
from governor.offload.endpoint import Endpoint, Reply
from governor.offload.faults import BAD_REPLY, NO_ANSWER, Fault
from governor.offload.pacer import Pacer
from governor.offload.trip import Trip
from governor.offload.way import Course
from governor.offload.wire import Wire, time_left_s

_MOST_METADATA_BYTES = 1 << 20
# A probe is worth sending only with time for this many of the quickest lately, or it would raise false alarms.
_PROBES_KEPT, _PROBE_HEADROOM = 5, 3


class Edge:
    def __init__(self, url: str, model: str, token: Optional[str], tls: Optional[ssl.SSLContext], pacer: Pacer) -> None:
        self.url = url
        self.greeted = False  # and has not failed since
        self._endpoint = Endpoint(url, token, tls)
        self._path, self._pacer = f"/v2/models/{quote(model)}/infer", pacer
        self._binary = self._repeats_ids = False
        self._token = token
        self._probes_s: Deque[float] = deque(maxlen=_PROBES_KEPT)
        self._id_prefix, self._ids = os.urandom(4).hex(), itertools.count()

    def close(self) -> None:
        self._endpoint.close()

    def greet(self, timeout_s: float) -> None:
        """Find the server and ask what it speaks. This may block for as long as the name service likes."""
        try:
            self._endpoint.look_up(timeout_s)
        except Exception as error:
            raise self._failed(error) from None
        reply = self.probe(monotonic() + timeout_s)
        try:
            self._binary = "binary_tensor_data" in json.loads(reply.body.decode())["extensions"]
        except (LookupError, RecursionError, TypeError, ValueError):
            self._binary = False  # a gateway may pass on only the inferences
        self.greeted, self._repeats_ids = True, False

    def check_alive(self, course: Course, spare_s: float) -> None:
        """Raises Fault if the server is silent while a fallback can still help. It asks only if there is time."""
        if any(_PROBE_HEADROOM * took_s <= spare_s for took_s in self._probes_s.copy()):
            try:
                self.probe(course.look_s)
            except Fault:
                if monotonic() < course.last_s:
                    raise

    def probe(self, until_s: float) -> Reply:
        """Ask for the server's metadata. A frozen server's kernel still takes an upload, but cannot answer this."""
        start_s, parts = monotonic(), [memoryview(self._endpoint.head("GET", "/v2", {}))]
        try:
            reply = self._exchange(parts, until_s, _MOST_METADATA_BYTES, Trip(0))
        except Exception as error:
            raise self._failed(error) from None
        # A gateway's refusal says nothing of the server behind it.
        self._probes_s.append(monotonic() - start_s if reply.status == 200 else math.inf)
        return reply

    def infer(
        self, inputs: Mapping[str, Any], wanted: List[str], until_s: float, most_bytes: int, trip: Trip
    ) -> tensors.Arrays:
        """Raises only Fault. Either way `trip` is filled in, and nothing reads `inputs` afterwards."""
        try:
            request_id, binary = f"{self._id_prefix}-{next(self._ids)}", self._binary
            request = tensors.encode(request_id, inputs, wanted, binary, lambda: time_left_s(until_s))
            trip.request_bytes = len(request.header) + sum(map(len, request.tensors))
            headers: Dict[str, object] = {"Content-Type": "application/json", "Content-Length": trip.request_bytes}
            if binary:
                headers["Content-Type"] = "application/octet-stream"
                headers["Inference-Header-Content-Length"] = len(request.header)
            start = memoryview(self._endpoint.head("POST", self._path, headers) + request.header)
            reply = self._exchange([start, *request.tensors], until_s, most_bytes, trip)
            if reply.status != 200:
                raise _refusal(reply)
            trip.reply_bytes = len(reply.body)
            return tensors.decode(partial(self._is_ours, request_id), reply.body, reply.header_length)
        except Exception as error:
            raise self._failed(error) from None
        finally:
            trip.end()

    def _is_ours(self, request_id: str, reply_id: object) -> bool:
        """Some servers never repeat an id. From one that does, a reply without it may be an earlier frame's."""
        if reply_id == request_id:
            self._repeats_ids = True
        return reply_id == request_id or (reply_id in (None, "") and not self._repeats_ids)

    def _failed(self, error: Exception) -> Fault:
        self.greeted = False  # it may come back at another address, or as another program
        fault = _as_fault(error)
        if self._token:  # a gateway may quote the credentials that it refuses
            fault.args = (str(fault).replace(self._token, "[token]"),)
        return fault

    def _exchange(self, parts: List[memoryview], until_s: float, most_bytes: int, trip: Trip) -> Reply:
        kept = self._endpoint.take_kept()
        if kept:
            try:
                return self._exchange_on(kept, parts, until_s, most_bytes, trip)
            except (ConnectionError, ssl.SSLEOFError):
                pass  # a server may close an idle connection just as it is used
        return self._exchange_on(self._endpoint.connect(until_s), parts, until_s, most_bytes, trip)

    def _exchange_on(self, wire: Wire, parts: List[memoryview], until_s: float, most_bytes: int, trip: Trip) -> Reply:
        try:
            wire.start(until_s, most_bytes)
            trip.begin_upload()
            try:
                wire.upload(parts, self._pacer, trip.course)
            except ConnectionError:
                pass  # it may have said why before it hung up
            finally:
                trip.end_upload(wire)
            with http.client.HTTPResponse(wire) as response:  # type: ignore[arg-type]
                response.begin()
                trip.hear_reply()
                return self._endpoint.finish(wire, response)
        except BaseException:
            wire.abort()  # so a late reply has nowhere to arrive
            raise


def _refusal(reply: Reply) -> Fault:
    # Only the warning cuts it short, as half a token would no longer be recognised.
    said = "a redirect, which is not followed" if 300 <= reply.status < 400 else reply.body.decode(errors="replace")
    return Fault(f"status {reply.status}", f"answered {reply.status} ({said.strip() or 'with no reason'})")


def _as_fault(error: Exception) -> Fault:
    if isinstance(error, Fault):
        return error
    if isinstance(error, socket.timeout):
        return Fault(NO_ANSWER, "did not answer in time")
    if isinstance(error, (ssl.SSLError, ssl.CertificateError)) and not isinstance(error, ssl.SSLEOFError):
        return Fault("TLS", f"failed the TLS check ({error})")
    if isinstance(error, (OSError, http.client.IncompleteRead)):
        return Fault(NO_ANSWER, f"cannot be reached ({error})")
    return Fault(BAD_REPLY, f"sent a malformed reply ({error!r})")
