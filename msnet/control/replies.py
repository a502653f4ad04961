"""Every reply. Many are also what `--json` prints, so their keys never change.

A key that is UNSET is left out.
"""

from typing import Literal

from msgspec import UNSET, Struct, UnsetType, field

from msnet.errors import MsnetError
from msnet.model.directory import DeviceProblem, Ends, PatchConnection
from msnet.model.tables import Value

# A program's own clients


class OpenClientReply(Struct):
    id: int
    address: str


class OpenTapReply(Struct):
    address: str
    max_event_bytes: int | None
    trouble: DeviceProblem | None = None


class DrainOutputReply(Struct):
    failures: dict[str, int]  # how many events met each `Outcome`
    gone: list[str]  # its destinations that went away
    overrun: list[str] = []  # the destinations that could not take all that came
    troubles: list[DeviceProblem] = []  # of those that are busy or failing
    bytes_left: int | None = None  # for the devices to take, if the wait is not over

    def check_devices(self) -> None:
        for address in self.gone:
            raise MsnetError(
                f"{address} went away before the end. Check `msnet list`, and try again."
            )
        for trouble in self.troubles:
            raise MsnetError(f"{trouble.cause}, so not all has arrived. {trouble.remedy}")


class DeviceOutputProgress(Struct):
    client: int
    address: str
    accepted_bytes: int  # since the client appeared
    taken_bytes: int  # by the device
    has_dropped: bool
    trouble: DeviceProblem | None
    has_left: bool = False


# The studio


class HostListEntry(Struct):
    name: str
    is_local: bool = field(name="local")
    address: str | None
    round_trip_us: int | None
    version: str


class ClientListEntry(Struct, gc=False):
    address: str
    host: str
    role: str
    sends: bool
    receives: bool
    component: str
    signature: str
    label: str = ""


class FolderListEntry(Struct, gc=False):
    address: str
    hidden: bool


class ConnectionListEntry(Struct, gc=False):
    source: str
    destination: str
    active: bool
    cut: bool
    temporary: bool
    delay_ms: float | Literal["network"]
    channels: tuple[int, ...] | None  # from 1
    kinds: tuple[str, ...] | None
    ports: tuple[int, ...] | None
    allow_feedback: bool
    problem: str | None = None  # why it is not active, though both of its ends are present
    profile: str | None = None  # None is that of the source's node
    no_settings: bool = False
    always: bool = False
    reliable: bool = False
    settings: bool = False

    @classmethod
    def of(
        cls, connection: PatchConnection, active: bool = False, problem: str | None = None
    ) -> "ConnectionListEntry":
        passing = connection.filter
        return cls(
            *connection.ends,
            active=active,
            cut=connection.cut,
            temporary=connection.temporary,
            delay_ms="network" if connection.network_delay else connection.delay_us / 1000,
            channels=passing.channels and tuple(channel + 1 for channel in passing.channels),
            kinds=passing.kinds,
            ports=passing.ports,
            allow_feedback=connection.allow_feedback,
            problem=problem,
            profile=connection.profile or None,
            no_settings=passing.no_settings,
            always=connection.always,
            reliable=connection.reliable,
            settings=connection.settings,
        )

    def details(self) -> str:
        """Return its options as text."""
        lists = {"channels": self.channels, "kinds": self.kinds, "ports": self.ports}
        words = [f"{k} {','.join(map(str, each))}" for k, each in lists.items() if each is not None]
        if delay := self.delay_ms:
            words.append("delay network" if delay == "network" else f"delay {delay:g} ms")
        if self.profile:
            words.append(f"profile {self.profile}")
        flags = ("reliable", "settings", "no_settings", "always", "allow_feedback", "temporary")
        return "; ".join(words + [flag.replace("_", " ") for flag in flags if getattr(self, flag)])


class StudioListing(Struct):
    clients: list[ClientListEntry]
    folders: list[FolderListEntry]
    connections: list[ConnectionListEntry]

    def ends(self) -> set[str]:
        """Return every address that can be connected now."""
        sides = (folder.address + side for folder in self.folders for side in ("", "/"))
        return {*sides, *(client.address for client in self.clients)}


class StudioChangeMarker(Struct):
    revision: int  # changes with the hosts, and with all that is listed and not hidden
    known_hosts: list[str]  # that have not been forgotten
    silent_hosts: list[str]
    mark: int  # changes with `AbsentHostsReply`, the scenes and the spares
    show: int  # changes with each edit of the show
    history: int  # changes with each change, undo and redo


class HostMidiActivity(Struct):
    sending: list[str]  # addresses, in the last moment
    receiving: list[str]
    health: int  # changes with whatever in `NodeStats` indicates trouble
    mark: int  # changes with all of the above


class DisconnectReply(Struct):
    source: str
    destination: str


class ConnectReply(Struct):
    source: str
    destination: str
    active: bool
    notes: list[str] | UnsetType = UNSET


class AbsentHostsReply(Struct):
    hosts: dict[str, list[Ends]]  # that left with a patch, and some of its connections
    clients: list[str]  # that were patched when they went


class NodeMembershipReply(Struct):
    name: str
    key: bytes | None  # None if it is open
    uses_machine_key: bool
    studio: str
    configured_studio: str
    interfaces: list[str]  # that it is confined to
    port: int | None
    known_hosts: list[str]
    problem: str  # with the machine's key


class RenameHostReply(Struct):
    old: str
    new: str
    is_restarting: bool
    was_running: bool  # under the old name
    absent_hosts: list[str]  # which still know the old one


class PortMapListEntry(Struct):
    port: int
    slot: str
    direction: Literal["in", "out"]


# Components


class SettingDescription(Struct, omit_defaults=True):
    name: str
    default: Value
    help: str
    low: int | float | None = None
    high: int | float | None = None
    choices: list[str] | None = None


class ComponentTypeDescription(Struct):
    name: str
    help: str
    signature: str
    settings: list[SettingDescription]


# A node's health


class NetworkPathStats(Struct):
    interface: str
    address: str
    up: bool


class PeerStats(Struct):
    packets_received: int
    packets_lost: int
    bytes_received: int
    events_received: int
    events_late: int
    events_dropped: int
    events_healed: int
    packets_sent: int
    repeats_sent: int
    acks_sent: int
    undos_sent: int
    transfers_received: int
    transfers_failed: int
    present: bool
    round_trip_us: int | UnsetType = UNSET
    worst_transit_us: int | UnsetType = UNSET
    drift_ppm: int | UnsetType = UNSET
    delay_us: int | UnsetType = UNSET
    margin_us: int | UnsetType | None = UNSET
    paths: list[NetworkPathStats] = []


class NetworkTransportStats(Struct, omit_defaults=True):
    kind: str
    interfaces: list[str]
    port: int | None = None
    refused: bool = False  # the system does not let the node use the local network


class MidiSystemStatus(Struct):
    system: str | None
    problem: str
    period_us: int | UnsetType = UNSET
    remedy: str | UnsetType = UNSET


class BridgeSession(Struct):
    name: str
    address: str
    state: str  # connected or silent
    round_trip_us: int | None
    loss_percent: float
    workaround: str


class BridgeInvitation(Struct):
    invite: str
    state: str  # connected, inviting or failing
    problem: str


class MirrorReply(Struct):
    ports: dict[str, str]  # the name of each, by its instrument's address
    notes: list[str]


class MirrorListing(Struct):
    ports: dict[str, str]  # the name of each, by its instrument's address
    hosts: list[str]  # each of whose devices gets one


class BridgeStats(Struct, omit_defaults=True):
    kind: str
    number: int | None = None
    port: int | None = None
    invite: list[str] | None = None
    peers: list[str] | None = None
    nearby: list[str] | None = None
    problem: str | None = None
    packets_refused: dict[str, int] | None = None
    allow: list[str] | None = None
    sessions: list[BridgeSession] | None = None
    invitations: list[BridgeInvitation] | None = None
    turned_away: list[str] | None = None
    admittable: list[str] | None = None  # those peers, as `bridge admit` takes them
    admitted: list[str] | None = None
    open_s: int | None = None  # for how long it still admits whoever comes
    send: list[str] | None = None
    rules: list[str] | None = None
    control: bool = False
    ignored: list[str] | None = None  # a sentence on each of the latest messages that did nothing


class NonMemberNodeReport(Struct):
    reason: str
    address: str
    detail: str


class LostCueReport(Struct, frozen=True):
    source: str
    destination: str
    bytes: str  # in hex
    is_dump: bool = False

    def __str__(self) -> str:
        what = "dump" if self.is_dump else "cue"
        return f"the {what} {self.bytes} from {self.source} has not reached {self.destination}"


class NodeStats(Struct):
    name: str
    studio: str
    profile: str
    compensation_us: int
    keyed: bool
    uptime_s: float
    cpu_s: float
    realtime: bool
    transport: NetworkTransportStats
    midi: MidiSystemStatus
    peers: dict[str, PeerStats]
    bridges: dict[str, BridgeStats]
    strangers: list[NonMemberNodeReport]
    packets_refused: dict[str, int]
    events_dropped: dict[str, int]
    events_pending: int
    clients: dict[str, tuple[int, int]]  # the events that each has sent and received
    store_problem: str | UnsetType = UNSET  # why something that is in force is not on the disk
    lost_cues: list[LostCueReport] | UnsetType = UNSET  # the last few, of the last ten minutes


class LinkDiagnostics(Struct):
    transit_us: int
    compensation_us: int


class NodeDiagnosticsReply(Struct):
    interfaces: list[str]
    is_deaf_to_itself: bool
    unheard_hosts: list[str]
    timer_error_us: int
    links: dict[str, LinkDiagnostics]
    store_problems: list[str] = []  # of all hosts
    key_problem: str = ""
    left_out: list[str] = []  # of what is stored, with the reason
    refused_directories: dict[str, str] = {}  # the reason, by host
    troubles: list[DeviceProblem] = []  # of the devices of all hosts
    log_problem: str = ""


class LoadTestProgress(Struct):
    sent: int
    is_playing: bool
    received: int


class FileListEntry(Struct):
    name: str
    size: int
    changed_at: int  # microseconds since 1970


class FileChunkReply(Struct):
    content: bytes
    size: int  # of the whole
    stamp: int  # which changes if the file does


class IncomingSysExProgress(Struct):
    """A client's SysEx counts. Unfinished and broken dumps are known only for a device."""

    is_device: bool = False
    unfinished_bytes: int = 0
    whole: int = 0
    broken: int = 0
    is_on_its_way: bool = False
