import asyncio
import json
import socket

from governor.daemon.socket import peer, quotas
from governor.daemon.socket.requests import Params
from governor.daemon.socket.rpc import Dispatcher, Method


def test_past_the_rate_requests_are_refused_and_notifications_wait(monkeypatch):
    now_s, served = [0.0], []
    monkeypatch.setattr(quotas, "MESSAGES_PER_S", 3)
    monkeypatch.setattr(peer, "monotonic", lambda: now_s[0])
    peers = peer.Peers(Dispatcher({"tick": Method(Params, lambda *_: served.append(1))}), lambda _: None)
    asked, told = b'{"jsonrpc":"2.0","id":1,"method":"tick"}\n', b'{"jsonrpc":"2.0","method":"tick"}\n'

    async def talk():
        ours, theirs = socket.socketpair()
        transport, _ = await asyncio.get_running_loop().connect_accepted_socket(lambda: peer.Peer(peers), theirs)
        reader, writer = await asyncio.open_unix_connection(sock=ours)
        writer.write(asked * 4 + told * 2 + asked)
        replies = [json.loads(await reader.readline()) for _ in range(4)]
        served_in_first_second = len(served)
        now_s[0] = 1.0
        replies.append(json.loads(await reader.readline()))
        writer.close()
        transport.close()
        return [reply.get("error", {}).get("code") for reply in replies], served_in_first_second

    assert asyncio.run(talk()) == ([None, None, None, -32004, None], 4)
    assert len(served) == 6
