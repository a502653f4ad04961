"""Requests about scenes, parts, set lists and triggers, and their replies.

A list of texts in reply says what was left undone, and why.
"""

from typing import Annotated

from msgspec import Meta, Struct, field

from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.directory import Ends
from msnet.model.scene_change import MAIN, MAX_PARTS, PartName, SceneChange
from msnet.show.model.records import (
    BandPart,
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneTrigger,
    SetList,
    SpareSourceAssignment,
)
from msnet.show.store.requests import ShowEditReply

Program = Annotated[int, Meta(ge=0, le=127)]


class SceneChangeReply(Struct):
    name: str
    number: int
    problems: list[str] = []
    notes: list[str] = []
    is_unchanged: bool = False  # `next` or `previous` found no scene beyond this one


class SceneListEntry(Struct, omit_defaults=True):
    name: str
    note: str = ""
    calls: dict[str, str] = {}  # a scene of each part


class RunningSetList(Struct):
    name: str
    scenes: list[str]
    number: int | None  # of the current scene in it
    previous: int | None  # the number to which that leads
    next: int | None


class PartListEntry(Struct):
    name: str
    members: list[str]
    current: str | None


class SetListEntry(Struct):
    name: str
    scenes: list[str]
    in_use: bool


class ReplaceClientReply(Struct):
    old: str
    new: str
    connections: int
    scenes: int
    notes: list[str]
    problems: list[str]


class SceneTriggerListEntry(Struct, omit_defaults=True):
    address: str
    next: str | None
    previous: str | None
    programs: int | None  # a channel, from 1
    songs: bool = False


class ListScenesReply(Struct, omit_defaults=True):
    current: str | None
    scenes: list[SceneListEntry]
    changed: bool  # the connections differ from the current scene's
    triggers: list[SceneTriggerListEntry] = []
    overruled: list[str] = []  # a sentence on each edit that lost a conflict when hosts met
    setlist: RunningSetList | None = None


class CompareCurrentSceneReply(Struct):
    cue: SceneChange
    age_us: int
    takes_yours: bool


@on_the_wire("save_scene", LOCAL)
class SaveSceneRequest(ControlRequest[SceneChangeReply]):
    """Save a scene. It keeps its messages to other addresses, unless `entry` is empty."""

    name: str
    entry: list[SceneEntryMessage] | None = None
    part: str = MAIN
    note: str | None = None  # None keeps it
    calls: dict[str, str] = field(default_factory=dict)  # added. An empty scene removes one


@on_the_wire("edit_scene", LOCAL)
class EditSceneRequest(ControlRequest[ShowEditReply]):
    """Change a scene's entry messages, note or calls, without calling it."""

    scene: str
    part: str = MAIN
    added: tuple[SceneEntryMessage, ...] = ()
    removed: tuple[SceneEntryMessage, ...] = ()
    note: str | None = None
    calls: dict[str, str] = field(default_factory=dict)


@on_the_wire("go_to_scene", LOCAL)
class GoToSceneRequest(ControlRequest[SceneChangeReply]):
    scene: str  # a name, a number, next or previous
    part: str = MAIN
    only_from: str | None = None  # it is refused unless this scene is current. Empty is none


@on_the_wire("scenes", LOCAL)
class ListScenesRequest(ControlRequest[ListScenesReply]):
    part: str = MAIN


@on_the_wire("read_scene", LOCAL)
class ReadSceneRequest(ControlRequest[Scene]):
    scene: str
    part: str = MAIN


@on_the_wire("remove_scene", LOCAL)
class RemoveSceneRequest(ControlRequest[list[str]]):
    scene: str
    part: str = MAIN


@on_the_wire("rename_scene", LOCAL)
class RenameSceneRequest(ControlRequest[list[str]]):
    scene: str
    name: str
    part: str = MAIN


@on_the_wire("move_scene", LOCAL)
class ReorderSceneRequest(ControlRequest[list[str]]):
    scene: str
    number: int
    part: str = MAIN


@on_the_wire("set_trigger", LOCAL)
class SetSceneTriggerRequest(ControlRequest[ShowEditReply]):
    """Add or change a trigger. Fields that are left out stay as they are."""

    trigger: SceneTrigger


@on_the_wire("remove_trigger", LOCAL)
class RemoveSceneTriggerRequest(ControlRequest[list[str]]):
    address: str
    part: str = MAIN


@on_the_wire("add_part", LOCAL)
class AddPartRequest(ControlRequest[ShowEditReply]):
    """Make a part, or add members to it."""

    name: str
    members: list[str]


@on_the_wire("remove_part", LOCAL)
class RemovePartRequest(ControlRequest[ShowEditReply]):
    """Take these members out of a part. With none, remove it, with its scenes and triggers."""

    name: str
    members: tuple[str, ...] = ()


@on_the_wire("parts", LOCAL)
class ListPartsRequest(ControlRequest[list[PartListEntry]]):
    pass


@on_the_wire("save_setlist", LOCAL)
class SaveSetListRequest(ControlRequest[ShowEditReply]):
    name: str
    scenes: list[str]


@on_the_wire("use_setlist", LOCAL)
class UseSetListRequest(ControlRequest[list[str]]):
    name: str | None


@on_the_wire("remove_setlist", LOCAL)
class RemoveSetListRequest(ControlRequest[list[str]]):
    name: str


@on_the_wire("setlists", LOCAL)
class ListSetListsRequest(ControlRequest[list[SetListEntry]]):
    pass


@on_the_wire("replace", LOCAL)
class ReplaceClientRequest(ControlRequest[ReplaceClientReply]):
    """Put a client in another's place everywhere. `programs` maps the programs sent to it."""

    old: str
    new: str
    programs: dict[Program, Program] | None = None


@on_the_wire("put_record", LOCAL)
class StoreShowRecordRequest(ControlRequest[None]):
    """Store one record of a document. A scene replaces the one of its name, whatever its id."""

    record: Scene | SceneTrigger | SpareSourceAssignment | BandPart | SetList
    named: tuple[str, ...] = ()  # the names that the ids in its `calls` or `scenes` stand for


@on_the_wire("arrange_show", LOCAL)
class SetSceneOrderRequest(ControlRequest[list[str]]):
    """Put these scenes last, in this order, once a document's records are stored."""

    scenes: list[tuple[str, str]]  # each with its list first
    current: dict[str, str]  # by list: becomes current, but is not entered. Empty is none
    set_list: str | None = None  # to use. Empty is none


@on_the_wire("clear_show", LOCAL)
class PruneShowRequest(ControlRequest[None]):
    """Remove all but these scenes, these spares, and the other records that have these keys."""

    scenes: list[tuple[str, str]]
    keys: list[str]
    spares: list[Ends]


@on_the_wire("compare_cue", STUDIO)
class CompareCurrentSceneRequest(ControlRequest[CompareCurrentSceneReply]):
    """Compare current scenes with `host`, whose own was called `age_us` ago."""

    host: str
    cue: SceneChange
    age_us: int
    part: PartName = MAIN


@on_the_wire("read_setups", STUDIO)
class ReadComponentSetupsRequest(ControlRequest[dict[str, ComponentSettingsSnapshot]]):
    """Read the settings of one host's components."""


@on_the_wire("confirm_cue", STUDIO)
class AwaitSceneAppliedRequest(ControlRequest[list[str]]):
    """Answer once those scenes are in force and stored."""

    cues: Annotated[list[SceneChange], Meta(max_length=2 * MAX_PARTS)]
