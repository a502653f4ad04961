"""The invitation that a page opens, so that other machines can join the studio."""

import asyncio
import threading
from collections import deque
from collections.abc import Callable

from msgspec import Struct

from msnet.client.node_socket import NodeSocket
from msnet.errors import MsnetError
from msnet.studio.members.inviting import StudioInviter
from msnet.web.jobs.job import in_thread
from msnet.web.wording import for_page
from msnet_netdriver import loop
from msnet_netdriver.transport import TransportError
from msnet_protocol.pairing import inviter
from msnet_protocol.pairing.wire import JoinRefusal

_MAX_LINES = 20
_POLL_SECONDS = 0.02


class WebInvitationView(Struct):
    code: str  # empty unless it is open
    lines: list[str]  # what has happened


class WebInvitation:
    """One invitation at a time, which all pages show. It ends after ten minutes."""

    def __init__(self, dial: Callable[[], NodeSocket]) -> None:
        self._dial = dial
        self._code = ""
        self._lines = deque[str](maxlen=_MAX_LINES)
        self._ending = threading.Event()
        self._running: asyncio.Future[None] | None = None

    @property
    def view(self) -> WebInvitationView:
        return WebInvitationView(self._code, list(self._lines))

    async def open(self) -> None:
        if not self._running or self._running.done():
            self._ending.clear()
            self._lines.clear()
            self._running = asyncio.wrap_future(in_thread(self._dial, self._invite))
        while not self._code and not self._running.done():
            await asyncio.wait([self._running], timeout=_POLL_SECONDS)
        if self._running.done():
            self._running.result()

    async def close(self) -> None:
        self._ending.set()
        if self._running:
            await asyncio.wait([self._running])

    def _invite(self, node: NodeSocket) -> None:
        try:
            loop.run(self._follow(node))
        except (MsnetError, TransportError) as error:
            if not self._code:
                raise MsnetError(str(error)) from None
            self._lines.append(for_page(f"The invitation has ended: {error}"))
        finally:
            self._code = ""

    async def _follow(self, node: NodeSocket) -> None:
        async for event in StudioInviter(node).events(self._ending.is_set):
            match event:
                case inviter.InvitationOpenedNotice(code):
                    self._code = str(code)
                case inviter.MachineJoinedNotice(names):
                    self._lines += [f"{name} has joined." for name in names]
                case inviter.PairingCodeRefusedNotice(address, _):
                    self._lines.append(f"A wrong code came from {address[0]}.")
                case JoinRefusal(reason):
                    self._lines.append(for_page(f"A machine was turned away, since {reason}"))
                case inviter.InvitationEndedNotice(is_expired):
                    why = "the ten minutes are over" if is_expired else "three codes were wrong"
                    self._lines.append(f"The invitation has ended: {why}.")
                    return
