"""The requests that a client must repeat after its node has restarted."""

import asyncio
from typing import Any

from msgspec.structs import replace

from msnet.client.async_node_socket import AsyncNodeSocket
from msnet.control.request import ControlRequest
from msnet.control.requests.clients import OpenTapRequest
from msnet.errors import MsnetError, NodeGone

RECONNECT_SECONDS = 0.2


class RequestsToReplay:
    def __init__(self) -> None:
        self._requests: dict[object, ControlRequest[Any]] = {}

    def keep(self, request: ControlRequest[Any]) -> None:
        """Remember a request. It must have a `client` field."""
        if isinstance(request, OpenTapRequest):
            self._requests[request.address, request.is_output] = request
        else:
            self._requests[type(request)] = request

    async def resume(self, node: AsyncNodeSocket, client: int) -> None:
        """Repeat each request until it succeeds: its address may return later than the node."""
        waiting = list(self._requests.values())
        while waiting:
            for request in list(waiting):
                try:
                    await node.ask(replace(request, client=client))
                except NodeGone:
                    raise
                except MsnetError:
                    continue
                waiting.remove(request)
            await asyncio.sleep(RECONNECT_SECONDS * bool(waiting))
