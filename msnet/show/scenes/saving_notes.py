"""Notes on a scene that has just been saved, where it may not sound as it was tried."""

from shlex import quote

from msnet.errors import first_of
from msnet.model.graph import StudioGraph
from msnet.model.scene_change import MAIN
from msnet.model.steps import Steps
from msnet.show.model.inherited import InheritedStates
from msnet.show.model.records import Scene
from msnet.show.model.table import ShowSnapshot

_MAX_LISTED = 5


def notes_on_saving(
    show: ShowSnapshot, graph: StudioGraph, scene: Scene, origin: Scene | None
) -> Steps[list[str]]:
    """Return the notes. `origin` is the scene that a new one was made from."""
    ends = sorted({each.destination for each in scene.connections}) if scene.part else []
    notes = [
        f"{end} is in no part, so this holds neither its settings nor where it plays to. "
        f"To change that, run `msnet part add {quote(scene.part)} {quote(end)}`, and save again"
        for end in ends
        if end in graph.members and graph.members[end].component and show.part_of(end) == MAIN
    ][:_MAX_LISTED]
    for part in show.lists if scene.part == MAIN else ():
        if part and show.scene_named(scene.name, part) and part not in scene.calls:
            notes.append(
                f"this is the main list's. For the scene of {part}, add --part {quote(part)}"
            )
    if origin and [origin, scene] != show.lists[scene.part][-2:]:
        states = yield from InheritedStates.of(show)
        differing = {
            output[0]
            for output in states.outputs(scene.part)
            if states.kept(scene, output).settings.items()
            - states.after(origin, output).settings.items()
        }
        notes += [
            f"it inherits other programs or controllers than {origin.name} has, for "
            f"{first_of(sorted(differing), _MAX_LISTED)}. See `msnet scene show`"
        ] * bool(differing)
    return notes
