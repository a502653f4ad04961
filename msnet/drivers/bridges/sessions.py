"""The bridges whose peers hold sessions: RTP-MIDI, and Network MIDI 2.0."""

import asyncio
import hashlib
import logging
import os
from pathlib import Path
from random import SystemRandom
from typing import Annotated, Any, ClassVar

import msgspec

from msnet.drivers import DriverNode, option
from msnet.drivers.bridge import (
    AllowOption,
    Bridge,
    BridgeAdmission,
    BridgeInvitation,
    BridgeSession,
    BridgeStats,
    shown_name,
)
from msnet.drivers.bridges.credentials import read_credentials
from msnet.drivers.bridges.invitees import InvitedPeerResolver
from msnet.drivers.bridges.peers import BridgePeerClients
from msnet.errors import MsnetError, printable
from msnet.model.address import sanitized_name, unescape
from msnet_netdriver.bridge import BridgeSocketDriver
from msnet_netdriver.mdns import MdnsAdvertiser
from msnet_protocol import bridge
from msnet_protocol.bridge import MAX_PEERS, Address, BridgeStateMachine
from msnet_protocol.midi2.endpoint import Midi2Endpoint
from msnet_protocol.midi2.wire import MAX_NAME_BYTES, Midi2EndpointIdentity
from msnet_protocol.rtp.outgoing import JournalMode
from msnet_protocol.rtp.participant import RtpEndpoint
from msnet_protocol.units import MS

_FAILURE_POLL_SECONDS = 1
_CREDENTIAL_OPTIONS = ("secret_file", "users_file")
_InviteOption = Annotated[
    list[str],
    option("A peer to keep a session with; or its mDNS name.", "HOST:PORT", max_length=MAX_PEERS),
]

log = logging.getLogger(__name__)


class _SessionBridge(Bridge):
    """The base of the bridges whose peers hold sessions."""

    kind: ClassVar[str]
    service: ClassVar[str]
    default_port: ClassVar[int]
    wants_bytes: ClassVar[bool]

    def __init__(self, node: DriverNode, name: str, options: Any) -> None:
        super().__init__(node, name, options)
        self._public_name = f"{unescape(name)} on {node.host}"
        self.admission = BridgeAdmission(
            node, name, options.allow, has_names=True,
            has_credentials=any(getattr(options, key, None) for key in _CREDENTIAL_OPTIONS),
        )  # fmt: skip
        self._invitees = InvitedPeerResolver(options.invite, self.default_port)
        self._txt_record: dict[str, str] = {}  # its mDNS TXT record

    async def _make_machine(self) -> BridgeStateMachine:
        raise NotImplementedError

    def _ports(self) -> list[int]:
        raise NotImplementedError

    async def start(self) -> None:
        wanted = self.node.interfaces
        self._machine = machine = await self._make_machine()
        self._endpoint = endpoint = BridgeSocketDriver(
            machine, wanted, self._ports(), self._handle_notice
        )
        try:
            self._clients = BridgePeerClients(
                self.node, self.name, machine, endpoint.wake, self.wants_bytes
            )
        except BaseException:
            endpoint.close()
            raise
        self._mdns = MdnsAdvertiser(
            self.service, self._public_name, f"msnet-{self.node.fingerprint[:4].hex()}",
            endpoint.port, self._txt_record, wanted, self._invitees.wake,
            {each.version for each in self.admission.networks} or (4, 6),
        )  # fmt: skip
        self.admission.start()
        work = self._invitees.run(self._mdns.found, self._invite), self._log_failures()
        self._tasks = [asyncio.create_task(each) for each in work]

    async def close(self) -> None:
        for task in self._tasks:
            task.cancel()
        self._clients.close()
        self._endpoint.close()
        await self._mdns.close()

    def describe(self) -> BridgeStats:
        invitations, turned_away = self._invitations(), self.admission.turned_away
        problems = [f"{each.invite} {each.problem}" for each in invitations if each.problem]
        return BridgeStats(
            self.kind,
            port=self._endpoint.port,
            invite=self.options.invite,
            peers=self._clients.names,
            nearby=sorted(sanitized_name(each.name) for each in self._mdns.found.values()),
            problem=next(iter(problems + turned_away), ""),
            packets_refused=dict(self._machine.mailbox.refused),
            allow=self.options.allow or None,
            sessions=[_session_of(report) for report in self._machine.report()],
            invitations=invitations,
            turned_away=turned_away,
            admitted=self.admission.admitted,
            open_s=self.admission.seconds_open,
        )

    def dismiss_unadmitted(self) -> None:
        self._machine.dismiss_unadmitted()
        self._endpoint.poll()

    def _invite(self, addresses: list[Address]) -> None:
        self._machine.invite(addresses)
        self._endpoint.wake()

    def _invitations(self) -> list[BridgeInvitation]:
        found = []
        for text, address in self._invitees.addresses.items():
            failure = (
                self._machine.failure_of(address) if address else self._invitees.failures[text]
            )
            state = "connected" if failure is None else "failing" if failure else "inviting"
            found.append(BridgeInvitation(text, state, printable(failure or "")))
        return found

    async def _log_failures(self) -> None:
        current: list[BridgeInvitation] = []
        while self.options.invite:
            await asyncio.sleep(_FAILURE_POLL_SECONDS)
            current, earlier = self._invitations(), current
            for each in current:
                if each.problem and each not in earlier:
                    log.warning("bridge %s: %s %s", self.name, each.invite, each.problem)

    def _handle_notice(self, notice: bridge.Notice) -> None:
        match notice:
            case bridge.PeerEventsNotice(number, events):
                self._clients.play(number, events)
            case bridge.PeerJoinedNotice(number, name):
                self._clients.join(number, name)
                for report in self._machine.report():
                    if report.peer == number:
                        self.admission.record_joined(report.address[0], name)
            case bridge.PeerLostPacketsNotice(number):
                self._clients.release(number)
            case bridge.PeerLeftNotice(number, heard_at):
                self._clients.leave(number, heard_at)
            case bridge.PeerRefusedNotice(host, why):
                self.admission.record_turned_away(host, why)


def _path_of(text: str | None) -> Path | None:
    if text is None:
        return None
    if not (path := Path(os.path.expanduser(text))).is_absolute():  # noqa: PTH111 - it never raises
        raise MsnetError(f"'{printable(text)}' is not a whole path. Begin it with / or ~.")
    return path


def _session_of(report: bridge.BridgePeerStatus) -> BridgeSession:
    return BridgeSession(
        shown_name(report.name),
        bridge.format_address(report.address),
        "silent" if report.is_silent else "connected",
        report.round_trip,
        round(100 * report.loss, 1),
        report.workaround,
    )


class RtpBridge(_SessionBridge):
    """An RTP-MIDI endpoint, for macOS, iOS and rtpMIDI on Windows."""

    kind, service, default_port, wants_bytes = "rtp", "_apple-midi", 5004, True

    class Options(msgspec.Struct):
        port: Annotated[int, option("It uses the next one too.", ge=1, le=65534)] = 5004
        invite: _InviteOption = []
        allow: AllowOption = []
        delay_ms: Annotated[
            float, option("How long after their time stamps events play.", ge=0, le=1000)
        ] = 5
        journal: Annotated[JournalMode | bool, option("Off for peers that misread it.")] = "auto"

    def _ports(self) -> list[int]:
        return [self.options.port, self.options.port + 1]

    async def _make_machine(self) -> BridgeStateMachine:
        options, ssrc = self.options, int.from_bytes(self.node.fingerprint[4:8]) or 1
        journal: Any = {True: "on", False: "off"}.get(options.journal, options.journal)
        delay = round(options.delay_ms * MS)
        return RtpEndpoint(self._public_name, ssrc, delay, SystemRandom(), journal, self.admission)


class Midi2Bridge(_SessionBridge):
    """A Network MIDI 2.0 endpoint."""

    kind, service, default_port, wants_bytes = "midi2", "_midi2", 5673, False

    class Options(msgspec.Struct):
        port: Annotated[int, option("Its UDP port.", ge=0, le=65535)] = 5673
        invite: _InviteOption = []
        allow: AllowOption = []
        upscale: Annotated[bool, option("Send MIDI 1.0 messages scaled up to MIDI 2.0.")] = False
        groups: Annotated[int, option("How many it announces.", ge=1, le=16)] = 1
        secret_file: Annotated[str | None, option("Holds a shared secret.", "FILE")] = None
        users_file: Annotated[str | None, option("Holds lines of USER:PASSWORD.", "FILE")] = None

    def _ports(self) -> list[int]:
        return [self.options.port, 0]

    async def _make_machine(self) -> BridgeStateMachine:
        options, name = (
            self.options,
            bridge.truncate_utf8(self._public_name, MAX_NAME_BYTES).decode(),
        )
        identity = Midi2EndpointIdentity(
            name, "msnet-" + hashlib.sha256(name.encode()).hexdigest()[:16]
        )
        self._txt_record = {"UMPEndpointName": name, "ProductInstanceId": identity.product_id}
        secret, users = map(_path_of, (options.secret_file, options.users_file))
        credentials = await self.node.run_blocking(lambda: read_credentials(secret, users))
        return Midi2Endpoint(
            identity, SystemRandom(), options.upscale, options.groups, credentials, self.admission
        )
