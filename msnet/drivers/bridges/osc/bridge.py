"""The OSC bridge: one client for one UDP port."""

import asyncio
import math
from collections import Counter
from typing import Annotated

import msgspec
from cachetools import FIFOCache, LRUCache

from msnet.drivers import DeviceTraits, option
from msnet.drivers.bridge import AllowOption, Bridge, BridgeAdmission, BridgeStats
from msnet.drivers.bridges.invitees import InvitedPeerResolver
from msnet.drivers.bridges.osc import codec, control
from msnet.drivers.bridges.osc.codec import BadPacketError, OscMessage
from msnet.drivers.bridges.osc.dated import DatedMessages
from msnet.drivers.bridges.osc.rules import MAX_RULES, OscRules
from msnet.errors import did_you_mean, printable
from msnet.model.address import unescape
from msnet_netdriver import interfaces
from msnet_netdriver.mdns import MdnsAdvertiser
from msnet_netdriver.udp_port import UdpPort
from msnet_protocol.bridge import Address
from msnet_protocol.midi.event import Event
from msnet_protocol.midi.kinds import SHORT_SIZE, is_well_formed
from msnet_protocol.midi.stream import MidiByteStreamParser
from msnet_protocol.units import SECOND

DEFAULT_PORT = 9000
MAX_AHEAD = 10 * SECOND  # of a bundle's time tag
MAX_PEERS = 16  # that are sent to; and whose unfinished SysEx is remembered
_MAX_IGNORED = 8
_PIECE_BYTES = 1024  # of a SysEx, so that a packet needs no fragments


class _Peer:
    def __init__(self, address: Address) -> None:
        self.address = address
        self.parser = MidiByteStreamParser()


class OscBridge(Bridge):
    """Open Sound Control over UDP, for tablets, cue players and lighting desks."""

    class Options(msgspec.Struct):
        port: Annotated[int, option("The UDP port to listen on.", ge=0, le=65535)] = DEFAULT_PORT
        send: Annotated[
            list[str],
            option("Send here, and not back to each sender.", "HOST:PORT", max_length=MAX_PEERS),
        ] = []
        rule: Annotated[
            list[str], option("Such as `/fader1 = cc 7`.", "RULE", max_length=MAX_RULES)
        ] = []
        control: Annotated[bool, option("Let peers change scenes, and tell them of each.")] = False
        allow: AllowOption = []

    async def start(self) -> None:
        node, options = self.node, self.options
        self.admission = BridgeAdmission(node, self.name, options.allow, has_names=False)
        self._rules = OscRules(options.rule)
        self._targets = InvitedPeerResolver(options.send, DEFAULT_PORT)
        self._peers = LRUCache[str, _Peer](MAX_PEERS)  # by host
        self._ignored = FIFOCache[str, str](_MAX_IGNORED)  # why, by address
        self._refused = Counter[str]()
        self._dated = DatedMessages(node, self._handle)
        self._own_hosts = {*interfaces.addresses([]), "127.0.0.1", "::1"}
        self._port = UdpPort(options.port, node.interfaces, self._receive)
        try:
            traits = DeviceTraits(piece_bytes=_PIECE_BYTES)
            self._client = node.add_client(self.name, self._write, traits)
        except BaseException:
            self._port.close()
            raise
        self._control = (
            control.OscShowControl(node, self._send, self._ignore, self._dated.drop)
            if options.control
            else None
        )
        self._mdns = MdnsAdvertiser(
            "_osc", f"{unescape(self.name)} on {node.host}", f"msnet-{node.fingerprint[:4].hex()}",
            self._port.port, {}, node.interfaces, self._targets.wake,
        )  # fmt: skip
        self._sent_to: list[Address] = []
        self._resolving = asyncio.create_task(self._targets.run(self._mdns.found, self._send_to))
        self.admission.start()

    async def close(self) -> None:
        self._dated.drop()
        self._resolving.cancel()
        if self._control:
            self._control.close()
        self._client.close()
        self._port.close()
        await self._mdns.close()

    def describe(self) -> BridgeStats:
        targets, turned_away = self._targets, self.admission.turned_away
        unknown = [
            f"{t} {why}" for t, why in targets.failures.items() if why and not targets.addresses[t]
        ]
        return BridgeStats(
            "osc",
            port=self._port.port,
            peers=sorted(self._peers),
            nearby=sorted(printable(each.name) for each in self._mdns.found.values()),
            problem=next(iter(unknown + turned_away), None),
            packets_refused=dict(self._refused),
            allow=self.options.allow or None,
            turned_away=turned_away,
            admitted=self.admission.admitted,
            open_s=self.admission.seconds_open,
            send=self.options.send,
            rules=self.options.rule,
            control=self.options.control,
            ignored=[self._sentence_on(*each) for each in self._ignored.items()],
        )

    def dismiss_unadmitted(self) -> None:
        """Forget those peers. All notes are released, since they are not told apart by peer."""
        for host in [host for host in self._peers if self._refusal_of(host) != ""]:
            del self._peers[host]
        self._dated.drop(lambda host: self._refusal_of(host) != "")
        self._client.lose_input()

    # From the peers

    def _receive(self, packet: bytes, sender: Address) -> None:
        if sender[1] == self._port.port and sender[0] in self._own_hosts:
            self._ignore("--send", "names this bridge itself. Give the peer's own port.")
            return
        if (why := self._refusal_of(sender[0])) != "":
            if why:
                self.admission.record_turned_away(sender[0], why)
            return
        try:
            messages = codec.decode(packet)
            self._check_dates(messages, dates := self._dated.dates_of(messages))
        except BadPacketError as error:
            self._refused[str(error)] += 1
            return
        self._note_peer(sender)
        for message, date in zip(messages, dates, strict=True):
            self._dated.add(message, date, sender[0])

    def _refusal_of(self, host: str) -> str | None:
        is_target = any(host == target for target, _ in self._sent_to)
        return "" if is_target else self.admission.refusal_reason(host, "")

    def _note_peer(self, sender: Address) -> None:
        """Remember the sender of a good packet. A new one is admitted, and told the scenes."""
        if is_new := sender[0] not in self._peers:
            self.admission.record_joined(sender[0], "")
            self._peers[sender[0]] = _Peer(sender)
        self._peers[sender[0]].address = sender
        if is_new and self._control:
            self._control.tell_all()

    def _check_dates(self, messages: list[OscMessage], dates: list[int]) -> None:
        if (ahead := max(dates, default=0) - self.node.now()) > MAX_AHEAD:
            why = f"is dated {ahead // SECOND} s ahead, and the limit is {MAX_AHEAD // SECOND}."
            self._ignore(messages[-1].address, f"{why} Set both machines' clocks.")
            raise BadPacketError("too_far_ahead")
        if ahead > 0 and self._dated.is_full:
            raise BadPacketError("too_many_waiting")

    def _handle(self, message: OscMessage, date: int, host: str) -> None:
        if message.address == "/midi":
            played = self._midi_in(message, self._peers.get(host) or _Peer((host, 0)))
        elif rules := self._rules.by_address.get(message.address):
            value = next(iter(message.arguments), None)
            value = float(value) if isinstance(value, bool) else value
            if not isinstance(value, int | float | None) or (value and not math.isfinite(value)):
                self._ignore(message.address, "needs a number.")
                return
            played = [raw for rule in rules for raw in rule.to_midi(value)]
        else:
            if not (self._control and self._control.obey(message)):
                self._ignore(message.address, "")
            return
        for raw in played:
            self._client.emit(Event(raw, date))

    def _midi_in(self, message: OscMessage, peer: _Peer) -> list[bytes]:
        played = []
        for argument in message.arguments or [None]:
            if isinstance(argument, bytes):
                played += peer.parser.feed(argument)
            elif isinstance(argument, tuple) and len(argument) == 4 and (raw := _short(argument)):
                played.append(raw)
            else:
                self._ignore(message.address, "needs a MIDI message (m) or bytes (b).")
        return played

    def _ignore(self, address: str, why: str) -> None:
        self._ignored.pop(address, None)
        self._ignored[address] = why

    def _sentence_on(self, address: str, why: str) -> str:
        if not why and address.startswith("/msnet/") and not self._control:
            why = "needs a bridge with --control."
        known = [*self._rules.by_address, "/midi", *control.ADDRESSES * bool(self._control)]
        return printable(f"{address} {why or 'fits no rule.' + did_you_mean(address, known)}")

    # To the peers

    def _write(self, event: Event) -> None:
        raw = event.raw
        is_short = raw[0] >= 0x80 and len(raw) == SHORT_SIZE[raw[0]] and raw[0] != 0xF7
        if rules := list(self._rules.matching(raw) if is_short else ()):
            packets = [packet for rule in rules for packet in rule.to_osc(raw)]
        elif is_short:
            status, first, second = raw.ljust(3, b"\0")
            packets = [codec.encode("/midi", (0, status, first, second))]
        else:
            packets = [codec.encode("/midi", raw)]
        if not (self._sent_to if self.options.send else self._peers):
            self._client.count_dropped("no_peer")
        for packet in packets:
            self._send(packet)

    def _send(self, packet: bytes) -> None:
        senders = (peer.address for peer in list(self._peers.values()))
        for address in self._sent_to if self.options.send else senders:
            if not self._port.send(packet, address):
                self._client.count_dropped("device_unavailable")

    def _send_to(self, addresses: list[Address]) -> None:
        earlier, self._sent_to = self._sent_to, addresses
        if self._control and addresses != earlier:
            self._control.tell_all()


def _short(argument: tuple[int, ...]) -> bytes:
    """Return the message in OSC's MIDI type, or nothing. Its first byte is a port, and unused."""
    raw = bytes(argument[1 : 1 + SHORT_SIZE[argument[1]]])
    return raw if raw and raw[0] >= 0x80 and is_well_formed(raw) else b""
