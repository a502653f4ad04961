"""Requests about scenes and triggers, and their replies.

A list of texts in reply says what was left undone, and why.
"""

from msgspec import Struct

from msnet.control.request import LOCAL, STUDIO, Request, on_the_wire
from msnet.model.directory import Ends
from msnet.model.scene_change import SceneChange
from msnet.show.model.parts import ComponentSetup, EntryMessage, Scene, Spare, Trigger
from msnet.show.store.requests import ShowEdited


class SceneEntered(Struct):
    name: str
    number: int
    problems: list[str] = []
    notes: list[str] = []
    is_unchanged: bool = False  # `next` or `previous` found no scene beyond this one


class ListedScene(Struct):
    name: str


class ListedTrigger(Struct):
    address: str
    next: str | None
    previous: str | None
    programs: int | None  # a channel, from 1


class SceneList(Struct, omit_defaults=True):
    current: str | None
    scenes: list[ListedScene]
    triggers: list[ListedTrigger] = []
    overruled: list[str] = []  # a sentence on each edit that lost a conflict when hosts met


class SceneComparison(Struct):
    cue: SceneChange
    age_us: int
    takes_yours: bool


@on_the_wire("save_scene", LOCAL)
class SaveScene(Request[SceneEntered]):
    """Save a scene. It keeps its messages to other addresses, unless `entry` is empty."""

    name: str
    entry: list[EntryMessage] | None = None


@on_the_wire("go_to_scene", LOCAL)
class GoToScene(Request[SceneEntered]):
    scene: str  # a name, a number, next or previous


@on_the_wire("scenes", LOCAL)
class ListScenes(Request[SceneList]):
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
class SetTrigger(Request[ShowEdited]):
    """Add or change a trigger. Fields that are left out stay as they are."""

    trigger: Trigger


@on_the_wire("remove_trigger", LOCAL)
class RemoveTrigger(Request[list[str]]):
    address: str


@on_the_wire("put_part", LOCAL)
class PutShowPart(Request[None]):
    """Store one part of a document. A scene replaces the one of its name, whatever its id."""

    part: Scene | Trigger | Spare


@on_the_wire("arrange_show", LOCAL)
class ArrangeShow(Request[list[str]]):
    """Put these scenes last, in this order, once a document's parts are stored."""

    scenes: list[str]
    current: str | None = None  # becomes current, but is not entered. Empty means no scene


@on_the_wire("clear_show", LOCAL)
class ClearShow(Request[None]):
    """Remove all but these scenes, and the triggers and spares of these addresses."""

    scenes: list[str]
    triggers: list[str]
    spares: list[Ends]


@on_the_wire("compare_cue", STUDIO)
class CompareScene(Request[SceneComparison]):
    """Compare current scenes with `host`, whose own was called `age_us` ago."""

    host: str
    cue: SceneChange
    age_us: int


@on_the_wire("read_setups", STUDIO)
class ReadSetups(Request[dict[str, ComponentSetup]]):
    """Read the settings of one host's components."""


@on_the_wire("confirm_cue", STUDIO)
class ConfirmScene(Request[list[str]]):
    """Answer once that scene is in force and stored."""

    cue: SceneChange
