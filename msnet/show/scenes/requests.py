"""Requests about scenes and triggers, and their replies.

A list of texts in reply says what was left undone, and why.
"""

from msgspec import Struct

from msnet.control.request import LOCAL, STUDIO, ControlRequest, on_the_wire
from msnet.model.directory import Ends
from msnet.model.scene_change import SceneChange
from msnet.show.model.parts import (
    ComponentSettingsSnapshot,
    Scene,
    SceneEntryMessage,
    SceneTrigger,
    SpareSourceAssignment,
)
from msnet.show.store.requests import ShowEditReply


class SceneChangeReply(Struct):
    name: str
    number: int
    problems: list[str] = []
    notes: list[str] = []
    is_unchanged: bool = False  # `next` or `previous` found no scene beyond this one


class SceneListEntry(Struct):
    name: str


class SceneTriggerListEntry(Struct):
    address: str
    next: str | None
    previous: str | None
    programs: int | None  # a channel, from 1


class ListScenesReply(Struct, omit_defaults=True):
    current: str | None
    scenes: list[SceneListEntry]
    changed: bool  # the connections differ from the current scene's
    triggers: list[SceneTriggerListEntry] = []
    overruled: list[str] = []  # a sentence on each edit that lost a conflict when hosts met


class CompareCurrentSceneReply(Struct):
    cue: SceneChange
    age_us: int
    takes_yours: bool


@on_the_wire("save_scene", LOCAL)
class SaveSceneRequest(ControlRequest[SceneChangeReply]):
    """Save a scene. It keeps its messages to other addresses, unless `entry` is empty."""

    name: str
    entry: list[SceneEntryMessage] | None = None


@on_the_wire("go_to_scene", LOCAL)
class GoToSceneRequest(ControlRequest[SceneChangeReply]):
    scene: str  # a name, a number, next or previous


@on_the_wire("scenes", LOCAL)
class ListScenesRequest(ControlRequest[ListScenesReply]):
    pass


@on_the_wire("remove_scene", LOCAL)
class RemoveSceneRequest(ControlRequest[list[str]]):
    scene: str


@on_the_wire("rename_scene", LOCAL)
class RenameSceneRequest(ControlRequest[list[str]]):
    scene: str
    name: str


@on_the_wire("move_scene", LOCAL)
class ReorderSceneRequest(ControlRequest[list[str]]):
    scene: str
    number: int


@on_the_wire("set_trigger", LOCAL)
class SetSceneTriggerRequest(ControlRequest[ShowEditReply]):
    """Add or change a trigger. Fields that are left out stay as they are."""

    trigger: SceneTrigger


@on_the_wire("remove_trigger", LOCAL)
class RemoveSceneTriggerRequest(ControlRequest[list[str]]):
    address: str


@on_the_wire("put_part", LOCAL)
class StoreShowPartRequest(ControlRequest[None]):
    """Store one part of a document. A scene replaces the one of its name, whatever its id."""

    part: Scene | SceneTrigger | SpareSourceAssignment


@on_the_wire("arrange_show", LOCAL)
class SetSceneOrderRequest(ControlRequest[list[str]]):
    """Put these scenes last, in this order, once a document's parts are stored."""

    scenes: list[str]
    current: str | None = None  # becomes current, but is not entered. Empty means no scene


@on_the_wire("clear_show", LOCAL)
class PruneShowRequest(ControlRequest[None]):
    """Remove all but these scenes, and the triggers and spares of these addresses."""

    scenes: list[str]
    triggers: list[str]
    spares: list[Ends]


@on_the_wire("compare_cue", STUDIO)
class CompareCurrentSceneRequest(ControlRequest[CompareCurrentSceneReply]):
    """Compare current scenes with `host`, whose own was called `age_us` ago."""

    host: str
    cue: SceneChange
    age_us: int


@on_the_wire("read_setups", STUDIO)
class ReadComponentSetupsRequest(ControlRequest[dict[str, ComponentSettingsSnapshot]]):
    """Read the settings of one host's components."""


@on_the_wire("confirm_cue", STUDIO)
class AwaitSceneAppliedRequest(ControlRequest[list[str]]):
    """Answer once that scene is in force and stored."""

    cue: SceneChange
