"""Every request that a program or another host can make of a node."""

from typing import Annotated, Literal

from msgspec import Meta, Struct, field

from msnet.control import replies
from msnet.control.request import BY_WIRE_NAME, Request, RequestScope, on_the_wire
from msnet.model.directory import Connection, Ends
from msnet.model.filter import ALL, Filter
from msnet.model.nearby import NearbyHost
from msnet.model.scene_change import SceneChange
from msnet.model.tables import Table, Value
from msnet.show.model.parts import ComponentSetup, EntryMessage, Scene, Spare, Trigger
from msnet.show.model.versions import PartVersion
from msnet_protocol.midi.tape import TimeCodePosition

PROGRAM, LOCAL, STUDIO = RequestScope.PROGRAM, RequestScope.LOCAL, RequestScope.STUDIO
MAX_LOAD_USERS = 1000
MAX_LOAD_SECONDS = 86_400

named = BY_WIRE_NAME.get


# A program's own clients


@on_the_wire("clock", PROGRAM)
class ReadClock(Request[int]):
    pass


@on_the_wire("open_client", PROGRAM)
class OpenClient(Request[replies.OpenedClient]):
    """A tool takes any free name. A confirmed client's events are acknowledged, and outlive it."""

    name: str
    role: Literal["program", "tool"] = "program"
    wants_bytes: bool = False
    is_confirmed: bool = False
    is_hidden: bool = False


@on_the_wire("close_client", PROGRAM)
class CloseClient(Request[None]):
    """A clean end. A client whose program goes without this is cut."""

    client: int
    is_cut: bool = False
    leaves_held: bool = False  # its notes and pedals stay down


@on_the_wire("tap", PROGRAM)
class OpenTap(Request[replies.TapResult]):
    """Join a client to any address, whatever folders lie between, for as long as it lives."""

    client: int
    address: str
    is_output: bool


@on_the_wire("set_signature", PROGRAM)
class SetSignature(Request[None]):
    client: int
    signature: Annotated[str, Meta(pattern="^[ -~]{4}$")]


@on_the_wire("stop_service", LOCAL)
class StopService(Request[None]):
    """Stop as on Ctrl-C, if the node runs as a task on Windows, which sends no signal."""


@on_the_wire("spy", PROGRAM)
class MonitorAll(Request[None]):
    """Give a client all that this host's clients send, and all that comes from other hosts."""

    client: int
    with_sources: bool = False  # each event then comes wrapped: see `frames.sighting`


@on_the_wire("set_filter", PROGRAM)
class SetFilter(Request[None]):
    client: int
    filter: Filter


@on_the_wire("drain", PROGRAM)
class Drain(Request[replies.DrainResult]):
    """Wait until all that the client sent has sounded, and say what could not be confirmed.

    After `patience_us` it says how far the devices have got, and may be asked again.
    """

    client: int
    patience_us: int | None = None


@on_the_wire("watch_changes", PROGRAM)
class WatchChanges(Request[None]):
    pass


@on_the_wire("watch_tape", PROGRAM)
class WatchTape(Request[TimeCodePosition]):
    pass


# Looking


@on_the_wire("ping", STUDIO)
class Ping(Request[None]):
    pass


@on_the_wire("settle", STUDIO)
class AwaitSettled(Request[None]):
    """Answer once all that a host has heard is in force there, and its own news is out."""


@on_the_wire("hosts", LOCAL)
class ListHosts(Request[list[replies.ListedHost]]):
    """This host comes first."""


@on_the_wire("nearby", LOCAL)
class ListNearby(Request[list[NearbyHost]]):
    pass


@on_the_wire("list", LOCAL)
class ListStudio(Request[replies.StudioListing]):
    with_hidden: bool = field(name="everything", default=False)


@on_the_wire("pulse", LOCAL)
class ReadRevision(Request[replies.StudioRevision]):
    """It costs little, and tells when `ListStudio` is worth asking again."""


@on_the_wire("glance", STUDIO)
class AwaitActivity(Request[replies.HostActivity]):
    """It is answered once the mark is not `seen`, or after a few seconds."""

    seen: int | None = None


@on_the_wire("find", LOCAL)
class FindAddress(Request[str]):
    address: str


@on_the_wire("stats", STUDIO)
class ReadStats(Request[replies.NodeStats]):
    pass


@on_the_wire("examine", LOCAL)
class RunDiagnostics(Request[replies.Diagnostics]):
    pass


@on_the_wire("check_store", STUDIO)
class CheckStore(Request[str]):
    """The reply says why the host cannot store changes. It is empty if it can."""


@on_the_wire("read_log", STUDIO)
class ReadLog(Request[replies.LogExtract]):
    """The times are in microseconds since 1970."""

    ring: replies.RingName
    place: replies.LogPlace
    since: int
    until: int


@on_the_wire("outputs", STUDIO)
class ReadOutputs(Request[list[replies.OutputState]]):
    """How far these clients have got, and whether they have dropped an event lately."""

    clients: list[int]
    within_us: int


# Patching


@on_the_wire("connect", LOCAL)
class Connect(Request[replies.ConnectResult]):
    source: str
    destination: str
    filter: Filter = ALL
    delay_us: int | Literal["network"] = 0
    allow_feedback: bool = False
    is_literal: bool = False
    profile: str = ""
    always: bool = False
    reliable: bool = False
    settings: bool = False


@on_the_wire("connect_all", LOCAL)
class ConnectAll(Request[list[replies.ConnectResult]]):
    """All of them, or none."""

    connections: list[Connect]


@on_the_wire("disconnect", LOCAL)
class Disconnect(Request[replies.DisconnectResult]):
    source: str
    destination: str


@on_the_wire("patch", STUDIO, is_change=True)
class Patch(Request[None]):
    """Change the connections that one host holds."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("check_patch", STUDIO)
class CheckPatch(Request[None]):
    """Refuse what `Patch` would refuse, and change nothing."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("patch_studio", LOCAL)
class PatchStudio(Request[None]):
    """`Patch` on the host of each source: on all of them, or on none."""

    add: list[Connection]
    remove: list[Ends]


@on_the_wire("folder", STUDIO, is_change=True)
class ChangeFolder(Request[None]):
    action: Literal["add", "remove", "hide", "show"]
    address: str


@on_the_wire("move", STUDIO, is_change=True)
class Move(Request[str]):
    address: str
    folder: str


@on_the_wire("panic", LOCAL)
class Panic(Request[list[str]]):
    """The reply names the hosts that did not answer."""

    address: str | None = None
    is_hard: bool = field(name="hard", default=False)


@on_the_wire("silence", STUDIO)
class PanicOnHost(Request[None]):
    """One host's part in a panic."""

    address: str
    is_hard: bool = field(name="hard", default=False)


# Hosts


@on_the_wire("membership", LOCAL)
class ReadMembership(Request[replies.NodeMembership]):
    """The node looks at its machine's key first, and follows it if that has changed."""


@on_the_wire("member_addresses", STUDIO)
class ListMemberAddresses(Request[dict[str, tuple[str, int]]]):
    """Where one host reaches each of the others by UDP over IPv4."""


@on_the_wire("await_host", LOCAL)
class AwaitHost(Request[bool]):
    """Wait until that host and this one have the same show. Say whether they see each other."""

    name: str


@on_the_wire("absent", LOCAL)
class ListAbsent(Request[replies.AbsentHosts]):
    pass


@on_the_wire("forget_host", LOCAL)
class ForgetHost(Request[list[Ends]]):
    """The reply holds the connections that were removed."""

    name: str


@on_the_wire("rename_host", LOCAL)
class RenameHost(Request[replies.RenameResult]):
    old: str
    new: str


@on_the_wire("drop_host", STUDIO, is_change=True)
class DropHost(Request[None]):
    """One host's part in forgetting or renaming another."""

    name: str
    with_state: bool = False


@on_the_wire("take_name", STUDIO, is_change=True)
class TakeName(Request[bool]):
    """To the host of either name. The reply says whether it restarts, with the state of both."""

    old: str
    new: str
    is_trial: bool = False


# Scenes and spares. A list of texts in reply says what was left undone, and why.


@on_the_wire("save_scene", LOCAL)
class SaveScene(Request[replies.SceneEntered]):
    """A scene that exists keeps its messages to other addresses. An empty `entry` drops all."""

    name: str
    entry: list[EntryMessage] | None = None


@on_the_wire("go_to_scene", LOCAL)
class GoToScene(Request[replies.SceneEntered]):
    scene: str  # a name, a number, next or previous


@on_the_wire("scenes", LOCAL)
class ListScenes(Request[replies.SceneList]):
    pass


@on_the_wire("remove_scene", LOCAL)
class RemoveScene(Request[list[str]]):
    scene: str


@on_the_wire("rename_scene", LOCAL)
class RenameScene(Request[list[str]]):
    scene: str
    name: str


@on_the_wire("move_scene", LOCAL)
class MoveScene(Request[list[str]]):
    scene: str
    number: int


@on_the_wire("set_trigger", LOCAL)
class SetTrigger(Request[replies.ShowEdited]):
    """What it leaves out stays as it is."""

    trigger: Trigger


@on_the_wire("remove_trigger", LOCAL)
class RemoveTrigger(Request[list[str]]):
    address: str


@on_the_wire("add_spare", LOCAL)
class AddSpare(Request[replies.ShowEdited]):
    spare: Spare


@on_the_wire("use_spare", LOCAL)
class UseSpare(Request[replies.ShowEdited]):
    address: str


@on_the_wire("remove_spare", LOCAL)
class RemoveSpare(Request[list[str]]):
    address: str


@on_the_wire("spares", LOCAL)
class ListSpares(Request[list[replies.ListedSpare]]):
    pass


@on_the_wire("put_part", LOCAL)
class PutShowPart(Request[None]):
    """Of a document. A scene replaces the one of its name, whatever its id."""

    part: Scene | Trigger | Spare


@on_the_wire("arrange_show", LOCAL)
class ArrangeShow(Request[list[str]]):
    """Once its parts are put: these scenes go last, in this order."""

    scenes: list[str]
    current: str | None = None  # from now on, though nothing is changed. Empty is none


@on_the_wire("clear_show", LOCAL)
class ClearShow(Request[None]):
    """Remove all but these scenes, and the triggers and spares of these addresses."""

    scenes: list[str]
    triggers: list[str]
    spares: list[Ends]


@on_the_wire("read_show", STUDIO)
class ReadShow(Request[list[PartVersion]]):
    """Some of the versions that have none of these stamps. None are left if it is empty."""

    stamps: list[int]


@on_the_wire("read_side", STUDIO)
class ReadNetworkSide(Request[replies.NetworkSide]):
    """The hosts that one was playing with, before it met the `host` that asks."""

    host: str


@on_the_wire("store_show", STUDIO)
class StoreShow(Request[None]):
    """Answer once the show that a host has is in force and stored."""


@on_the_wire("compare_cue", STUDIO)
class CompareScene(Request[replies.SceneComparison]):
    """From a `host` that has another current scene, which was called so long ago."""

    host: str
    cue: SceneChange
    age_us: int


@on_the_wire("read_setups", STUDIO)
class ReadSetups(Request[dict[str, ComponentSetup]]):
    """Of one host's components."""


@on_the_wire("confirm_cue", STUDIO)
class ConfirmScene(Request[list[str]]):
    """Answer once that scene is in force and stored."""

    cue: SceneChange


# Components


@on_the_wire("components", STUDIO)
class ListComponents(Request[list[replies.ComponentKind]]):
    pass


@on_the_wire("check_component", STUDIO)
class CheckComponent(Request[str]):
    """The reply is its signature."""

    component: str
    state: Table


@on_the_wire("keep_recipe", STUDIO, is_change=True)
class StoreCombinedComponent(Request[None]):
    name: str
    component: str
    state: Table


@on_the_wire("start_component", STUDIO, is_change=True)
class StartComponent(Request[str]):
    component: str
    address: str
    state: Table
    identifier: bytes | None = None
    is_restored: bool = False  # from a document, which starts no player


@on_the_wire("stop_component", STUDIO, is_change=True)
class StopComponent(Request[None]):
    address: str


@on_the_wire("settings", STUDIO, is_change=True)
class ChangeSettings(Request[dict[str, Value]]):
    """Make the changes, if any. The reply holds the settings."""

    address: str
    changes: dict[str, Value]

    def would_change(self) -> bool:
        return bool(self.changes)


@on_the_wire("device_settings", STUDIO, is_change=True)
class ChangeDeviceSettings(Request[dict[str, Value]]):
    """Of any client. Make the changes, if any. The reply holds the settings."""

    address: str
    changes: dict[str, Value]

    def would_change(self) -> bool:
        return bool(self.changes)


@on_the_wire("mag", STUDIO, is_change=True)
class SendMagMessage(Request[bytes | None]):
    """Hand a MAG message to one client. Its answer, if one is due, goes to nobody else."""

    address: str
    message: bytes


# Files


@on_the_wire("files", STUDIO)
class ListFiles(Request[list[replies.ListedFile]]):
    pass


@on_the_wire("read_file", STUDIO)
class ReadFile(Request[replies.FilePart]):
    name: str
    offset: Annotated[int, Meta(ge=0, le=2**40)]


@on_the_wire("write_file", STUDIO, is_change=True)
class WriteFile(Request[bool]):
    """One part of a file of `size` bytes. `upload` is a random number, the same in all.

    The reply says whether the file is now there.
    """

    name: str
    upload: Annotated[int, Meta(ge=0)]
    size: Annotated[int, Meta(ge=0)]
    offset: Annotated[int, Meta(ge=0)]
    content: bytes
    force: bool = False


@on_the_wire("remove_file", STUDIO, is_change=True)
class RemoveFile(Request[None]):
    name: str


@on_the_wire("incoming", STUDIO)
class ReadIncoming(Request[replies.IncomingDumps]):
    """A dump is delivered only once it is whole, which on a MIDI cable may take minutes."""

    address: str


# Ports and drivers. A driver may open a path, so other hosts cannot add one.


@on_the_wire("add_port", STUDIO, is_change=True)
class AddPort(Request[None]):
    name: str


@on_the_wire("remove_port", STUDIO, is_change=True)
class RemovePort(Request[None]):
    name: str


class BridgeOptions(Struct, omit_defaults=True, forbid_unknown_fields=True):
    """None is the bridge's own default."""

    driver: Literal["rtp", "ipmidi", "midi2"]
    port: int | None = None
    invite: tuple[str, ...] = ()
    delay_ms: float | None = None
    number: int | None = None
    upscale: bool = False
    allow: tuple[str, ...] = ()
    journal: str | None = None
    groups: int | None = None
    secret_file: str | None = None
    users_file: str | None = None


@on_the_wire("add_driver", LOCAL)
class AddBridge(Request[None]):
    name: str
    options: BridgeOptions = field(name="table")


@on_the_wire("remove_driver", LOCAL)
class RemoveBridge(Request[None]):
    name: str


@on_the_wire("admit_peer", LOCAL)
class AdmitPeer(Request[str]):
    """With no `peer`, whoever comes in the next ten minutes. The reply is the peer as stored."""

    bridge: str
    peer: str | None = None
    is_removal: bool = False


@on_the_wire("map_port", LOCAL)
class MapPort(Request[None]):
    port: int
    slot: str
    directions: list[bool]  # True for input, and False for output
    is_added: bool


@on_the_wire("port_map", LOCAL)
class ListPortMap(Request[list[replies.MappedPort]]):
    pass


# Load


@on_the_wire("open_load", STUDIO)
class OpenLoad(Request[str]):
    """The reply is the run's name, which is also that of its sink."""


@on_the_wire("add_load_users", STUDIO)
class AddLoadUsers(Request[None]):
    run: str
    users: Annotated[int, Meta(ge=0, le=MAX_LOAD_USERS)]
    sink: str


@on_the_wire("start_load", STUDIO)
class StartLoad(Request[None]):
    run: str
    seconds: Annotated[float, Meta(gt=0, le=MAX_LOAD_SECONDS)]


@on_the_wire("report_load", STUDIO)
class ReportLoad(Request[replies.LoadProgress]):
    run: str


@on_the_wire("close_load", STUDIO)
class CloseLoad(Request[list[tuple[int, int]]]):
    """The reply holds each timing error, with how often it occurred."""

    run: str
