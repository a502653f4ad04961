"""Mirrors: ports of this machine that each stand for an instrument of another host."""

import asyncio
import itertools
import logging
from collections.abc import Iterable, Iterator

from msgspec.structs import replace

from msnet.control.replies import MirrorListing, MirrorReply
from msnet.control.request import handles
from msnet.control.requests.drivers import ListMirrorsRequest, MirrorPortsRequest
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.errors import MsnetError, did_you_mean, first_of
from msnet.model.address import escape, host_of, last_name, unescape
from msnet.model.change import Change
from msnet.model.directory import PatchConnection
from msnet.model.history import current_change, titled
from msnet.model.mirrors import without_ports
from msnet.model.state import PersistentNodeState, PortMirror
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere
from msnet.state.state_file import NodeStateFile
from msnet.system import abilities
from msnet.system.coalescing_task import CoalescingTask
from msnet_protocol.bridge import truncate_utf8

_MAX_LISTED = 10
_MAX_NAME_BYTES = 50  # ALSA takes 63, with a number and " out"
_ON_WINDOWS = (
    "Windows has no virtual MIDI ports. Make a loopback port for each instrument, with loopMIDI "
    "or Windows MIDI Services, and patch it with `msnet connect PORT HOST:INSTRUMENT --always`."
)

log = logging.getLogger(__name__)


class MirrorRequestHandlers:
    def __init__(
        self, studio: StudioRequestDispatcher, store: NodeStateFile, midi: SystemMidiDriver
    ) -> None:
        self._studio, self._store, self._midi = studio, store, midi
        self._graph = studio.graph
        self._busy = asyncio.Lock()
        self._arrived: set[str] = set()  # since the mirrors were last brought up to date
        self.following = CoalescingTask(self._follow_hosts)
        studio.router.change_listeners.append(self._on_changes)

    def catch_up(self) -> None:
        """Bring the mirrors up to date, after a start or an undo."""
        self._arrived.update(self._devices_of(self._store.state.mirrored_hosts))
        self.following.start()

    @handles(ListMirrorsRequest)
    async def list_mirrors(self, _: ListMirrorsRequest) -> MirrorListing:
        state = self._store.state
        ports = {each.instrument: name for name, each in state.mirrors.items()}
        return MirrorListing(ports, state.mirrored_hosts)

    @handles(MirrorPortsRequest)
    async def mirror_ports(self, request: MirrorPortsRequest) -> MirrorReply:
        if not (abilities.HAS_VIRTUAL_PORTS or request.is_removal):
            raise MsnetError(_ON_WINDOWS)
        texts = [text.strip() for text in request.addresses]
        known = {*self._graph.directories, *self._store.state.mirrored_hosts}
        hosts = [text.removesuffix(":") for text in texts if text.endswith(":") or text in known]
        others = [text for text in texts if text.removesuffix(":") not in hosts]
        verb = "stopped mirroring" if request.is_removal else "mirrored"
        with titled(f"{verb} {', '.join(texts)}"):
            async with self._busy, self._studio.whole_change():
                reply = await (self._unmirror if request.is_removal else self._mirror)(
                    hosts, others
                )
        await self._studio.settle()
        return reply

    async def _mirror(self, host_texts: list[str], texts: list[str]) -> MirrorReply:
        own, hosts = self._studio.name, [self._studio.find_host(text) for text in host_texts]
        wanted = [await self._studio.find(text) for text in texts]
        for address in filter(self._graph.other_side, wanted):
            raise MsnetError(f"{address} is a folder. Name a client.")
        if own in (*hosts, *map(host_of, wanted)):
            raise MsnetError(f"a DAW reaches the devices of {own} by itself. Name another host's.")
        empty = [host for host in hosts if not self._devices_of([host])]
        notes = [f"{host} has no device now. Each that is plugged in gets a port" for host in empty]
        return MirrorReply(await self._add([*wanted, *self._devices_of(hosts)], hosts), notes)

    async def _add(
        self, instruments: list[str], hosts: list[str], is_automatic: bool = False
    ) -> dict[str, str]:
        """Give each instrument a port and its connections, as far as it lacks them."""
        state, names = self._store.state, dict[str, str]()
        for address in dict.fromkeys(instruments):
            names[address] = self._port_of(address) or self._name_for(address, names.values())
        new = [name for name in names.values() if name not in state.ports]
        self._midi.check_room(len(new))
        connections = [c for each in names.items() for c in self._lacking_connections(*each)]
        patches = by_host(self._studio, connections, [])
        await check_everywhere(self._studio, patches)
        mirrors = {name: PortMirror(address, is_automatic) for address, name in names.items()}

        def edit(state: PersistentNodeState) -> PersistentNodeState:
            return replace(
                state,
                ports=_with(state.ports, new),
                mirrors=mirrors | state.mirrors if is_automatic else state.mirrors | mirrors,
                mirrored_hosts=_with(state.mirrored_hosts, hosts),
            )

        async with self._store.transaction() as write_ahead:
            await write_ahead(edit)
            await self._midi.add_ports(new)
        await apply_or_undo(self._studio, patches)
        return names

    async def _unmirror(self, host_texts: list[str], texts: list[str]) -> MirrorReply:
        state = self._store.state
        instruments = {name: each.instrument for name, each in state.mirrors.items()}
        known = {*state.mirrored_hosts, *map(host_of, instruments.values())}
        hosts = [_one_of(text, {host: host for host in known}) for text in host_texts]
        by_text = {
            text: name for name, each in instruments.items() for text in (unescape(name), each)
        }
        names = [name for name, each in instruments.items() if host_of(each) in hosts]
        names += [_one_of(text, by_text) for text in texts]
        gone = {instruments[name]: name for name in names}
        await self._remove(names, hosts)
        ended = set(state.mirrored_hosts) - {*self._store.state.mirrored_hosts, *hosts}
        notes = [f"{host}'s new devices no longer get a port" for host in sorted(ended)]
        notes += [
            f"{host} is absent, and keeps its connections to these. `msnet list` shows them then"
            for host in sorted(set(map(host_of, gone)) - self._graph.directories.keys())
        ]
        return MirrorReply(gone, notes)

    async def _remove(self, names: list[str], hosts: list[str]) -> None:
        ends = [each.ends for name in names for each in self._connections_of(name)]
        async with self._store.transaction() as write_ahead:
            await write_ahead(lambda state: without_ports(state, names, hosts))
            for name in names:
                self._midi.remove_port(name)
        await apply_or_undo(self._studio, by_host(self._studio, [], ends))
        if self._midi.system:
            await self._midi.system.wait_for_removals()

    def _on_changes(self, changes: list[Change]) -> None:
        if self._store.state.mirrored_hosts or self._store.state.mirrors:
            arrivals = (each for each in changes if each.is_present and each.what != "connection")
            self._arrived.update(each.name for each in arrivals)
            self.following.start()

    async def _follow_hosts(self) -> None:
        current_change.set(None)  # plugging a device in is no edit, and no undo should stop at it
        await self._studio.let_router_catch_up()
        async with self._busy:
            state, arrived, self._arrived = self._store.state, self._arrived, set()
            hosts, mirrors = state.mirrored_hosts, state.mirrors.items()
            ended = [n for n, m in mirrors if m.is_automatic and host_of(m.instrument) not in hosts]
            wanted = [each for each in self._devices_of(hosts) if not self._port_of(each)]
            wanted += [
                each.instrument
                for name, each in mirrors
                if each.instrument in arrived & self._graph.members.keys()
                and name not in ended
                and not self._connections_of(name)
            ]
            try:
                if ended:
                    await self._remove(ended, [])
                if wanted and self._midi.system and not arrived.isdisjoint(wanted):
                    await self._add(wanted, [], is_automatic=True)
            except MsnetError as error:
                log.warning("a mirror is not up to date: %s", error)

    def _port_of(self, instrument: str) -> str | None:
        """Return the name of an instrument's mirror. It may have been moved to another folder."""
        wanted = host_of(instrument), last_name(instrument)
        for name, each in self._store.state.mirrors.items():
            has_moved = each.instrument not in self._graph.members
            is_alike = (host_of(each.instrument), last_name(each.instrument)) == wanted
            if each.instrument == instrument or (has_moved and is_alike):
                return name
        return None

    def _devices_of(self, hosts: list[str]) -> list[str]:
        return sorted(
            f"{host}:{member.path}"
            for host in hosts
            if host in self._graph.directories
            for member in self._graph.directories[host].members.values()
            if member.role == "device" and not member.path.lower().startswith("midi through")
        )

    def _name_for(self, address: str, taken: Iterable[str]) -> str:
        """Return a name such as "Juno on rack". A port that has it already becomes the mirror."""
        label, ending = (
            self._graph.members[address].label or unescape(last_name(address)),
            f" on {host_of(address)}",
        )
        room = max(_MAX_NAME_BYTES - len(ending.encode()), 10)
        plain = truncate_utf8(label.replace(":", " "), room).decode().strip() + ending
        used = {*taken, *self._store.state.mirrors}
        used |= {*self._studio.router.own.members.keys() - self._store.state.ports}
        names = itertools.chain([plain], (f"{plain} #{n}" for n in itertools.count(2)))
        return next(name for name in map(escape, names) if name not in used)

    def _lacking_connections(self, address: str, name: str) -> Iterator[PatchConnection]:
        member, port = self._graph.members[address], self._address_of(name)
        for ends in [(port, address)] * member.receives + [(address, port)] * member.sends:
            present = self._graph.stored(*ends) or PatchConnection(*ends)
            if not present.always:
                yield replace(present, always=True, cut=False)

    def _connections_of(self, name: str) -> list[PatchConnection]:
        port = self._address_of(name)
        found = (*self._graph.leaving(port), *self._graph.arriving(port))
        return [each for each in found if not each.temporary]

    def _address_of(self, name: str) -> str:
        return f"{self._studio.name}:{self._store.state.places.get(name, name)}"


def _with(entries: list[str], more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*entries, *more]))


def _one_of(text: str, by_text: dict[str, str]) -> str:
    """Return what a text names: wholly, or else by its beginning if that fits only one."""
    folded = {key.casefold(): value for key, value in by_text.items()}
    begun = {value for key, value in folded.items() if key.startswith(text.casefold())}
    if found := folded.get(text.casefold()) or (len(begun) == 1 and text and begun.pop()):
        return found
    known = first_of(sorted(set(by_text.values())), _MAX_LISTED) or "nothing"
    raise MsnetError(f"{text} is not mirrored.{did_you_mean(text, by_text)} These are: {known}.")
