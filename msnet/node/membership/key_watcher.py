"""Keeps a running node in the studio that its machine's membership file names."""

import asyncio
import contextlib
import logging
from collections.abc import Awaitable, Callable
from ipaddress import IPv4Address

from msgspec.structs import replace

from msnet.control.requests.hosts import ForgetHostLocallyRequest, ListHostAddressesRequest
from msnet.errors import MsnetError
from msnet.model.history import as_change
from msnet.network.driver import NetworkDriver
from msnet.network.remote_requests import RemoteRequestChannel
from msnet.node.membership import key_change
from msnet.node.membership.key_change import PendingKeyChange
from msnet.node.membership.key_reader import StudioKeyReader, throwaway_key
from msnet.routing.router import RouteManager
from msnet.state.state_file import NodeStateFile
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.disk import DiskIoThread
from msnet.system.membership import StoredStudioMembership
from msnet_netdriver.udp import UdpTransport

_MAX_LISTED = 10
_POLL_SECONDS = 3  # a fallback: `join` notifies the node, unless it is interrupted

log = logging.getLogger(__name__)


class StudioKeyWatcher:
    def __init__(
        self,
        reader: StudioKeyReader,
        router: RouteManager,
        network: NetworkDriver,
        remote: RemoteRequestChannel,
        clear_show: Callable[[], Awaitable[None]],
        store: NodeStateFile,
        disk: DiskIoThread,
    ) -> None:
        self.problem = ""
        self.in_force: StoredStudioMembership | None = None
        self._reader = reader
        self._router = router
        self._network = network
        self._remote = remote
        self._clear_show = clear_show
        self._store = store
        self._disk = disk
        self._lock = asyncio.Lock()
        self._polling = CoalescingTask(self._poll)

    async def start(self) -> None:
        if self._reader.has_made_key and (known := self._store.state.known_hosts):
            log.warning(
                "this machine had no studio key, and has made one. To play with %s again, run "
                "`msnet invite` on one machine, and `msnet join CODE` on each of the others.",
                ", ".join(known[-_MAX_LISTED:]),
            )
        await self.refresh()
        self._polling.start()

    def close(self) -> None:
        self._polling.stop()

    async def refresh(self) -> None:
        """Read the membership file and apply it. If it is damaged or missing, keep the key."""
        async with self._lock:
            try:
                if (stored := await self._disk.run(self._reader.read)) != self.in_force:
                    await self._enter(stored)
            except MsnetError as error:
                if self.problem != str(error):
                    log.warning("%s", error)
                self.problem = str(error)
            else:
                self.problem = ""

    async def greet_missing_hosts(self) -> bool:
        """Greet the hosts that a peer knows and we do not. Return whether there are any."""
        # A machine that joined by --peer hears no multicast.
        host = self._network.host
        if not (self.in_force and self.in_force.peers and host.members):
            return False
        theirs = await self._remote.ask(min(host.members), ListHostAddressesRequest())
        missing = theirs.keys() - host.members.keys() - {self._router.host}
        for name in missing if isinstance(self._network.transport, UdpTransport) else ():
            with contextlib.suppress(ValueError):  # looking up a host name would block the notes
                host.send_hello((str(IPv4Address(theirs[name][0])), theirs[name][1] & 0xFFFF))
        self._network.wake()
        return bool(missing)

    async def _poll(self) -> None:
        while True:
            await asyncio.sleep(_POLL_SECONDS)
            await self.refresh()
            with contextlib.suppress(MsnetError):
                await self.greet_missing_hosts()

    async def _enter(self, new: StoredStudioMembership) -> None:
        config, network = self._reader.config, self._network
        studio = new.studio_for(config.studio)
        if found := await self._disk.run(self._reader.pending_change_for, new):
            await self._leave(found, studio)
            await self._disk.run(key_change.remove, self._reader.folder)
        if isinstance(network.transport, UdpTransport) and (new.peers or self.in_force):
            network.transport.set_peers([*config.peers, *new.peers])
        if (network.host.settings.studio, network.host.settings.key) != (studio, new.key):
            network.change_studio(studio, new.key)
            log.info("this machine has a new studio key")
        self.in_force = new

    async def _leave(self, found: PendingKeyChange, studio: str) -> None:
        """Leave the old studio, so that neither side lists the other as absent."""
        own, directories = self._router.host, self._router.graph.directories
        goodbyes = (
            self._remote.ask(host, ForgetHostLocallyRequest(own))
            for host in directories
            if host != own
        )
        with as_change(None):
            await asyncio.gather(*goodbyes, return_exceptions=True)
        self._network.change_studio(studio, throwaway_key())
        while len(directories) > 1 or self._router.steps:
            await asyncio.sleep(0.002)
        if found.drops_show:
            await self._clear_show()
        self._store.update(lambda state: replace(state, known_hosts=[], absent_hosts={}))
        await self._store.save()
