"""Mirrors: ports of this machine that each stand for an instrument of another host."""

import asyncio
import itertools
import logging
from collections.abc import Iterable

from msgspec.structs import replace

from msnet.control.replies import MirrorReply
from msnet.control.request import handles
from msnet.control.requests.drivers import MirrorPortsRequest
from msnet.drivers.devices.system_driver import SystemMidiDriver
from msnet.errors import MsnetError, did_you_mean
from msnet.model import address as addresses
from msnet.model import lookup
from msnet.model.address import escape, host_of, last_name, unescape
from msnet.model.change import Change
from msnet.model.directory import PatchConnection
from msnet.model.history import current_change, titled
from msnet.model.state import PersistentNodeState
from msnet.network.studio_access import StudioRequestDispatcher
from msnet.network.studio_patch import apply_or_undo, by_host, check_everywhere
from msnet.state.state_file import NodeStateFile
from msnet.system import abilities
from msnet.system.coalescing_task import CoalescingTask
from msnet.system.slices import in_slices
from msnet_protocol.bridge import truncate_utf8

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
        self.following = CoalescingTask(self._follow_hosts)
        studio.router.change_listeners.append(self._on_changes)

    @handles(MirrorPortsRequest)
    async def mirror_ports(self, request: MirrorPortsRequest) -> MirrorReply:
        if not (abilities.HAS_VIRTUAL_PORTS or request.is_removal):
            raise MsnetError(_ON_WINDOWS)
        texts = [text.strip() for text in request.addresses]
        hosts = [text[:-1] for text in texts if text.endswith(":")]
        others = [text for text in texts if not text.endswith(":")]
        verb = "stopped mirroring" if request.is_removal else "mirrored"
        with titled(f"{verb} {', '.join(texts)}"):
            async with self._busy, self._studio.whole_change():
                reply = await (self._unmirror if request.is_removal else self._mirror)(
                    hosts, others
                )
        await self._studio.settle()
        return reply

    def _mirrors(self) -> dict[str, str]:
        """Return the name of each mirror, by the address of its instrument."""
        found = {}
        for name in [each for each in self._store.state.mirrors if each in self._store.state.ports]:
            port = self._address_of(name)
            ends = (end for c in self._connections_of(port) if c.always for end in c.ends)
            if end := next((end for end in ends if host_of(end) != self._studio.name), None):
                found[end] = name
        return found

    async def _mirror(self, host_texts: list[str], texts: list[str]) -> MirrorReply:
        hosts = [self._studio.find_host(text) for text in host_texts]
        wanted = [await self._studio.find(text) for text in texts]
        for address in wanted:
            if self._graph.other_side(address):
                raise MsnetError(f"{address} is a folder. Name a client.")
        if self._studio.name in (*hosts, *map(host_of, wanted)):
            raise MsnetError(
                f"a DAW reaches the devices of {self._studio.name} by itself. Name another host's."
            )
        wanted += self._devices_of(hosts)
        await self._add(wanted, hosts)
        mirrors = self._mirrors()
        empty = [host for host in hosts if not self._devices_of([host])]
        notes = [f"{host} has no device now. Each that is plugged in gets a port" for host in empty]
        return MirrorReply({each: mirrors[each] for each in wanted if each in mirrors}, notes)

    async def _add(self, instruments: list[str], hosts: list[str]) -> None:
        state, mirrors = self._store.state, self._mirrors()
        names: dict[str, str] = {}
        for address in [each for each in dict.fromkeys(instruments) if each not in mirrors]:
            names[address] = self._name_for(address, {*mirrors.values(), *names.values()})
        new = [name for name in names.values() if name not in state.ports]
        self._midi.check_room(len(new))
        connections = [c for each in names.items() for c in self._connections_for(*each)]
        patches = by_host(self._studio, connections, [])
        await check_everywhere(self._studio, patches)

        def edit(state: PersistentNodeState) -> PersistentNodeState:
            return replace(
                state,
                ports=_with(state.ports, new),
                mirrors=_with(state.mirrors, names.values()),
                mirrored_hosts=_with(state.mirrored_hosts, hosts),
            )

        async with self._store.transaction() as write_ahead:
            await write_ahead(edit)
            await self._midi.add_ports(new)
        await apply_or_undo(self._studio, patches)

    async def _unmirror(self, host_texts: list[str], texts: list[str]) -> MirrorReply:
        mirrors, followed = self._mirrors(), self._store.state.mirrored_hosts
        hosts = [_among(text, {*followed, *map(host_of, mirrors)}) for text in host_texts]
        gone = {each: name for each, name in mirrors.items() if host_of(each) in hosts}
        for text in texts:
            by_name = [
                a for a, name in mirrors.items() if unescape(name).casefold() == text.casefold()
            ]
            address = by_name[0] if by_name else await self._instrument_named(text, mirrors)
            gone[address] = mirrors[address]
        ended = [host for host in followed if host in (*hosts, *map(host_of, gone))]
        notes = [f"{h}'s new devices no longer get a port" for h in ended if h not in hosts]
        connections = [c for n in gone.values() for c in self._connections_of(self._address_of(n))]
        absent = {host_of(each) for each in gone} - self._graph.directories.keys()
        notes += [
            f"{host} is absent. When it is back, run `msnet disconnect --waiting`"
            for host in sorted(absent)
        ]

        def edit(state: PersistentNodeState) -> PersistentNodeState:
            return replace(
                state,
                ports=[each for each in state.ports if each not in gone.values()],
                mirrors=[each for each in state.mirrors if each not in gone.values()],
                mirrored_hosts=[each for each in state.mirrored_hosts if each not in ended],
            )

        async with self._store.transaction() as write_ahead:
            await write_ahead(edit)
            for name in gone.values():
                self._midi.remove_port(name)
        await apply_or_undo(self._studio, by_host(self._studio, [], [c.ends for c in connections]))
        if self._midi.system:
            await self._midi.system.wait_for_removals()
        return MirrorReply(gone, notes)

    async def _instrument_named(self, text: str, mirrors: dict[str, str]) -> str:
        address = addresses.parse(text, self._studio.name)
        if address not in mirrors and host_of(address) in self._graph.directories:
            address = await in_slices(lookup.match(self._graph, text, self._studio.name))
        return _among(address, mirrors)

    def _on_changes(self, changes: list[Change]) -> None:
        if self._store.state.mirrored_hosts and any(change.is_present for change in changes):
            self.following.start()

    async def _follow_hosts(self) -> None:
        current_change.set(None)  # plugging a device in is no edit, and no undo should stop at it
        await self._studio.let_router_catch_up()
        async with self._busy:
            state, mirrors = self._store.state, self._mirrors()
            devices = (
                each for each in self._devices_of(state.mirrored_hosts) if each not in mirrors
            )
            # A mirror that was disconnected by hand stays so.
            new = [a for a in devices if self._name_for(a, mirrors.values()) not in state.mirrors]
            if new and self._midi.system:
                try:
                    await self._add(new, [])
                except MsnetError as error:
                    log.warning("%s has no port here: %s", new[0], error)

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
        used = {*taken, *self._studio.router.own.members.keys() - self._store.state.ports}
        names = itertools.chain([plain], (f"{plain} #{n}" for n in itertools.count(2)))
        return next(name for name in map(escape, names) if name not in used)

    def _connections_for(self, address: str, name: str) -> list[PatchConnection]:
        member, port = self._graph.members[address], self._address_of(name)
        ways = [(port, address)] * member.receives + [(address, port)] * member.sends
        return [PatchConnection(*ends, always=True) for ends in ways]

    def _connections_of(self, port: str) -> list[PatchConnection]:
        found = (*self._graph.leaving(port), *self._graph.arriving(port))
        return [each for each in found if not each.temporary]

    def _address_of(self, name: str) -> str:
        return f"{self._studio.name}:{self._store.state.places.get(name, name)}"


def _with(entries: list[str], more: Iterable[str]) -> list[str]:
    return list(dict.fromkeys([*entries, *more]))


def _among(text: str, known: Iterable[str]) -> str:
    for each in known:
        if each.casefold() == text.casefold():
            return each
    raise MsnetError(f"{text} is not mirrored here.{did_you_mean(text, known)} See `msnet list`.")
